//! The chart of a workload's slowdowns.

use super::chart::{Axis, Chart, Line};
use crate::{
    Results,
    results::{Slowdown, Workload},
    stats::mean,
};

/// Flows of about one size make one point.
const POINTS: usize = 16;

/// For each workload, a line for each run and one for processor sharing.
pub fn charts(runs: &[Results]) -> Vec<Chart> {
    let chart = |(index, first): (usize, &Workload)| {
        let line = |run: &Results| {
            let name = Some(run.label())
                .filter(|label| !label.is_empty())
                .unwrap_or("measured".to_owned());
            Line::measured(name, by_size(&run.workloads[index].flows, |flow| flow.measured))
        };
        let mut lines: Vec<_> = runs.iter().map(line).collect();
        let sharing = by_size(&first.flows, |flow| flow.shared);
        let decade = |point: Option<&(f64, f64)>| point.map_or(0.0, |point| point.0.log10());
        let low = decade(sharing.first()).floor();
        let sizes = Axis::Decades(low, decade(sharing.last()).ceil().max(low + 1.0));
        lines.push(Line::predicted("processor sharing", sharing));
        Chart::new(
            &format!("Slowdown of {}", first.name),
            "The mean completion time over that on an empty link.",
            (sizes, "kB"),
            (Axis::up_to_highest(&lines), "slowdown"),
            lines,
        )
    };
    runs.iter().take(1).flat_map(|run| run.workloads.iter().enumerate()).map(chart).collect()
}

fn by_size(flows: &[Slowdown], slowdown: fn(&Slowdown) -> f64) -> Vec<(f64, f64)> {
    let mut flows = flows.to_vec();
    flows.sort_by(|a, b| a.bytes.total_cmp(&b.bytes));
    let point = |flows: &[Slowdown]| {
        (flows[flows.len() / 2].bytes / 1e3, mean(&flows.iter().map(slowdown).collect::<Vec<_>>()))
    };
    flows.chunks(flows.len().div_ceil(POINTS).max(1)).map(point).collect()
}
