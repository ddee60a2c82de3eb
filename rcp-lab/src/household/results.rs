//! The figures of households. They are also the JSON, from which the tables and plots can be made again.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use rcp_common::steer::Way;
use serde::{Deserialize, Serialize};

use super::{Household, Samples, Treatment};
use crate::stats::quantile;

const VERSION: u32 = 1;
/// A plot has at most so many points.
const MAX_POINTS: usize = 80;

/// Households, each under some treatments.
#[derive(Debug, Serialize, Deserialize)]
pub struct Households {
    version: u32,
    pub(super) clock: Clock,
    pub(super) households: Vec<Compared>,
}

/// What timed them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Clock {
    Real,
    Counted,
    Simulated,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Compared {
    pub name: String,
    pub description: String,
    pub down_bps: f64,
    pub up_bps: f64,
    pub rtt_s: f64,
    pub duration_s: f64,
    pub scenario: String,
    pub runs: Vec<Run>,
}

/// Delays are what a round trip took beyond the line's own. A figure is null where nothing gives it.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Run {
    pub treatment: Treatment,
    pub call_delay_s: Option<Quantiles>,
    pub call_loss: Option<f64>,
    pub loaded_delay_s: Option<Quantiles>,
    pub down_goodput_bps: f64,
    pub up_goodput_bps: f64,
    pub retransmissions: u64,
    pub page_s: Option<Quantiles>,
    pub stream_loss: Option<f64>,
    pub router_instructions_per_packet: Option<f64>,
    pub series: Series,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Quantiles {
    pub p50: f64,
    pub p95: f64,
    pub p99: f64,
}

/// A value for each step of a run.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Series {
    pub step_s: f64,
    /// The highest.
    pub call_delay_s: Vec<Option<f64>>,
    /// Of both directions.
    pub goodput_bps: Vec<f64>,
}

impl Households {
    /// Has `measure` run each household under each treatment.
    pub(crate) fn compare(
        households: &[Household],
        treatments: &[Treatment],
        clock: Clock,
        mut measure: impl FnMut(&Household, Treatment) -> Result<Samples>,
    ) -> Result<Self> {
        let compare = |household: &Household| {
            let scenario = &household.scenario;
            let run = |&treatment: &Treatment| {
                let samples = measure(household, treatment)?;
                Ok(Run::new(household, treatment, &samples))
            };
            let [down_bps, up_bps] =
                [Way::In, Way::Out].map(|way| household.link(way).1.settings.capacity.bps());
            Ok(Compared {
                name: scenario.name.clone(),
                description: scenario.description.clone(),
                down_bps,
                up_bps,
                rtt_s: household.rtt().as_secs_f64(),
                duration_s: scenario.duration.as_secs_f64(),
                scenario: scenario.source.clone(),
                runs: treatments.iter().map(run).collect::<Result<_>>()?,
            })
        };
        let households = households.iter().map(compare).collect::<Result<_>>()?;
        Ok(Self { version: VERSION, clock, households })
    }

    /// Reads what earlier runs have printed as JSON, and joins it.
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        let mut all: Option<Self> = None;
        for path in paths {
            let name = path.display();
            let text = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
            let mut part: Self = serde_json::from_slice(&text).with_context(|| {
                format!("{name} is not what `households --json` prints: save that output whole")
            })?;
            ensure!(
                part.version == VERSION,
                "{name} has format {}, and this rcp-ctl reads {VERSION}: use a newer one",
                part.version
            );
            if let Some(earlier) = all {
                ensure!(
                    earlier.clock == part.clock,
                    "{name} ran on another clock than the files before it: show it by itself"
                );
                part.households.splice(..0, earlier.households);
            }
            all = Some(part);
        }
        all.context("name a file of results")
    }
}

impl Run {
    fn new(household: &Household, treatment: Treatment, samples: &Samples) -> Self {
        let duration = household.scenario.duration;
        let added = |rtt: &Duration| rtt.saturating_sub(household.rtt()).as_secs_f64();
        let loss = |sent: u64, arrived: u64| (sent > 0).then(|| 1.0 - arrived as f64 / sent as f64);
        let steps = duration.div_duration_f64(Samples::STEP).ceil() as usize;
        let bits = |way: &Vec<u64>, from: usize, count: usize| {
            8.0 * way.iter().take(steps).skip(from).take(count).sum::<u64>() as f64
        };
        let [down_goodput_bps, up_goodput_bps] = samples
            .delivered_bytes
            .each_ref()
            .map(|way| bits(way, 0, steps) / duration.as_secs_f64());

        let width = steps.div_ceil(MAX_POINTS);
        let step = Samples::STEP * width as u32;
        let goodput = |from| {
            let bits = samples.delivered_bytes.iter().map(|way| bits(way, from, width));
            bits.sum::<f64>() / step.as_secs_f64()
        };
        let mut highest = vec![None; steps / width];
        for (sent, rtt) in &samples.call_rtts {
            if let Some(highest) = highest.get_mut(sent.div_duration_f64(step) as usize) {
                *highest = Some(added(rtt).max(highest.unwrap_or_default()));
            }
        }
        Self {
            treatment,
            call_delay_s: Quantiles::of(samples.call_rtts.iter().map(|(_, rtt)| added(rtt))),
            call_loss: loss(samples.call_packets, samples.call_rtts.len() as u64),
            loaded_delay_s: Quantiles::of(samples.loaded_rtts.iter().map(added)),
            down_goodput_bps,
            up_goodput_bps,
            retransmissions: samples.retransmissions,
            page_s: Quantiles::of(samples.pages.values().map(Duration::as_secs_f64)),
            stream_loss: loss(samples.stream_packets, samples.stream_arrivals),
            router_instructions_per_packet: samples.router_instructions,
            series: Series {
                step_s: step.as_secs_f64(),
                goodput_bps: (0..highest.len()).map(|point| goodput(point * width)).collect(),
                call_delay_s: highest,
            },
        }
    }
}

impl Quantiles {
    fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let values: Vec<_> = values.collect();
        let [p50, p95, p99] = [0.5, 0.95, 0.99].map(|share| quantile(&values, share));
        (!values.is_empty()).then_some(Self { p50, p95, p99 })
    }
}
