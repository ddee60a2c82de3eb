//! Reading the classes of the steered links from their memory.

use std::collections::HashMap;

use rcp_common::{
    Word,
    steer::{
        Key, Pace,
        classes::{Class, Tally},
    },
};
use rcp_laws::Rate;

use super::flows::FlowTable;
use crate::{
    api::{ClassStatus, Classes, Verdict},
    classes::{Connection, Spec},
    datapath::ClassMemory,
    os::system,
};

impl Classes {
    /// Those of these links. Only a client that `is_trusted` learns of single hosts.
    pub(super) fn of(links: &[FlowTable], is_trusted: bool) -> Self {
        let rows =
            links.iter().filter_map(|link| Some(rows(link, link.classes.as_ref()?, is_trusted)));
        Self { classes: rows.flatten().collect() }
    }
}

/// A connection's class on each interface that has classes.
pub(super) fn verdicts(links: &[FlowTable], connection: &Connection) -> Vec<Verdict> {
    let verdict = |link: &FlowTable| {
        let written = link.classes.as_ref()?.written();
        Some(Verdict::new(&link.resolved.interface.name, &written.tree.path_of(connection)))
    };
    let mut all: Vec<_> = links.iter().filter_map(verdict).collect();
    all.sort_by(|one, other| one.interface.cmp(&other.interface));
    all.dedup_by(|one, other| one.interface == other.interface);
    all
}

/// The names of the classes at each index. A host's class has that of the class which it is a part of.
pub(super) fn names(memory: &ClassMemory) -> HashMap<u32, String> {
    let written = memory.written();
    let named = written
        .tree
        .classes
        .iter()
        .filter_map(|one| Some((written.writer.index(&one.name)?, &one.name)));
    let with_hosts = |(index, name): (u32, &String)| {
        written
            .writer
            .hosts(index)
            .chain([index])
            .map(|index| (index, name.clone()))
            .collect::<Vec<_>>()
    };
    named.flat_map(with_hosts).collect()
}

fn bps(word: &Word) -> f64 {
    8.0 * Pace::load(word).bytes_per_second() as f64
}

/// The link's classes, and last its flows in none. Each is followed by its busy hosts.
fn rows(link: &FlowTable, memory: &ClassMemory, is_trusted: bool) -> Vec<ClassStatus> {
    let (way, view, written, now) =
        (link.resolved.way, memory.view(), memory.written(), system::now());
    let mut flows = vec![0; view.classes.len()];
    for (place, flow) in link.table.recent_places(now) {
        let class =
            view.members.get(place).and_then(|member| flows.get_mut(member.class() as usize));
        class.into_iter().for_each(|count| {
            *count += usize::from(flow.stream(way).rate(now.as_nanos() as u64) > 0)
        });
    }
    let row = |index: u32| {
        let lane = view.classes[index as usize].lane(way);
        let (tallies, is_awake) = (lane.tallies(), lane.state.get() != 0);
        let tally = |tally: Tally| tallies[tally as usize];
        ClassStatus {
            interface: link.resolved.interface.name.clone(),
            direction: way.to_string(),
            rate_bps: is_awake.then(|| bps(&lane.rate).min(link.resolved.settings.capacity.bps())),
            allowed_bps: is_awake.then(|| bps(&lane.allowed)),
            load_bps: bps(&lane.load),
            flows: flows[index as usize],
            bytes: tally(Tally::Bytes),
            waited: tally(Tally::WaitedPackets),
            waited_s: tally(Tally::WaitedMicros) as f64 / 1e6,
            marked: tally(Tally::Marks),
            dropped: tally(Tally::Drops),
            ..ClassStatus::default()
        }
    };
    let with_hosts = |spec: &Spec, parent: Option<&Spec>| {
        let index = written.writer.index(&spec.name).unwrap_or(0);
        let name = (index != 0).then(|| spec.name.clone());
        let mut own = ClassStatus {
            name: name.clone(),
            parent: parent.map(|parent| parent.name.clone()),
            depth: spec.depth,
            min_bps: spec.minimum[way as usize].map(Rate::bps),
            max_bps: spec.cap[way as usize].map(Rate::bps),
            weight: spec.weight,
            exempt: spec.is_exempt,
            ..row(index)
        };
        let mut hosts = Vec::new();
        for index in written.writer.hosts(index) {
            let (host, Class { address, .. }) = (row(index), &view.classes[index as usize]);
            own.add(&host);
            let address = Key::address_of(address.each_ref().map(Word::get));
            let is_listed = is_trusted && host.flows > 0;
            let (name, depth) = (name.clone(), spec.depth + 1);
            hosts.extend(is_listed.then_some(ClassStatus {
                name,
                depth,
                host: Some(address),
                ..host
            }));
        }
        hosts.sort_by_key(|host| host.host);
        (own, hosts)
    };

    let (specs, parents) = (&written.tree.classes, written.tree.parents());
    let mut all: Vec<_> = specs
        .iter()
        .zip(&parents)
        .map(|(spec, parent)| with_hosts(spec, parent.map(|at| &specs[at])))
        .collect();
    let mut rest = with_hosts(&Spec::default(), None);
    for (at, parent) in parents.into_iter().enumerate().rev() {
        let own = all[at].0.clone();
        match parent {
            Some(parent) => all[parent].0.add(&own),
            // The link's own load has that of its classes.
            None if !own.exempt => rest.0.load_bps = (rest.0.load_bps - own.load_bps).max(0.0),
            None => {}
        }
    }
    all.into_iter().chain([rest]).flat_map(|(own, hosts)| [own].into_iter().chain(hosts)).collect()
}
