//! A workload's completion times and slowdowns by size, beside ideal processor sharing.

use rcp_laws::Rate;
use serde::Serialize;

use super::sharing::{self, Event};
use crate::{
    FlowGroup, Scenario, Tcp,
    stats::{mean, quantile},
    trace::Trace,
    workload::Load,
};

/// A class of flows: those up to a size that no earlier class has.
struct SizeClass {
    most_bytes: u64,
    name: &'static str,
}

const CLASSES: [SizeClass; 5] = [
    SizeClass { most_bytes: 10_000, name: "up to 10 kB" },
    SizeClass { most_bytes: 100_000, name: "10 to 100 kB" },
    SizeClass { most_bytes: 1_000_000, name: "100 kB to 1 MB" },
    SizeClass { most_bytes: 10_000_000, name: "1 to 10 MB" },
    SizeClass { most_bytes: u64::MAX, name: "over 10 MB" },
];

/// `docs/research/lab.md` explains the keys.
#[derive(Clone, Debug, Serialize)]
pub struct Workload {
    pub name: String,
    pub offered_load: f64,
    #[serde(skip)]
    pub(crate) load: Load,
    pub all: Class,
    pub classes: Vec<Class>,
    #[serde(skip)]
    pub flows: Vec<Slowdown>,
}

/// One flow's slowdown, as measured and under processor sharing.
#[derive(Clone, Copy, Debug)]
pub struct Slowdown {
    pub bytes: f64,
    pub measured: f64,
    pub shared: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Class {
    pub sizes: &'static str,
    pub flows: usize,
    pub unfinished: usize,
    #[serde(flatten)]
    pub measured: Summary,
    pub processor_sharing: Summary,
}

#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub completion_median_s: f64,
    pub completion_p99_s: f64,
    pub slowdown_mean: f64,
    pub slowdown_median: f64,
    pub slowdown_p99: f64,
}

/// Times in seconds.
struct Timed {
    bytes: u64,
    finished: bool,
    measured: f64,
    shared: f64,
    alone: f64,
}

impl Workload {
    /// The results of a group, if it is a workload.
    pub fn new(scenario: &Scenario, trace: &Trace, index: usize) -> Option<Self> {
        let group = &scenario.flows[index];
        let (arrivals, load) = (group.arrivals.as_ref()?, group.load?);
        let link = scenario.narrowest(&group.route);
        let capacity = scenario.links[link].settings.capacity;
        let others = scenario.flows.iter().enumerate().filter(|(other, flows)| {
            *other != index && !flows.is_inelastic() && flows.route.contains(&link)
        });
        let groups = [group].into_iter().chain(others.map(|(_, other)| other));
        let events: Vec<_> = groups.flat_map(|group| events(scenario, group, capacity)).collect();
        // One round trip to connect, and one to ask and for the last byte to come.
        let latency = 2.0 * group.rtt.as_secs_f64();
        let flows = arrivals.iter().zip(&trace.groups[index].flows).zip(sharing::endings(&events));
        let flows: Vec<_> = flows
            .map(|((arrival, flow), end)| {
                let start = (group.start + arrival.after).as_secs_f64();
                let alone = latency + wire_seconds(scenario, group, arrival.bytes, capacity);
                let at_least = (scenario.duration.as_secs_f64() - start).max(alone);
                Timed {
                    bytes: arrival.bytes,
                    finished: flow.completion_s.is_some(),
                    measured: flow.completion_s.unwrap_or(at_least),
                    shared: (latency + end - start).min(at_least),
                    alone,
                }
            })
            .collect();

        let class_of = |flow: &Timed| {
            CLASSES.iter().find(|class| flow.bytes <= class.most_bytes).map(|class| class.name)
        };
        let classes = CLASSES.iter().map(|&SizeClass { name, .. }| {
            class(name, flows.iter().filter(|flow| class_of(flow) == Some(name)))
        });
        Some(Self {
            name: group.name.clone(),
            offered_load: load.offered,
            load,
            all: class("all", flows.iter()),
            classes: classes.filter(|class| class.flows > 0).collect(),
            flows: flows
                .iter()
                .map(|flow| Slowdown {
                    bytes: flow.bytes as f64,
                    measured: flow.measured / flow.alone,
                    shared: flow.shared / flow.alone,
                })
                .collect(),
        })
    }

    /// Each class, and then all flows.
    pub fn rows(&self) -> impl Iterator<Item = &Class> {
        self.classes.iter().chain([&self.all])
    }
}

/// How long a link takes for so much payload. The yardstick is plain TCP, so RCP pays for its option.
fn wire_seconds(scenario: &Scenario, group: &FlowGroup, bytes: u64, capacity: Rate) -> f64 {
    let plain = FlowGroup {
        tcp: Some(Tcp::Cubic),
        route: Vec::new(),
        name: String::new(),
        arrivals: None,
        ..*group
    };
    bytes as f64 / plain.payload_share(scenario.ip) * 8.0 / capacity.bps()
}

fn events(scenario: &Scenario, group: &FlowGroup, capacity: Rate) -> Vec<(f64, Event)> {
    if group.size.is_none() {
        let count = f64::from(group.count);
        return vec![
            (group.start.as_secs_f64(), Event::Endless(count)),
            (group.stop.as_secs_f64(), Event::Endless(-count)),
        ];
    }
    let members = (0..group.count).map(|n| group.member(n));
    members
        .map(|(start, size)| {
            (
                start.as_secs_f64(),
                Event::Flow(wire_seconds(scenario, group, size.unwrap_or_default(), capacity)),
            )
        })
        .collect()
}

fn class<'a>(sizes: &'static str, flows: impl Iterator<Item = &'a Timed> + Clone) -> Class {
    let summary = |time: fn(&Timed) -> f64| {
        let times: Vec<_> = flows.clone().map(time).collect();
        let slowdowns: Vec<_> = flows.clone().map(|flow| time(flow) / flow.alone).collect();
        Summary {
            completion_median_s: quantile(&times, 0.5),
            completion_p99_s: quantile(&times, 0.99),
            slowdown_mean: mean(&slowdowns),
            slowdown_median: quantile(&slowdowns, 0.5),
            slowdown_p99: quantile(&slowdowns, 0.99),
        }
    };
    Class {
        sizes,
        flows: flows.clone().count(),
        unfinished: flows.clone().filter(|flow| !flow.finished).count(),
        measured: summary(|flow| flow.measured),
        processor_sharing: summary(|flow| flow.shared),
    }
}
