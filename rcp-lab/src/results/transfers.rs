//! The times of flows with a size.

use serde::Serialize;

use crate::{
    Repeat, Scenario,
    stats::quantile,
    trace::{FlowTrace, Trace},
};

/// A group of flows with a size.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Transfers {
    pub name: String,
    pub count: u32,
    pub size_bytes: u64,
    /// Of those that ended in time.
    pub completions_s: Vec<f64>,
    pub completion_median_s: Option<f64>,
    /// Only kept connections have them.
    #[serde(flatten)]
    pub repeats: Option<Repeats>,
    /// Whether each connection has a transfer that starts with it.
    #[serde(skip)]
    pub has_first: bool,
}

/// A group's transfers on connections that were open before, from the request to the last byte.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Repeats {
    /// How many ended in time.
    pub repeats: usize,
    pub repeat_median_s: Option<f64>,
    pub repeat_p99_s: Option<f64>,
    /// Where connections ask together, the median of [`slowest_answers_s`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slowest_median_s: Option<f64>,
}

pub(super) fn transfers(scenario: &Scenario, trace: &Trace, index: usize) -> Option<Transfers> {
    let group = &scenario.flows[index];
    let flows = &trace.groups[index].flows;
    let times: Vec<_> = flows.iter().flat_map(fresh_times_s).collect();
    let repeats: Vec<_> = flows.iter().flat_map(|flow| &flow.repeats_s).copied().collect();
    let repeat_time = |fraction| (!repeats.is_empty()).then(|| quantile(&repeats, fraction));
    let kept = group.repeat.filter(|_| !group.reconnects);
    let asks_on_a_beat = matches!(kept, Some(Repeat::Every(_)));
    let slowest = slowest_answers_s(flows);
    Some(Transfers {
        repeats: kept.map(|_| Repeats {
            repeats: repeats.len(),
            repeat_median_s: repeat_time(0.5),
            repeat_p99_s: repeat_time(0.99),
            slowest_median_s: (asks_on_a_beat && group.stagger.is_zero() && !slowest.is_empty())
                .then(|| quantile(&slowest, 0.5)),
        }),
        has_first: !asks_on_a_beat,
        name: group.name.clone(),
        count: group.count,
        size_bytes: group.size.filter(|_| group.arrivals.is_none())?,
        completion_median_s: Some(quantile(&times, 0.5)).filter(|time| time.is_finite()),
        completions_s: times.into_iter().filter(|time| time.is_finite()).collect(),
    })
}

/// The time of the slowest of all connections' first repeats, of their second, and so on as far as all have
/// come.
pub(crate) fn slowest_answers_s(flows: &[FlowTrace]) -> Vec<f64> {
    let rounds = flows.iter().map(|flow| flow.repeats_s.len()).min().unwrap_or(0);
    let slowest = |round| flows.iter().map(|flow| flow.repeats_s[round]).fold(0.0, f64::max);
    (0..rounds).map(slowest).collect()
}

/// The times of a flow's transfers that opened their connections. That of a first one that never ended is
/// infinite.
fn fresh_times_s(flow: &FlowTrace) -> impl Iterator<Item = f64> {
    let later = flow.reconnections.iter().skip(1).filter(|transfer| transfer.is_done);
    let later = later.map(|transfer| (transfer.to - transfer.from).as_secs_f64());
    [flow.completion_s.unwrap_or(f64::INFINITY)].into_iter().chain(later)
}
