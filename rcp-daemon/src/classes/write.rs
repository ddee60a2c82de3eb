//! Putting a [`Tree`] into the memory that the datapath and the controllers read, while they do.

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
    sync::atomic::{Ordering, fence},
    time::Duration,
};

use rcp_common::steer::{
    Pace, Way,
    classes::{Class, Field, Head, Lane, Member, Range, View},
};
use rcp_laws::{Rate, Share};

use super::{Kind, Spec, Tree, ranges};

/// All divided classes together have room for so many hosts, or for one in [`FLOWS_PER_HOST`] of the table's flows if that
/// is less. Each has room for [`MIN_HOSTS`].
const HOSTS: u32 = 4096;
const FLOWS_PER_HOST: u32 = 16;
const MIN_HOSTS: u32 = 64;
/// Reloads can add this share of the classes and ranges, and so many, before the programs have to be replaced.
const SPARE_PARTS: usize = 4;
const SPARE: usize = 256;
/// A cap is charged about this often, within these bounds. A slower one is charged for each packet.
const BATCH_TIME: Duration = Duration::from_micros(250);
const LEAST_BATCH_BYTES: u64 = 1 << 12;
const MOST_BATCH_BYTES: u64 = 1 << 17;

/// What the router's kernel knows of the addresses on its side.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Surroundings {
    /// The router's own, behind which a NAT may hide anyone.
    pub own: Vec<IpAddr>,
    /// Those of the machines that have several, each with a number for its machine that is not 0.
    pub machines: BTreeMap<IpAddr, u64>,
}

/// The sizes of the arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Room {
    /// The classes, with those of hosts.
    pub classes: u32,
    /// The ranges of both sets of rules.
    pub ranges: u32,
    /// The table's flows.
    pub flows: u32,
}

/// A class keeps its index for as long as it is there, so that no flow and no controller takes one class for another.
#[derive(Debug)]
pub struct Writer {
    flows: u32,
    /// By [`key`]. The link itself has the empty name.
    indices: HashMap<String, u32>,
    /// Those of the tree in force, in the order of [`Tree::all`].
    placed: Vec<u32>,
    /// Those of the classes that have gone.
    vacant: Vec<u32>,
    /// The first class of a divided class's hosts, and how many they are.
    hosts: HashMap<u32, (u32, u32)>,
    used: u32,
}

/// A class, a site and a subscriber may have one name.
fn key(tree: &Tree, at: usize, spec: &Spec) -> String {
    match spec.kind {
        _ if at < tree.classes.len() => spec.name.clone(),
        kind => format!("\0{}{}", kind as u8, spec.name),
    }
}

/// The places of the classes that are divided among hosts, where none is the link's. Each has room for so many.
fn divided(tree: &Tree, flows: u32) -> (Vec<Option<usize>>, u32) {
    let classes = tree.classes.iter().enumerate().filter(|(_, one)| one.share == Share::Host);
    let link = (tree.divided_ways() != [false; 2]).then_some(None);
    let divided: Vec<_> = classes.map(|(at, _)| Some(at)).chain(link).collect();
    let count = HOSTS.min(flows / FLOWS_PER_HOST) / divided.len().max(1) as u32;
    (divided, count.max(MIN_HOSTS))
}

impl Writer {
    /// One for fresh memory, beside a table of so many `flows`.
    pub fn new(flows: u32) -> Self {
        let (placed, vacant, hosts) = Default::default();
        Self { flows, indices: [(String::new(), 0)].into(), placed, vacant, hosts, used: 1 }
    }

    /// The memory that a tree is to have.
    pub fn room_for(flows: u32, tree: &Tree, surroundings: &Surroundings) -> Room {
        let (divided, hosts) = divided(tree, flows);
        let classes = 1 + tree.all().count() + divided.len() * hosts as usize;
        let ranges = Field::ALL.map(|field| ranges::starts(tree, field, surroundings).len());
        let spacious = |count: usize| (count + count / SPARE_PARTS + SPARE) as u32;
        Room { classes: spacious(classes), ranges: 2 * spacious(ranges.iter().sum()), flows }
    }

    /// The index of a file's class that it has written.
    pub(crate) fn index(&self, name: &str) -> Option<u32> {
        self.indices.get(name).copied()
    }

    /// The indices of [`Tree::all`].
    pub(crate) fn placed(&self) -> &[u32] {
        &self.placed
    }

    /// The indices that the hosts of the class with this index have had.
    pub(crate) fn hosts(&self, index: u32) -> std::ops::Range<u32> {
        self.hosts.get(&index).map_or(0..0, |&(first, count)| first..first + count)
    }

    /// Gives each class an index, if there is room for all.
    fn place(&mut self, view: View<'_>, tree: &Tree) -> Option<()> {
        let keys: Vec<_> = tree.all().enumerate().map(|(at, spec)| key(tree, at, spec)).collect();
        let lanes = |index: u32| Way::BOTH.map(|way| view.classes[index as usize].lane(way));
        // A class that went before the last change has no flow, and once it sleeps no controller.
        let (mut free, mut vacant): (Vec<_>, Vec<_>) =
            self.vacant.iter().partition(|&&index| lanes(index).into_iter().all(Lane::is_asleep));
        let (mut used, mut recycled) = (self.used, Vec::new());
        let mut fresh = |count| {
            used += count;
            used - count
        };
        let mut index = |key| {
            let old = self.indices.get(key).copied();
            old.or_else(|| free.pop().inspect(|&index| recycled.push(index)))
                .unwrap_or_else(|| fresh(1))
        };
        let placed: Vec<_> = keys.iter().map(&mut index).collect();
        let ((divided, count), mut hosts) = (divided(tree, self.flows), self.hosts.clone());
        for index in divided.into_iter().map(|at| at.map_or(0, |at| placed[at])) {
            hosts.entry(index).or_insert_with(|| (fresh(count), count));
        }
        (used as usize <= view.classes.len()).then_some(())?;

        recycled.into_iter().flat_map(lanes).for_each(Lane::clear);
        let mut stays = vec![false; used as usize];
        placed.iter().for_each(|&index| stays[index as usize] = true);
        vacant.extend(free);
        // The counts of a divided class's hosts would go to its successor.
        vacant.extend(
            self.placed.iter().filter(|&&old| !stays[old as usize] && !hosts.contains_key(&old)),
        );
        self.indices
            .retain(|_, index| *index == 0 || stays[*index as usize] || hosts.contains_key(index));
        self.indices.extend(keys.into_iter().zip(placed.iter().copied()));
        (self.placed, self.vacant, self.hosts, self.used) = (placed, vacant, hosts, used);
        Some(())
    }

    /// Puts a tree in force. Returns whether the memory has had room for it, and otherwise changes nothing.
    pub fn write(&mut self, view: View<'_>, tree: &Tree, surroundings: &Surroundings) -> bool {
        let starts = Field::ALL.map(|field| ranges::starts(tree, field, surroundings));
        let half = view.ranges.len() / 2;
        if starts.iter().map(Vec::len).sum::<usize>() > half || self.place(view, tree).is_none() {
            return false;
        }
        self.write_class(view, (0, 0), (&Spec::default(), [None; 2]), tree.divided_ways());
        for ((spec, &index), parent) in tree.all().zip(&self.placed).zip(tree.all_parents()) {
            let parent = parent.map_or(0, |parent| self.placed[parent]);
            let divides = [spec.share == Share::Host; 2];
            self.write_class(view, (index, parent), (spec, tree.weights(spec)), divides);
        }

        let (epoch, order) = (view.head.epoch.get().checked_add(1).unwrap_or(2), tree.precedence());
        let (rules, mut start) = (&view.head.rules[epoch as usize % 2], epoch as usize % 2 * half);
        let narrow = order.iter().filter(|&&at| tree.classes[at].filter.is_narrow());
        rules.narrow.iter().zip(narrow).for_each(|(word, &at)| word.set(self.placed[at]));
        let needs_addresses = tree.needs_addresses();
        for ((span, field), starts) in rules.spans.iter().zip(Field::ALL).zip(&starts) {
            span.start.set(start as u32);
            span.len.set(starts.len() as u32);
            let drafts = ranges::drafts((tree, &order), (field, starts), surroundings);
            for (range, draft) in view.ranges[start..].iter().zip(drafts) {
                range.from[0].set((draft.from >> u64::BITS) as u64);
                range.from[1].set(draft.from as u64);
                range.set.iter().zip(draft.set).for_each(|(word, bits)| word.set(bits));
                range.class.set(draft.class.map_or(0, |at| self.placed[at as usize]));
                range.may_hide.set((needs_addresses && !draft.is_inner).into());
                range.machine.set(draft.machine);
            }
            start += starts.len();
        }
        view.head.used.set(self.used);
        fence(Ordering::Release);
        view.head.epoch.set(epoch);
        true
    }

    /// Its parent has been written. It `divides` some ways among hosts.
    fn write_class(
        &self,
        view: View<'_>,
        (index, parent): (u32, u32),
        (spec, weights): (&Spec, [Option<f64>; 2]),
        divides: [bool; 2],
    ) {
        write_limits(view, (index, parent), spec, weights);
        let (class, hosts) = (&view.classes[index as usize], self.hosts(index));
        let (host, weights) = (Spec::default(), divides.map(|divides| divides.then_some(1.0)));
        hosts.clone().for_each(|own| write_limits(view, (own, index), &host, weights));
        class.first_host.set(hosts.start);
        class.hosts.set(if divides == [false; 2] { 0 } else { hosts.len() as u32 });
    }
}

fn write_limits(
    view: View<'_>,
    (index, parent): (u32, u32),
    spec: &Spec,
    weights: [Option<f64>; 2],
) {
    let [class, above] = [index, parent].map(|at| &view.classes[at as usize]);
    class.parent.set(parent);
    let pace = |rate: Option<Rate>| rate.map(|rate| Pace::of((rate.bps() / 8.0) as u64));
    for way in Way::BOTH {
        let (lane, above, cap) = (class.lane(way), above.lane(way), spec.cap[way as usize]);
        let highest = if index == 0 { Pace::of(u64::MAX) } else { Pace::load(&above.ceiling) };
        pace(cap).map_or(highest, |cap| cap.min(highest)).store(&lane.ceiling);
        pace(spec.minimum[way as usize]).unwrap_or_default().store(&lane.minimum);
        lane.weight.set(weights[way as usize].map_or(0, |weight| (weight as f32).to_bits()));
        lane.is_exempt.set(spec.is_exempt.into());
        lane.is_site.set((spec.kind == Kind::Site).into());
        lane.cost.set(cap.map_or(0, |cap| cap.time_for(Lane::COST_BYTES as f64).as_nanos() as u64));
        lane.capped_above.set(above.capped.get());
        lane.capped.set(if cap.is_some() { index } else { above.capped.get() });
        let most = if above.capped.get() == 0 { u8::MAX } else { above.batch_bits.get() };
        lane.batch_bits_above.set(above.batch_bits.get());
        lane.batch_bits.set(cap.map_or(above.batch_bits.get(), |cap| batch_bits(cap).min(most)));
    }
}

/// See [`Lane::batch_bits`].
fn batch_bits(cap: Rate) -> u8 {
    let bytes = cap.bytes_in(BATCH_TIME) as u64;
    if bytes < LEAST_BATCH_BYTES { 0 } else { bytes.min(MOST_BATCH_BYTES).ilog2() as u8 }
}

/// Classes in this process's own memory, as the simulator has them.
#[derive(Debug)]
pub struct Detached {
    head: Head,
    classes: Vec<Class>,
    ranges: Vec<Range>,
    members: Vec<Member>,
}

impl Detached {
    /// Those of a tree, beside a table of so many `flows`.
    pub fn new(tree: &Tree, flows: u32) -> Self {
        fn fresh<T: Default>(count: u32) -> Vec<T> {
            (0..count).map(|_| T::default()).collect()
        }
        let surroundings = Surroundings::default();
        let Room { classes, ranges, flows } = Writer::room_for(flows, tree, &surroundings);
        let own = Self {
            head: Head::default(),
            classes: fresh(classes),
            ranges: fresh(ranges),
            members: fresh(flows),
        };
        Writer::new(flows).write(own.view(), tree, &surroundings);
        own
    }

    /// What the datapath and the controllers see.
    pub fn view(&self) -> View<'_> {
        View::new(&self.head, &self.classes, &self.ranges, &self.members)
    }
}
