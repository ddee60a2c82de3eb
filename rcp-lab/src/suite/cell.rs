//! A draw's runs, and how RCP fared in them.

use anyhow::Result;
use rcp_common::rules::Rules;
use serde::Serialize;

use super::{
    draw::{Draw, Habit},
    home::HomeHabit,
};
use crate::{
    Kind, Overrides, Results, Scenario, Tcp,
    results::{SETTLING, slowest_answers_s},
    scenario::Udp,
    stats::{mean, quantile},
    trace::FlowTrace,
};

/// Each runs by itself, and then beneath RCP.
pub const PEERS: [Tcp; 2] = [Tcp::Cubic, Tcp::Bbr];
/// A peer has a queue if its median is above this and [`QUEUE_BYTES`]. Paced packets meet by chance in less.
const QUEUE_S: f64 = 1e-3;
const QUEUE_BYTES: f64 = 2.0 * 1514.0;
/// With rcp, a call may take this much longer than without, at its 95th percentile.
const MORE_CALL_DELAY_S: f64 = 5e-3;
/// A call or a stream may lose this much more of its packets.
const MORE_LOSS: f64 = 0.02;

/// One run. `docs/research/suite.md` explains the keys.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Run {
    /// More is faster. Its unit depends on the habit.
    pub speed: f64,
    pub queue_delay_median_s: f64,
    pub drops: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call_delay_p95_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call_loss: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream_loss: Option<f64>,
}

/// Hosts of one congestion control, without rcp and with it.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Hosts {
    pub congestion: Tcp,
    pub plain: Run,
    pub rcp: Run,
}

#[derive(Clone, Debug, Serialize)]
pub struct Cell {
    #[serde(flatten)]
    pub draw: Draw,
    /// The lower of the two kinds of hosts' speeds with rcp, each over their speed without.
    pub speed_ratio: f64,
    /// That ratio for the hosts that were faster without rcp.
    pub better_peer_ratio: f64,
    /// Whether RCP's queue was below that of each peer that had one. Absent if the bottleneck does not
    /// stamp, or no peer had a queue.
    pub has_shorter_queue: Option<bool>,
    /// Whether a call's delay or loss, or a stream's loss, was worse with rcp. Absent if there is neither.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub harms_real_time: Option<bool>,
    /// How often each run was made. The figures are medians.
    pub repetitions: usize,
    pub hosts: Vec<Hosts>,
}

impl Hosts {
    fn harms_real_time(&self) -> Option<bool> {
        let Self { plain, rcp, .. } = self;
        let verdicts = [
            (rcp.call_delay_p95_s, plain.call_delay_p95_s, MORE_CALL_DELAY_S),
            (rcp.call_loss, plain.call_loss, MORE_LOSS),
            (rcp.stream_loss, plain.stream_loss, MORE_LOSS),
        ];
        let verdicts =
            verdicts.into_iter().filter_map(|(rcp, plain, more)| Some(rcp? > plain? + more));
        verdicts.reduce(|a, b| a || b)
    }

    pub fn ratio(&self) -> f64 {
        if self.rcp.speed == self.plain.speed { 1.0 } else { self.rcp.speed / self.plain.speed }
    }
}

impl Draw {
    /// Makes each of its runs once. The simulator takes its `seed` from the repetition.
    pub(super) fn measure(
        &self,
        (with_rcp, without): (Kind, Rules),
        repetition: u64,
        run: &impl Fn(&Scenario, Kind) -> Result<Results>,
    ) -> Result<Vec<Hosts>> {
        let mut scenario = Scenario::parse("suite", &self.scenario, &Overrides::default())?;
        (scenario.sim.seed, scenario.without) = (Some(repetition), without);
        let hosts = |congestion| {
            let mut scenario = scenario.clone();
            for group in scenario.flows.iter_mut().filter(|group| !group.is_inelastic()) {
                group.congestion = Some(congestion);
                // What is left is QUIC.
                group.tcp = group.udp.and(Some(congestion)).or(group.tcp);
            }
            let under = |kind| {
                let scenario = scenario.under_kind(kind);
                run(&scenario, kind).map(|results| self.figures(&scenario, &results))
            };
            Ok(Hosts { congestion, plain: under(congestion.into())?, rcp: under(with_rcp)? })
        };
        PEERS.into_iter().map(hosts).collect()
    }

    fn figures(&self, scenario: &Scenario, results: &Results) -> Run {
        let end = scenario.duration.as_secs_f64();
        let samples = results.trace.links[0].queue_between(SETTLING * end, end);
        let backlogs: Vec<_> =
            samples.iter().map(|(_, queue)| queue.backlog_bytes as f64).collect();
        Run {
            speed: self.speed(scenario, results, end),
            queue_delay_median_s: quantile(&backlogs, 0.5) * 8.0 / self.rate_bps,
            drops: results.drops as f64,
            call_delay_p95_s: results.calls.first().and_then(|calls| calls.delay_p95_s),
            call_loss: results.calls.first().map(|calls| calls.loss),
            stream_loss: results.streams.first().map(|streams| streams.loss),
        }
    }

    /// A transfer that does not end counts as taking the whole run.
    fn speed(&self, scenario: &Scenario, results: &Results, end: f64) -> f64 {
        let flows = &results.trace.groups[0].flows;
        let per_second = |times: Vec<f64>| {
            (-mean(&times.iter().map(|time| time.ln()).collect::<Vec<_>>())).exp()
        };
        match self.habit {
            Habit::Home(HomeHabit::BothWays) => {
                (goodput_bps(scenario, results, 0) * goodput_bps(scenario, results, 1)).sqrt()
            }
            Habit::Home(HomeHabit::Pages) => {
                let pages = &results.trace.groups[1].flows;
                let transfers = pages.iter().flat_map(|flow| &flow.reconnections);
                per_second(transfers.map(|one| (one.to - one.from).as_secs_f64()).collect())
            }
            Habit::Home(_) => goodput_bps(scenario, results, 0),
            Habit::Bulk | Habit::Uploads | Habit::NotsentLowat => {
                // Data that waited behind a hole can seem to come faster than the link.
                let most = self.rate_bps * results.trace.groups[0].payload_share;
                results.phases.first().map_or(0.0, |phase| phase.goodput_bps.min(most))
            }
            Habit::Fresh => {
                per_second(flows.iter().map(|flow| flow.completion_s.unwrap_or(end)).collect())
            }
            Habit::Kept => {
                // Each connection counts alike, however many transfers it made.
                let time = |flow: &FlowTrace| match &flow.repeats_s[..] {
                    [] => flow.completion_s.unwrap_or(end),
                    repeats => 1.0 / per_second(repeats.to_vec()),
                };
                per_second(flows.iter().map(time).collect())
            }
            Habit::RequestReply => {
                let replies = flows
                    .iter()
                    .map(|flow| flow.completion_s.iter().count() + flow.repeats_s.len());
                replies.sum::<usize>() as f64 / end
            }
            Habit::Incast => {
                let slowest = slowest_answers_s(flows);
                per_second(if slowest.is_empty() { vec![end] } else { slowest })
            }
        }
    }
}

/// What all transfers have delivered over a link, once they have settled.
fn goodput_bps(scenario: &Scenario, results: &Results, link: usize) -> f64 {
    let (end, trace) = (scenario.duration.as_secs_f64(), &results.trace);
    let (mut wire_bps, mut payload_bps) = (0.0, 0.0);
    for (group, traced) in scenario.flows.iter().zip(&trace.groups) {
        if group.route == [link] && !group.is_inelastic() {
            let rates =
                traced.flows.iter().map(|flow| flow.rate_bps(trace.interval, SETTLING * end, end));
            let bps: f64 = rates.sum();
            (wire_bps, payload_bps) = (wire_bps + bps, payload_bps + bps * traced.payload_share);
        }
    }
    // Data that waited behind a hole can seem to come faster than the link has room for.
    let streams = scenario.flows.iter().filter_map(|group| match group.udp {
        Some(Udp::Stream { rate }) => Some(rate.bps()),
        _ => None,
    });
    let streamed: f64 =
        streams.zip(&results.streams).map(|(bps, got)| bps * (1.0 - got.loss)).sum();
    payload_bps * ((scenario.links[link].settings.capacity.bps() - streamed) / wire_bps).min(1.0)
}

impl Cell {
    /// The medians of one or more repetitions.
    pub(super) fn new(draw: Draw, repetitions: &[Vec<Hosts>]) -> Self {
        let median_run = |run: &dyn Fn(&[Hosts]) -> Run| {
            let median = |figure: fn(Run) -> f64| {
                quantile(
                    &repetitions.iter().map(|hosts| figure(run(hosts))).collect::<Vec<_>>(),
                    0.5,
                )
            };
            let median_of_any = |figure: fn(Run) -> Option<f64>| {
                let all = Vec::from_iter(repetitions.iter().filter_map(|hosts| figure(run(hosts))));
                (!all.is_empty()).then(|| quantile(&all, 0.5))
            };
            Run {
                speed: median(|run| run.speed),
                queue_delay_median_s: median(|run| run.queue_delay_median_s),
                drops: median(|run| run.drops),
                call_delay_p95_s: median_of_any(|run| run.call_delay_p95_s),
                call_loss: median_of_any(|run| run.call_loss),
                stream_loss: median_of_any(|run| run.stream_loss),
            }
        };
        let hosts = PEERS.into_iter().enumerate().map(|(index, congestion)| Hosts {
            congestion,
            plain: median_run(&|hosts| hosts[index].plain),
            rcp: median_run(&|hosts| hosts[index].rcp),
        });
        let hosts: Vec<_> = hosts.collect();
        let better = hosts.iter().max_by(|a, b| a.plain.speed.total_cmp(&b.plain.speed));
        let least_queue = QUEUE_S.max(QUEUE_BYTES * 8.0 / draw.rate_bps);
        let peers_queue = hosts.iter().map(|hosts| hosts.plain.queue_delay_median_s);
        let peers_queue = peers_queue.filter(|&queue| queue > least_queue).reduce(f64::min);
        Self {
            speed_ratio: hosts.iter().map(Hosts::ratio).fold(f64::INFINITY, f64::min),
            better_peer_ratio: better.map_or(1.0, Hosts::ratio),
            has_shorter_queue: peers_queue
                .filter(|_| draw.stamping.includes_bottleneck())
                .map(|peers| hosts.iter().all(|hosts| hosts.rcp.queue_delay_median_s < peers)),
            harms_real_time: hosts.iter().filter_map(Hosts::harms_real_time).reduce(|a, b| a || b),
            repetitions: repetitions.len(),
            hosts,
            draw,
        }
    }

    /// Whether RCP is too slow here, has too long a queue, or harms a call or a stream.
    pub fn shows_harm(&self) -> bool {
        self.speed_ratio < super::LEAST_SPEED
            || self.has_shorter_queue == Some(false)
            || self.harms_real_time == Some(true)
    }
}
