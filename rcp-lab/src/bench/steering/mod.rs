//! What steering and policing add to forwarding, beside what conntrack adds on the same packets.
//!
//! Five routers take the same flows in turn, a few milliseconds of them at a time. One drops them at once, which
//! shows the generator's time. The others forward: bare, with steering, with classes too, and with conntrack.

mod group;
mod routers;
mod traffic;

use anyhow::Result;
use serde::Serialize;

use self::{
    group::{Group, PACKETS_PER_REQUEST},
    routers::{Kind, Router},
    traffic::Protocol,
};
use super::{
    figure::{Figure, by_case, less},
    rig::{Run, cpus},
};
use crate::Table;

const FLOWS: [u16; 3] = [1, 1000, 60_000];
const FEW: usize = 1;
const MANY: usize = 2;

#[derive(Serialize)]
pub struct Case {
    traffic: &'static str,
    flows: u16,
    cores: usize,
    /// The share of packets that are requests.
    requests: f64,
    router: &'static str,
    /// On each core.
    ns: Figure,
    /// Without the generator's.
    router_ns: Figure,
    /// To the bare router's.
    added_ns: Figure,
}

/// The time of a packet in each round, for each of a group's routers.
struct Times(Vec<Vec<f64>>);

pub fn measure(run: &mut Run) -> Result<Vec<Case>> {
    let mut cpus = cpus()?;
    cpus.reverse();
    let has_conntrack = Router::new(Kind::Conntrack, 1, 0)
        .inspect_err(|error| tracing::warn!("no comparison with conntrack: {error:#}"))
        .is_ok();
    let kinds = &Kind::ALL[..Kind::ALL.len() - usize::from(!has_conntrack)];
    let mut groups = Vec::new();
    for protocol in [Protocol::Tcp, Protocol::Udp] {
        for flows in FLOWS {
            groups.push(Group::new((protocol, flows, false), kinds, &cpus[..1], run.rounds)?);
        }
    }
    let mut cases: Vec<_> = groups.iter().map(|group| (group, 1)).collect();
    let shared = (cpus.get(..2))
        .map(|two| Group::new((Protocol::Tcp, FLOWS[FEW], true), kinds, two, run.rounds))
        .transpose()?;
    cases.extend(shared.iter().flat_map(|group| [(group, 1), (group, 2)]));

    let rounds = run.take_turns(("steering", 6), &cases, |(group, cores)| group.round(*cores))?;
    groups.iter().chain(&shared).try_for_each(Group::prove)?;
    let times: Vec<_> = rounds.iter().map(|rounds| Times(by_case(rounds))).collect();
    note_ratios(run, &times, has_conntrack);
    let rows = cases.iter().zip(&times).flat_map(|(&(group, cores), times)| {
        kinds.iter().map(move |&kind| Case::new(group, kind, cores, times))
    });
    Ok(rows.collect())
}

/// `times` are those of TCP's groups, then UDP's, and then of one core and two.
fn note_ratios(run: &mut Run, times: &[Times], has_conntrack: bool) {
    use Kind::{Bare, Classes, Conntrack, Steering};

    let mut note = |key, over: Vec<f64>, under: Vec<f64>, factor| {
        run.ratios.insert(key, Figure::ratio(&over, &under).times(factor));
    };
    note("steer_many_to_few", times[MANY].added(Steering), times[FEW].added(Steering), 1.0);
    note("router_steer_many_to_few", times[MANY].own(Steering), times[FEW].own(Steering), 1.0);
    note("classes_to_steer", times[FEW].added(Classes), times[FEW].added(Steering), 1.0);
    note("router_classes_to_steer", times[FEW].own(Classes), times[FEW].own(Steering), 1.0);
    if let [.., one, two] = &times[2 * FLOWS.len()..] {
        note("steer_two_core_speedup", one.own(Steering), two.own(Steering), 2.0);
        note("steer_two_core_speedup_end_to_end", one.all(Steering), two.all(Steering), 2.0);
        note("bare_two_core_speedup", one.own(Bare), two.own(Bare), 2.0);
    }
    if has_conntrack {
        note(
            "conntrack_many_to_few",
            times[MANY].added(Conntrack),
            times[FEW].added(Conntrack),
            1.0,
        );
        let keys = [
            "steer_to_conntrack_one_flow",
            "steer_to_conntrack",
            "steer_to_conntrack_many_flows",
            "police_to_conntrack_one_flow",
            "police_to_conntrack",
            "police_to_conntrack_many_flows",
        ];
        for (key, times) in keys.into_iter().zip(times) {
            note(key, times.added(Steering), times.added(Conntrack), 1.0);
        }
    }
}

impl Times {
    fn all(&self, kind: Kind) -> Vec<f64> {
        self.0[kind as usize].clone()
    }

    fn own(&self, kind: Kind) -> Vec<f64> {
        less(&self.all(kind), &self.all(Kind::Dropping))
    }

    fn added(&self, kind: Kind) -> Vec<f64> {
        less(&self.all(kind), &self.all(Kind::Bare))
    }
}

impl Case {
    fn new(group: &Group, kind: Kind, cores: usize, times: &Times) -> Self {
        Self {
            traffic: if group.protocol == Protocol::Tcp { "tcp" } else { "udp" },
            flows: group.flows,
            cores,
            requests: f64::from(group.has_requests) / (PACKETS_PER_REQUEST + 1) as f64,
            router: match kind {
                Kind::Dropping => "none",
                Kind::Bare => "kernel",
                Kind::Steering => "rcp",
                Kind::Classes => "classes",
                Kind::Conntrack => "conntrack",
            },
            ns: Figure::of(&times.all(kind)),
            router_ns: Figure::of(&times.own(kind)),
            added_ns: Figure::of(&times.added(kind)),
        }
    }
}

pub fn table(cases: &[Case]) -> Table {
    let rows = cases.iter().filter(|case| case.router != "none").map(|case| {
        let requests = if case.requests > 0.0 { " and requests" } else { "" };
        [
            format!("{}{requests}", case.traffic),
            case.flows.to_string(),
            case.cores.to_string(),
            case.router.to_owned(),
            format!("{:.0}", case.ns),
            format!("{:.0}", case.router_ns),
            format!("{:.0}", case.added_ns),
        ]
    });
    let header =
        ["traffic", "flows", "cores", "router", "ns per packet", "the router alone", "added"];
    Table::new(header, rows)
}
