//! What steering and policing add to forwarding, beside what conntrack adds on the same packets.
//!
//! Five routers take the same flows in turn, a few milliseconds of them at a time. One drops them at once, which
//! shows the generator's time. The others forward: bare, with steering, with classes too, and with conntrack.
//! For an ISP's flows, the last two have its plans: in rcp, and in htb.

mod group;
mod routers;
mod traffic;

use anyhow::Result;
use serde::Serialize;

pub use self::traffic::{Batch, Protocol, Traffic};
use self::{
    group::{Group, PACKETS_PER_REQUEST},
    routers::{ISP, Kind, Router},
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
    /// How many have those flows, or 0.
    subscribers: u32,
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
struct Times(Vec<(Kind, Vec<f64>)>);

pub fn measure(run: &mut Run) -> Result<Vec<Case>> {
    let mut cpus = cpus()?;
    cpus.reverse();
    let has_conntrack = Router::new(Kind::Conntrack, 1, 0)
        .inspect_err(|error| tracing::warn!("no comparison with conntrack: {error:#}"))
        .is_ok();
    let kinds = &Kind::USUAL[..Kind::USUAL.len() - usize::from(!has_conntrack)];
    let mut groups = Vec::new();
    for protocol in [Protocol::Tcp, Protocol::Udp] {
        for flows in FLOWS {
            groups.push(Group::new((protocol, flows, false), 0, kinds, &cpus[..1], run.rounds)?);
        }
    }
    let mut cases: Vec<_> = groups.iter().map(|group| (group, 1)).collect();
    let shared = (cpus.get(..2))
        .map(|two| Group::new((Protocol::Tcp, FLOWS[FEW], true), 0, kinds, two, run.rounds))
        .transpose()?;
    cases.extend(shared.iter().flat_map(|group| [(group, 1), (group, 2)]));

    let times = time(run, "steering", &cases)?;
    note_ratios(run, &times, has_conntrack);
    Ok(rows(&cases, &times))
}

/// A flow for each of an ISP's subscribers, and then those of one site on one core and on two.
pub fn measure_plans(run: &mut Run) -> Result<Vec<Case>> {
    use Kind::{Htb, Plans, Steering};

    let cpus: Vec<_> = cpus()?.into_iter().rev().collect();
    let group = |flows: u32, subscribers, cpus| {
        Group::new(
            (Protocol::Tcp, flows as u16, false),
            subscribers,
            &Kind::OF_ISP,
            cpus,
            run.rounds,
        )
    };
    let all = group(ISP.subscribers, ISP.subscribers, &cpus[..1])?;
    // Each core has half of the site's subscribers, as a NIC's hash would mostly have it.
    let site =
        cpus.get(..2).map(|two| group(ISP.of_a_site() / 2, ISP.of_a_site(), two)).transpose()?;
    let mut cases = vec![(&all, 1)];
    cases.extend(site.iter().flat_map(|group| [(group, 1), (group, 2)]));
    let times = time(run, "plans", &cases)?;

    let mut note = |key, over: Vec<f64>, under: Vec<f64>, factor| {
        run.ratios.insert(key, Figure::ratio(&over, &under).times(factor));
    };
    note("plans_to_steer", times[0].added(Plans), times[0].added(Steering), 1.0);
    note("router_plans_to_steer", times[0].own(Plans), times[0].own(Steering), 1.0);
    note("router_plans_to_htb", times[0].own(Plans), times[0].own(Htb), 1.0);
    if let [_, one, two] = &times[..] {
        note("plans_two_core_speedup", one.own(Plans), two.own(Plans), 2.0);
        note("htb_two_core_speedup", one.own(Htb), two.own(Htb), 2.0);
        note("router_plans_to_htb_two_cores", two.own(Plans), two.own(Htb), 1.0);
    }
    Ok(rows(&cases, &times))
}

/// Those of some groups, each on so many cores.
fn time(run: &Run, title: &str, cases: &[(&Group, usize)]) -> Result<Vec<Times>> {
    let rounds = run.take_turns((title, 6), cases, |(group, cores)| group.round(*cores))?;
    cases.iter().try_for_each(|(group, _)| group.prove())?;
    let times = |((group, _), rounds): (&(&Group, usize), &Vec<_>)| {
        Times(group.routers.iter().map(|router| router.kind).zip(by_case(rounds)).collect())
    };
    Ok(cases.iter().zip(&rounds).map(times).collect())
}

fn rows(cases: &[(&Group, usize)], times: &[Times]) -> Vec<Case> {
    let rows = cases.iter().zip(times).flat_map(|(&(group, cores), times)| {
        times.0.iter().map(move |&(kind, _)| Case::new(group, kind, cores, times))
    });
    rows.collect()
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
        self.0.iter().find(|one| one.0 == kind).map(|one| one.1.clone()).unwrap_or_default()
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
            subscribers: group.subscribers,
            cores,
            requests: f64::from(group.has_requests) / (PACKETS_PER_REQUEST + 1) as f64,
            router: match kind {
                Kind::Dropping => "none",
                Kind::Bare => "kernel",
                Kind::Steering => "rcp",
                Kind::Classes => "classes",
                Kind::Conntrack => "conntrack",
                Kind::Plans => "plans",
                Kind::Htb => "htb",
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
            match case.subscribers {
                0 => format!("{}{requests}", case.traffic),
                count => format!("{} of {count} subscribers", case.traffic),
            },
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
