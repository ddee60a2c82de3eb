//! What became of calls and streams, from their first packets on.

use std::time::Duration;

use serde::Serialize;

use crate::{
    FlowGroup, Scenario,
    scenario::Udp,
    stats::quantile,
    trace::{Datagrams, GroupTrace, Trace},
};

/// A group of calls. A delay is what a round trip took beyond the route's own, and is null if no packet came
/// back.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Calls {
    pub name: String,
    pub packets: u64,
    /// The share of them that did not come back.
    pub loss: f64,
    pub delay_median_s: Option<f64>,
    pub delay_p95_s: Option<f64>,
    pub delay_p99_s: Option<f64>,
}

/// A group of streams.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Streams {
    pub name: String,
    pub packets: u64,
    /// The share of them that did not arrive.
    pub loss: f64,
}

fn groups<'a>(
    scenario: &'a Scenario,
    trace: &'a Trace,
    is_wanted: fn(Udp) -> bool,
) -> impl Iterator<Item = (&'a FlowGroup, &'a GroupTrace)> {
    let all = scenario.flows.iter().zip(&trace.groups);
    all.filter(move |(group, _)| group.udp.is_some_and(is_wanted))
}

fn total(traced: &GroupTrace, count: fn(&Datagrams) -> u64) -> u64 {
    traced.flows.iter().map(|flow| count(&flow.datagrams)).sum()
}

impl Calls {
    pub fn all(scenario: &Scenario, trace: &Trace) -> Vec<Self> {
        let figures = |(group, traced): (&FlowGroup, &GroupTrace)| {
            let added = |(_, rtt): &(_, Duration)| rtt.saturating_sub(group.rtt).as_secs_f64();
            let echoes = traced.flows.iter().flat_map(|flow| &flow.datagrams.echoes);
            let delays: Vec<_> = echoes.map(added).collect();
            let delay = |share| (!delays.is_empty()).then(|| quantile(&delays, share));
            let packets = total(traced, |datagrams| datagrams.sent);
            Self {
                name: group.name.clone(),
                packets,
                loss: 1.0 - delays.len() as f64 / packets as f64,
                delay_median_s: delay(0.5),
                delay_p95_s: delay(0.95),
                delay_p99_s: delay(0.99),
            }
        };
        groups(scenario, trace, |udp| matches!(udp, Udp::Call { .. })).map(figures).collect()
    }
}

impl Streams {
    pub fn all(scenario: &Scenario, trace: &Trace) -> Vec<Self> {
        let figures = |(group, traced): (&FlowGroup, &GroupTrace)| {
            let packets = total(traced, |datagrams| datagrams.sent);
            let loss = 1.0 - total(traced, |datagrams| datagrams.arrived) as f64 / packets as f64;
            Self { name: group.name.clone(), packets, loss }
        };
        groups(scenario, trace, |udp| matches!(udp, Udp::Stream { .. })).map(figures).collect()
    }
}
