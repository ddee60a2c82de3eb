//! Reading the largest flows from the tables of the steered links.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use rcp_common::steer::{Hold, Key, Pace, Way};
use rcp_laws::Steer;

use super::{classes, delays::Delays};
use crate::{
    api::{FlowStatus, Flows, flows::HostTotal},
    datapath::{ClassMemory, SteerMemory},
    net::conntrack::Conntrack,
    os::system,
    plan::preflight::ResolvedLink,
};

/// Hosts' totals are of so many of the fastest flows, since each takes a question to conntrack.
const TOTALLED_FLOWS: usize = 1000;

/// A link that steers, and the memory in which its flows are.
pub struct FlowTable {
    pub resolved: Arc<ResolvedLink>,
    pub table: Arc<SteerMemory>,
    pub classes: Option<Arc<ClassMemory>>,
    pub delays: Arc<Mutex<Delays>>,
}

impl FlowTable {
    pub fn delays(&self) -> MutexGuard<'_, Delays> {
        self.delays.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The index of the class of the flow at this place, and the share of that class's flows over the link's own.
    fn class_at(&self, place: usize) -> Option<(u32, f64)> {
        let view = self.classes.as_ref()?.view();
        let (index, way) = (view.members.get(place)?.class(), self.resolved.way);
        let terms = self.table.steering().terms(way);
        let rate =
            |word| Pace::load(word).min(Pace::load(&terms.target)).bytes_per_second().max(1) as f64;
        Some((index, rate(&view.classes.get(index as usize)?.lane(way).rate) / rate(&terms.rate)))
    }
}

impl Flows {
    /// The `limit` largest flows of these links. Only a client that `is_trusted` learns their addresses.
    pub(super) fn of(links: &[FlowTable], limit: usize, is_trusted: bool) -> Self {
        let now = system::now();
        let mut streams = Vec::new();
        for (at, link) in links.iter().enumerate() {
            let rated = link.table.recent_places(now).map(|(place, flow)| {
                (flow.stream(link.resolved.way).rate(now.as_nanos() as u64), flow, place, at)
            });
            streams.extend(rated.filter(|&(rate, ..)| rate > 0));
        }
        streams.sort_unstable_by_key(|&(rate, ..)| Reverse(rate));
        let mut conntrack = is_trusted.then(Conntrack::open).and_then(Result::ok);
        let asked = if is_trusted { limit.max(TOTALLED_FLOWS) } else { 0 };
        let inner_end = |key: Key| {
            let inner = conntrack.as_mut().and_then(|conntrack| conntrack.inner_end(&key).ok());
            inner.unwrap_or(key.source(Way::Out))
        };
        let inner_ends: Vec<_> =
            streams.iter().take(asked).map(|stream| stream.1.key()).map(inner_end).collect();
        let totalled = streams.iter().zip(&inner_ends).take(TOTALLED_FLOWS);
        let mut hosts =
            host_totals(totalled.map(|(one, end)| (&*links[one.3].resolved, end.ip(), one.0)));
        hosts.truncate(limit);
        let names = |(at, link): (usize, &FlowTable)| {
            let own = streams.iter().take(limit).filter(|stream| stream.3 == at);
            let indices: Vec<_> =
                own.filter_map(|stream| Some(link.class_at(stream.2)?.0)).collect();
            Some(classes::names(link.classes.as_ref()?, &indices, is_trusted))
        };
        let names: Vec<_> = links.iter().enumerate().map(names).collect();
        let listed =
            streams.iter().take(limit).enumerate().map(|(rank, &(rate, flow, place, at))| {
                let (link, class) = (&links[at].resolved, links[at].class_at(place));
                let (key, stream) = (flow.key(), flow.stream(link.way));
                let ends = inner_ends.get(rank).map(|&inner| {
                    let outer = key.source(Way::In);
                    if link.way == Way::Out { [inner, outer] } else { [outer, inner] }
                });
                let keys = &link.settings.extra;
                let steer = if keys.observe() { Steer::Off } else { keys.steer() };
                let (held_by, reason) = explain(stream.hold(), steer, keys.shapes());
                let signals = stream.signals();
                FlowStatus {
                    interface: link.interface.name.clone(),
                    direction: link.way.to_string(),
                    protocol: protocol_name(key.protocol()),
                    source: ends.map(|[source, _]| source),
                    destination: ends.map(|[_, destination]| destination),
                    rate_bps: 8.0 * rate as f64,
                    rtt_s: stream.rtt().map(|rtt| rtt.as_secs_f64()),
                    weight: class.map_or(1.0, |(_, weight)| weight),
                    class: class.and_then(|(index, _)| names[at].as_ref()?.get(&index).cloned()),
                    held_by: held_by.to_owned(),
                    reason: reason.map(str::to_owned),
                    wait_s: keys.shapes().then(|| stream.wait(now.as_nanos() as u64).as_secs_f64()),
                    marked: signals.map(|[marked, _]| marked),
                    dropped: signals.map(|[_, dropped]| dropped),
                }
            });
        Self { flows: listed.collect(), active: streams.len(), steered_links: links.len(), hosts }
    }
}

/// The totals of these flows, each with its link, its host and its bytes a second. The busiest host comes first.
fn host_totals<'a>(flows: impl Iterator<Item = (&'a ResolvedLink, IpAddr, u64)>) -> Vec<HostTotal> {
    let mut hosts = BTreeMap::new();
    for (ResolvedLink { interface, way, .. }, address, rate) in flows {
        let host = hosts.entry((interface.index, address)).or_insert_with(|| HostTotal {
            interface: interface.name.clone(),
            address,
            down_bps: 0.0,
            up_bps: 0.0,
            flows: 0,
        });
        *if *way == Way::In { &mut host.down_bps } else { &mut host.up_bps } += 8.0 * rate as f64;
        host.flows += 1;
    }
    let mut hosts: Vec<_> = hosts.into_values().collect();
    hosts.sort_unstable_by_key(|host| Reverse((host.down_bps + host.up_bps) as u64));
    hosts
}

/// What holds a flow, and why that is no window.
fn explain(hold: Hold, steer: Steer, shapes: bool) -> (&'static str, Option<&'static str>) {
    match (hold, steer) {
        (_, Steer::Off) => ("nothing", Some("observing")),
        (Hold::Window | Hold::Stamp, _) => (hold.name(), None),
        (Hold::LeastWindow, _) => (Hold::Window.name(), Some(hold.name())),
        _ if shapes => ("queue", Some(hold.name())),
        (_, Steer::On) => ("meter", Some(hold.name())),
        _ => ("nothing", Some(hold.name())),
    }
}

fn protocol_name(number: u8) -> String {
    let name = match i32::from(number) {
        libc::IPPROTO_TCP => "tcp",
        libc::IPPROTO_UDP => "udp",
        libc::IPPROTO_ICMP | libc::IPPROTO_ICMPV6 => "icmp",
        libc::IPPROTO_GRE => "gre",
        libc::IPPROTO_ESP => "esp",
        libc::IPPROTO_AH => "ah",
        _ => return number.to_string(),
    };
    name.to_owned()
}
