//! A run's measurements beside what theory predicts. `docs/research/lab.md` explains the JSON keys.

mod fairness;
mod inelastic;
mod sharing;
mod transfers;
mod workload;

use std::{collections::BTreeMap, time::Duration};

use rcp_laws::{Rate, equilibrium::jain_index};
use serde::{Serialize, Serializer};

pub(crate) use self::{
    inelastic::{Calls, Streams},
    transfers::{Transfers, slowest_answers_s},
    workload::{Slowdown, Summary, Workload},
};
use crate::{
    Kind, Scenario,
    stats::{mean, quantile, variation},
    trace::{Trace, carried_bps},
};

/// The format of the JSON.
pub(crate) const VERSION: u32 = 1;
/// The share of a phase, after its last flow has started, that is left to settle.
pub(crate) const SETTLING: f64 = 0.4;
/// A phase is too short to measure with fewer points of progress than this after settling.
const MIN_MEASURED_POINTS: u32 = 4;
/// A phase is also too short with less than this share of the run. That makes the lab and the simulator,
/// whose points differ, measure the same phases.
const MIN_MEASURED_SHARE: f64 = 0.02;

/// The results of a run.
#[derive(Clone, Debug, Serialize)]
pub struct Results {
    version: u32,
    pub(crate) scenario: String,
    /// What a comparison ran it under.
    #[serde(skip_serializing_if = "Option::is_none")]
    tcp: Option<Kind>,
    pub(crate) law: &'static str,
    duration_s: f64,
    pub(crate) phases: Vec<Phase>,
    pub(crate) joins: Vec<Join>,
    pub(crate) transfers: Vec<Transfers>,
    pub(crate) workloads: Vec<Workload>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) calls: Vec<Calls>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) streams: Vec<Streams>,
    /// Over the whole run, its start included.
    pub(crate) drops: u64,
    pub(crate) stolen_cpu: f64,
    pub(crate) emulated: bool,
    /// In the simulator, the runs of all kinds of TCP, of which this is one.
    #[serde(rename = "runs", skip_serializing_if = "Option::is_none", serialize_with = "runs")]
    pub(crate) comparison: Option<Box<Comparison>>,
    #[serde(skip)]
    pub(crate) trace: Trace,
}

/// The runs of a scenario with `compare` or `laws`. There is at least one.
#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    version: u32,
    pub(crate) scenario: String,
    pub(crate) runs: Vec<Results>,
    #[serde(skip)]
    pub(crate) is_of_laws: bool,
}

/// All that a scenario gave.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
#[expect(clippy::large_enum_variant, reason = "its shape is released, and a run has only one")]
pub enum Outcome {
    /// It has neither `compare` nor `laws`.
    Single(Results),
    /// It has `compare` or `laws`.
    Compared(Comparison),
}

impl Outcome {
    pub(crate) fn new(scenario: &Scenario, mut runs: Vec<Results>) -> Self {
        match runs.pop_if(|_| scenario.kinds().is_empty() && scenario.laws.is_empty()) {
            Some(only) => Self::Single(only),
            None => Self::Compared(Comparison::new(scenario, runs)),
        }
    }

    /// Its one run, or else the runs that it compares.
    pub(crate) fn runs(&self) -> Result<&Results, &Comparison> {
        match self {
            Self::Single(results) => results.comparison.as_deref().map_or(Ok(results), Err),
            Self::Compared(comparison) => Err(comparison),
        }
    }
}

impl Comparison {
    pub(crate) fn new(scenario: &Scenario, runs: Vec<Results>) -> Self {
        let is_of_laws = !scenario.laws.is_empty();
        Self { version: VERSION, scenario: scenario.name.clone(), runs, is_of_laws }
    }
}

fn runs<S: Serializer>(
    comparison: &Option<Box<Comparison>>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(comparison.iter().flat_map(|comparison| &comparison.runs))
}

/// A time in which no group starts or stops.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Phase {
    pub start_s: f64,
    pub end_s: f64,
    pub measured_from_s: f64,
    /// Of each flow's rate over its predicted rate.
    pub jain_index: f64,
    /// The payload of all flows.
    pub goodput_bps: f64,
    /// From its start until every flow was first near its predicted rate.
    pub fair_after_s: Option<f64>,
    /// The rate at the shortest round trip of a route over that at its longest.
    pub rtt_bias: Option<f64>,
    pub flows: Vec<GroupResult>,
    pub links: Vec<LinkResult>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct GroupResult {
    pub name: String,
    pub count: u32,
    pub predicted_bps: f64,
    /// The mean of `rates_bps`.
    pub rate_bps: f64,
    pub rates_bps: Vec<f64>,
    /// The standard deviation in time of a flow's rate, over the mean.
    pub rate_variation: f64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct LinkResult {
    pub name: String,
    pub capacity_bps: f64,
    pub predicted_utilization: f64,
    pub utilization: f64,
    /// How far apart R's lowest and highest values are, over their mean.
    pub rate_swing: f64,
    /// R's standard deviation over its mean.
    pub rate_variation: f64,
    pub queue_delay_median_s: f64,
    pub queue_delay_p95_s: f64,
    pub queue_delay_p99_s: f64,
    pub drops: u64,
    /// In the simulator, the share of the whole phase in which each rule acted.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rules: BTreeMap<&'static str, f64>,
}

/// The last flow of a group that starts while others run.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Join {
    pub name: String,
    pub start_s: f64,
    pub answered_after_s: f64,
    pub predicted_bps: f64,
    pub first_rtt_bps: f64,
}

impl Results {
    /// These results without what only plots need.
    pub(crate) fn without_trace(self) -> Self {
        Self { trace: Trace::default(), ..self }
    }

    /// These results, with the runs that they are compared to.
    pub(crate) fn beside(self, comparison: Comparison) -> Self {
        Self { comparison: Some(comparison.into()), ..self }
    }

    /// What a comparison calls it.
    pub(crate) fn label(&self) -> String {
        self.tcp.map_or(self.law.to_owned(), |tcp| tcp.to_string())
    }

    pub(crate) fn new(scenario: &Scenario, tcp: Option<Kind>, trace: Trace) -> Self {
        let last_counters = trace.links.iter().filter_map(|link| link.queue.last());
        Self {
            version: VERSION,
            scenario: scenario.name.clone(),
            tcp,
            law: scenario.law().name(),
            duration_s: scenario.duration.as_secs_f64(),
            phases: scenario
                .phases()
                .into_iter()
                .filter_map(|(start, end)| phase(scenario, &trace, start, end))
                .collect(),
            joins: (0..scenario.flows.len())
                .filter_map(|group| join(scenario, &trace, group))
                .collect(),
            transfers: (0..scenario.flows.len())
                .filter_map(|group| transfers::transfers(scenario, &trace, group))
                .collect(),
            workloads: (0..scenario.flows.len())
                .filter_map(|group| Workload::new(scenario, &trace, group))
                .collect(),
            calls: Calls::all(scenario, &trace),
            streams: Streams::all(scenario, &trace),
            drops: last_counters.map(|(_, counters)| counters.drops).sum(),
            stolen_cpu: trace.stolen_cpu,
            emulated: trace.emulated,
            comparison: None,
            trace,
        }
    }
}

fn phase(scenario: &Scenario, trace: &Trace, start: Duration, end: Duration) -> Option<Phase> {
    let active = scenario.flows.iter().filter(|group| group.is_active(start));
    let all_started = active.map(|group| group.last_start()).max()?.max(start);
    let measured = end.checked_sub(all_started)?.mul_f64(1.0 - SETTLING);
    if measured
        < (trace.interval * MIN_MEASURED_POINTS).max(scenario.duration.mul_f64(MIN_MEASURED_SHARE))
    {
        return None;
    }
    let (from, to) = ((end - measured).as_secs_f64(), end.as_secs_f64());

    let averaged = scenario.varies().then(|| scenario.averaged(from, to));
    let scenario = averaged.as_ref().unwrap_or(scenario);
    let inelastic =
        |link| scenario.inelastic_load(link, start).min(scenario.links[link].settings.capacity);
    let mut loads: Vec<Rate> = (0..scenario.links.len()).map(inelastic).collect();
    let (mut flows, mut goodput_bps) = (Vec::new(), 0.0);
    for ((group, traced), predicted) in
        scenario.flows.iter().zip(&trace.groups).zip(scenario.predict(start))
    {
        let Some(predicted) = predicted else { continue };
        for &link in &group.route {
            loads[link] = loads[link] + predicted * f64::from(group.count);
        }
        let origin = group.start.as_secs_f64();
        let rates = traced
            .flows
            .iter()
            .map(|flow| flow.rate_bps(trace.interval, from - origin, to - origin));
        let rates_bps: Vec<_> = rates.map(f64::round).collect();
        goodput_bps += (mean(&rates_bps) * f64::from(group.count) * traced.payload_share).round();
        flows.push(GroupResult {
            name: group.name.clone(),
            count: group.count,
            predicted_bps: predicted.bps().round(),
            rate_bps: mean(&rates_bps).round(),
            rates_bps,
            rate_variation: fairness::variation_of(
                traced,
                trace.interval,
                from - origin,
                to - origin,
            ),
        });
    }
    let shares = flows
        .iter()
        .flat_map(|group| group.rates_bps.iter().map(|rate| rate / group.predicted_bps));
    let jain_index = jain_index(&shares.collect::<Vec<_>>());

    let links = scenario.links.iter().zip(&trace.links).zip(loads).map(|((link, traced), load)| {
        let capacity = link.capacity_between(from, to).max(Rate::from_bps(1.0));
        let samples = traced.queue_between(from, to);
        let delays: Vec<_> =
            samples.iter().map(|(at, queue)| link.wait(*at, queue.backlog_bytes)).collect();
        LinkResult {
            name: link.name.clone(),
            capacity_bps: capacity.bps(),
            predicted_utilization: load / capacity,
            utilization: carried_bps(samples) / capacity.bps(),
            rate_swing: traced
                .rate_range(from, to)
                .map_or(0.0, |(low, high)| (high - low) / low.midpoint(high)),
            rate_variation: variation(
                &traced
                    .fair_rate
                    .iter()
                    .filter(|(time, _)| (from..=to).contains(time))
                    .map(|&(_, rate)| rate)
                    .collect::<Vec<_>>(),
            ),
            queue_delay_median_s: quantile(&delays, 0.5),
            queue_delay_p95_s: quantile(&delays, 0.95),
            queue_delay_p99_s: quantile(&delays, 0.99),
            drops: samples
                .first()
                .zip(samples.last())
                .map_or(0, |(first, last)| last.1.drops - first.1.drops),
            rules: traced.rule_shares(start.as_secs_f64(), to),
        }
    });
    let links = links.collect();
    Some(Phase {
        start_s: start.as_secs_f64(),
        end_s: to,
        measured_from_s: from,
        jain_index,
        goodput_bps,
        fair_after_s: fairness::reached_after(scenario, trace, start, end),
        rtt_bias: fairness::rtt_bias(scenario, start, flows.iter().map(|group| group.rate_bps)),
        flows,
        links,
    })
}

fn join(scenario: &Scenario, trace: &Trace, index: usize) -> Option<Join> {
    let group = &scenario.flows[index];
    scenario
        .flows
        .iter()
        .find(|other| other.start < group.start && other.is_active(group.start))?;
    let flow = trace.groups[index].flows.last()?;
    Some(Join {
        name: group.name.clone(),
        start_s: group.last_start().as_secs_f64(),
        answered_after_s: flow.answered_after_s?,
        predicted_bps: scenario.predict(group.last_start())[index]?.bps().round(),
        first_rtt_bps: flow.first_rtt_bps?,
    })
}
