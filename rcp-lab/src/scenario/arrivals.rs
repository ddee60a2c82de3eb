//! The keys of a `[[flow]]` table that make it a workload.

use std::path::Path;

use anyhow::{Result, ensure};
use rcp_laws::units::parse_bytes;
use toml::Spanned;

use super::{FlowGroup, Scenario, file, tables::Tables, values::within};
use crate::{
    keys::{number, whole_number},
    workload::{self, Load, Sizes},
};

/// In all of a scenario's workloads.
const MAX_ARRIVALS: f64 = 1e6;
/// Without a `stop`, flows arrive for this share of the time that is left. The rest lets them finish.
const ARRIVAL_SHARE: f64 = 0.9;

impl Tables<'_> {
    /// The group, with each flow's start and size if the table gives a rate of arrivals.
    pub(super) fn with_arrivals(
        &self,
        table: &Spanned<file::Flow>,
        group: FlowGroup,
        scenario: &Scenario,
    ) -> Result<FlowGroup> {
        let flow = table.get_ref();
        let rate_field = flow.load.as_ref().or(flow.arrivals_per_second.as_ref());
        let (is_workload, has_sizes) = (rate_field.is_some(), flow.sizes.is_some());
        const NO_RATE: &str = "this is for a workload: add `load` or `arrivals_per_second`";
        let misplaced = [
            (&flow.sizes, !is_workload, NO_RATE),
            (&flow.size_unit, !has_sizes, "`size_unit` is for a file of `sizes`: remove it"),
            (&flow.pareto_shape, !is_workload, NO_RATE),
            (&flow.seed, !is_workload, NO_RATE),
            (&flow.count, is_workload, "a workload's flows arrive at random: remove `count`"),
            (&flow.stagger, is_workload, "a workload's flows arrive at random: remove `stagger`"),
            (
                &flow.arrivals_per_second,
                flow.load.is_some(),
                "`load` sets the arrivals: keep one of the two",
            ),
            (&flow.size, has_sizes, "the file of `sizes` gives the sizes: remove `size`"),
            (
                &flow.pareto_shape,
                has_sizes,
                "the file of `sizes` gives the sizes: remove `pareto_shape`",
            ),
        ];
        self.refuse_misplaced(&misplaced)?;
        let Some(rate_field) = rate_field else { return Ok(group) };

        let shape = self.optional(&flow.pareto_shape, |text| {
            within(number(text)?, 1.01..=100.0, "a Pareto shape")
        })?;
        let unit = self.optional(&flow.size_unit, |text| {
            within(parse_bytes(text)?, 1..=1 << 30, "a unit of sizes, in bytes,")
        })?;
        let folder = Path::new(self.source.path).parent().unwrap_or(Path::new(""));
        let sizes = match (
            self.optional(&flow.sizes, |path| Sizes::read(&folder.join(path.trim()), unit))?,
            group.size,
        ) {
            (Some(sizes), _) => sizes,
            (None, Some(size)) => {
                shape.map_or(Sizes::Fixed(size), |shape| Sizes::Pareto { mean: size, shape })
            }
            (None, None) => {
                return Err(self
                    .source
                    .error(table.span(), "a workload needs a `size`, or a file of `sizes`"));
            }
        };
        let span = (group.stop - group.start).mul_f64(if flow.stop.is_some() {
            1.0
        } else {
            ARRIVAL_SHARE
        });
        let capacity = scenario.links[scenario.narrowest(&group.route)].settings.capacity;
        let earlier: usize = scenario
            .flows
            .iter()
            .flat_map(|other| &other.arrivals)
            .map(|arrivals| arrivals.len())
            .sum();
        let (count, wanted) = self.value(rate_field, |text| {
            let wanted = if flow.load.is_some() {
                within(number(text)?, 0.0..=2.0, "a load, such as 0.6,")? * capacity.bytes_in(span) / sizes.mean()
            } else {
                within(number(text)?, 0.0..=1e9, "a rate of arrivals")? * span.as_secs_f64()
            };
            let count = wanted.round();
            ensure!(count >= 1.0, "not one flow would arrive: raise this, or the `duration`");
            ensure!(
                count + earlier as f64 <= MAX_ARRIVALS,
                "{count} flows would arrive, and the limit for a scenario is {MAX_ARRIVALS}: lower this, or the `duration`"
            );
            Ok((count as u32, wanted))
        })?;
        // Two workloads with the same keys are not to arrive in step.
        let seed = self.optional(&flow.seed, whole_number)?.unwrap_or(1);
        let seed = u64::from(seed) | (scenario.flows.len() as u64) << 32;
        let arrivals = workload::arrivals(&sizes, count, span, seed);
        let bytes: f64 = arrivals.iter().map(|arrival| arrival.bytes as f64).sum();
        let room = capacity.bytes_in(span);
        Ok(FlowGroup {
            load: Some(Load { asked: wanted * sizes.mean() / room, offered: bytes / room }),
            count,
            stop: scenario.duration,
            size: Some(sizes.mean().round() as u64),
            arrivals: Some(arrivals.into()),
            ..group
        })
    }
}

impl Scenario {
    /// A warning for each workload whose flows are far from the load that it asks for.
    pub(crate) fn missed_loads(&self) -> impl Iterator<Item = String> {
        self.flows.iter().filter_map(|group| {
            let load = group.load.filter(Load::is_missed)?;
            Some(format!(
                "{:?} runs at load {load}: with only {} of its flows, the largest decide. \
                 Raise the `duration`, or try another `seed`",
                group.name, group.count
            ))
        })
    }
}
