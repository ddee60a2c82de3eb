//! Reading the classes of the steered links from their memory.

use std::collections::HashMap;

use rcp_common::{
    Word,
    steer::{
        Key, Pace,
        classes::{Class, Tally, View},
    },
};
use rcp_laws::Rate;

use super::{delays::Delays, flows::FlowTable};
use crate::{
    api::{ClassQuery, ClassStatus, Classes, Verdict},
    classes::{Connection, Kind, Spec},
    datapath::{ClassMemory, Written},
    os::system,
};

/// A host is listed for so many nanoseconds after its last packet.
const LISTING_NANOS: u64 = 5_000_000_000;

impl Classes {
    /// Those of these links that a `query` asks for. Only a client that `is_trusted` learns of single hosts and subscribers.
    pub(super) fn of(links: &[FlowTable], query: &ClassQuery, is_trusted: bool) -> Self {
        let mut all = Self::default();
        for (link, memory) in links.iter().filter_map(|link| Some((link, link.classes.as_ref()?))) {
            let (written, delays) = (memory.written(), link.delays());
            let (view, flows) = (memory.view(), count_flows(link, memory.view()));
            Reader { link, view, written: &written, delays: &delays, flows }
                .list(query, is_trusted, &mut all);
        }
        all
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

/// The names of the classes at these indices. A host's class has that of the class which it is a part of. Only a
/// client that `is_trusted` gets a subscriber's.
pub(super) fn names(
    memory: &ClassMemory,
    indices: &[u32],
    is_trusted: bool,
) -> HashMap<u32, String> {
    let (written, classes) = (memory.written(), memory.view().classes);
    let named = |index: u32| {
        let host = classes.get(index as usize).filter(|class| class.host.get() != 0);
        host.map_or(index, |host| host.parent.get())
    };
    let mut names: HashMap<_, _> = indices.iter().map(|&index| (named(index), None)).collect();
    let all = written.tree.all().zip(written.writer.placed());
    for (spec, index) in all.filter(|(spec, _)| is_trusted || spec.kind != Kind::Subscriber) {
        names.entry(*index).and_modify(|name| *name = Some(&spec.name));
    }
    indices
        .iter()
        .filter_map(|&index| Some((index, (*names.get(&named(index))?)?.clone())))
        .collect()
}

fn bps(word: &Word) -> f64 {
    8.0 * Pace::load(word).bytes_per_second() as f64
}

/// How many flows are sending in the class at each index.
fn count_flows(link: &FlowTable, view: View<'_>) -> Vec<usize> {
    let (mut flows, now) = (vec![0; view.classes.len()], system::now());
    for (place, flow) in link.table.recent_places(now) {
        let class =
            view.members.get(place).and_then(|member| flows.get_mut(member.class() as usize));
        let is_sending = flow.stream(link.resolved.way).rate(now.as_nanos() as u64) > 0;
        class.into_iter().for_each(|count| *count += usize::from(is_sending));
    }
    flows
}

/// The classes of one link.
struct Reader<'a> {
    link: &'a FlowTable,
    view: View<'a>,
    written: &'a Written,
    delays: &'a Delays,
    flows: Vec<usize>,
}

impl Reader<'_> {
    /// Adds the classes and sites, the subscribers, and the flows in no class. Each is followed by its busy hosts.
    fn list(&self, query: &ClassQuery, is_trusted: bool, all: &mut Classes) {
        let Written { tree, writer, .. } = self.written;
        let (specs, parents): (Vec<_>, _) = (tree.all().collect(), tree.all_parents());
        let mut rows: Vec<_> =
            writer.placed().iter().map(|&index| self.with_hosts(index)).collect();
        let mut rest = self.with_hosts(0);
        for (at, parent) in parents.iter().enumerate().rev() {
            let (above, own) = rows.split_at_mut(at);
            match parent {
                Some(parent) => above[*parent].0.add(&own[0].0),
                // The link's own load has that of its classes.
                None if !specs[at].is_exempt => {
                    rest.0.load_bps = (rest.0.load_bps - own[0].0.load_bps).max(0.0)
                }
                None => {}
            }
        }

        let search = query.search.trim().to_lowercase();
        let owner = search.parse().ok().and_then(|address| tree.plans.as_ref()?.owner(address));
        let is_named = |spec: &Spec| {
            let mut names = [&spec.name].into_iter().chain(&spec.label);
            search.is_empty() || names.any(|name| name.to_lowercase().contains(&search))
        };
        let mut fits = Vec::new();
        for (at, (spec, parent)) in specs.iter().zip(&parents).enumerate() {
            let is_owner = owner.is_some_and(|owner| tree.classes.len() + owner == at);
            fits.push(parent.is_some_and(|parent| fits[parent]) || is_owner || is_named(spec));
        }
        let (mut subscribers, others): (Vec<_>, Vec<_>) = (0..specs.len())
            .filter(|&at| fits[at])
            .partition(|&at| specs[at].kind == Kind::Subscriber);
        // Nobody else may learn who is there by searching.
        let count = tree.plans.as_ref().map_or(0, |plans| plans.subscribers());
        let found = if is_trusted { subscribers.len() } else { count };
        let limit = if is_trusted { query.limit.unwrap_or(usize::MAX) } else { 0 };
        subscribers.sort_by(|&one, &other| query.order.compare(&rows[one].0, &rows[other].0));
        subscribers.truncate(limit);
        all.unlisted_subscribers = all.unlisted_subscribers.max(found - subscribers.len());

        let no_class = Spec::default();
        let listed = others.into_iter().chain(subscribers).map(|at| {
            (std::mem::take(&mut rows[at]), specs[at], parents[at].map(|parent| specs[parent]))
        });
        for ((own, mut hosts), spec, parent) in listed.chain([(rest, &no_class, None)]) {
            let own = self.described(own, spec, parent);
            let is_own = own.name.is_some() || search.is_empty();
            hosts.retain(|one| {
                is_own || one.host.is_some_and(|host| host.to_string().contains(&search))
            });
            if tree.plans.is_some() {
                hosts.sort_by(|one, other| other.load_bps.total_cmp(&one.load_bps));
            }
            let hosts = hosts.into_iter().take(limit).map(|host| ClassStatus {
                interface: own.interface.clone(),
                direction: own.direction.clone(),
                name: own.name.clone(),
                depth: own.depth + 1,
                ..host
            });
            let hosts: Vec<_> = hosts.collect();
            all.classes
                .extend((is_own || !hosts.is_empty()).then_some(own).into_iter().chain(hosts));
        }
    }

    /// The figures of the class at an index.
    fn figures(&self, index: u32) -> ClassStatus {
        let (resolved, class) = (&self.link.resolved, &self.view.classes[index as usize]);
        let lane = class.lane(resolved.way);
        let is_awake = !lane.is_asleep();
        ClassStatus {
            rate_bps: is_awake.then(|| bps(&lane.rate).min(resolved.settings.capacity.bps())),
            allowed_bps: is_awake.then(|| bps(&lane.allowed)),
            load_bps: bps(&lane.load),
            added_delay_ms: self.delays.of_class(index),
            flows: self.flows[index as usize],
            bytes: lane.tally(Tally::Bytes),
            waited: lane.tally(Tally::WaitedPackets),
            waited_s: lane.tally(Tally::WaitedMicros) as f64 / 1e6,
            marked: lane.tally(Tally::Marks),
            dropped: lane.tally(Tally::Drops),
            ..ClassStatus::default()
        }
    }

    /// Those with its hosts', and those of each host that has lately sent or received.
    fn with_hosts(&self, index: u32) -> (ClassStatus, Vec<ClassStatus>) {
        let (mut own, mut hosts) = (self.figures(index), Vec::new());
        for index in self.written.writer.hosts(index) {
            let Class { address, used_at, earlier_bytes, .. } = &self.view.classes[index as usize];
            let host = self.figures(index);
            own.add(&host);
            if used_at.get() != 0 && used_at.get() + LISTING_NANOS > system::now().as_nanos() as u64
            {
                let bytes =
                    host.bytes.wrapping_sub(earlier_bytes[self.link.resolved.way as usize].get());
                let address = Key::address_of(address.each_ref().map(Word::get));
                hosts.push(ClassStatus { host: Some(address), bytes, ..host });
            }
        }
        hosts.sort_by_key(|host| host.host);
        (own, hosts)
    }

    fn described(&self, figures: ClassStatus, spec: &Spec, parent: Option<&Spec>) -> ClassStatus {
        let way = self.link.resolved.way;
        ClassStatus {
            interface: self.link.resolved.interface.name.clone(),
            direction: way.to_string(),
            name: Some(spec.name.clone()).filter(|_| *spec != Spec::default()),
            label: spec.label.clone(),
            kind: spec.kind,
            parent: parent.map(|parent| parent.name.clone()),
            depth: spec.depth,
            min_bps: spec.minimum[way as usize].map(Rate::bps),
            max_bps: spec.cap[way as usize].map(Rate::bps),
            weight: self.written.tree.weights(spec)[way as usize],
            exempt: spec.is_exempt,
            ..figures
        }
    }
}
