//! Putting a [`Tree`] into the memory that the datapath and the controllers read, while they do.

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
    sync::atomic::{Ordering, fence},
};

use rcp_common::steer::{
    Pace, Way,
    classes::{Class, Field, Head, Lane, Member, Range, Rules, View},
};
use rcp_laws::{Rate, Share};

use super::{Spec, Tree, values};

/// All divided classes together have room for so many hosts, or for one in [`FLOWS_PER_HOST`] of the table's flows if that
/// is less. Each has room for [`MIN_HOSTS`].
const HOSTS: u32 = 4096;
const FLOWS_PER_HOST: u32 = 16;
const MIN_HOSTS: u32 = 64;
/// Reloads can add this share of the classes and ranges, and so many, before the programs have to be replaced.
const SPARE_PARTS: usize = 4;
const SPARE: usize = 256;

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

/// It gives each name one index for good, so that no flow and no controller takes one class for another.
#[derive(Clone, Debug)]
pub struct Writer {
    flows: u32,
    /// The link itself has the empty name.
    indices: HashMap<String, u32>,
    /// The first class of a divided class's hosts, and how many they are.
    hosts: HashMap<u32, (u32, u32)>,
    used: u32,
}

/// A range on its way to the memory.
#[derive(Clone, Copy, Default)]
struct Draft {
    from: u128,
    set: [u64; Rules::MAX_NARROW / 64],
    class: Option<u32>,
    is_inner: bool,
    machine: u64,
}

impl Writer {
    /// One for fresh memory, beside a table of so many `flows`.
    pub fn new(flows: u32) -> Self {
        Self { flows, indices: [(String::new(), 0)].into(), hosts: HashMap::new(), used: 1 }
    }

    /// The memory that a tree is to have.
    pub fn room_for(flows: u32, tree: &Tree, surroundings: &Surroundings) -> Room {
        let mut writer = Self::new(flows);
        let indices = writer.place(tree);
        let ranges: usize = drafts(tree, &indices, surroundings).iter().map(Vec::len).sum();
        let spacious = |count: usize| (count + count / SPARE_PARTS + SPARE) as u32;
        Room { classes: spacious(writer.used as usize), ranges: 2 * spacious(ranges), flows }
    }

    /// The index of a class that it has written.
    pub(crate) fn index(&self, name: &str) -> Option<u32> {
        self.indices.get(name).copied()
    }

    /// The indices that the hosts of the class with this index have had.
    pub(crate) fn hosts(&self, index: u32) -> std::ops::Range<u32> {
        self.hosts.get(&index).map_or(0..0, |&(first, count)| first..first + count)
    }

    /// Gives each class an index, and returns those.
    fn place(&mut self, tree: &Tree) -> Vec<u32> {
        let index = |class: &Spec| {
            *self.indices.entry(class.name.clone()).or_insert_with(|| {
                self.used += 1;
                self.used - 1
            })
        };
        let indices: Vec<_> = tree.classes.iter().map(index).collect();
        let divided = tree.classes.iter().zip(&indices).filter(|(one, _)| one.share == Share::Host);
        let root = (tree.divides != [false; 2]).then_some(0);
        let divided: Vec<_> = divided.map(|(_, &index)| index).chain(root).collect();
        let all = HOSTS.min(self.flows / FLOWS_PER_HOST);
        let count = (all / divided.len().max(1) as u32).max(MIN_HOSTS);
        for index in divided {
            self.hosts.entry(index).or_insert_with(|| {
                self.used += count;
                (self.used - count, count)
            });
        }
        indices
    }

    /// Puts a tree in force. Returns whether the memory has had room for it, and otherwise changes nothing.
    pub fn write(&mut self, view: View<'_>, tree: &Tree, surroundings: &Surroundings) -> bool {
        let mut next = self.clone();
        let indices = next.place(tree);
        let (drafts, half) = (drafts(tree, &indices, surroundings), view.ranges.len() / 2);
        if next.used as usize > view.classes.len()
            || drafts.iter().map(Vec::len).sum::<usize>() > half
        {
            return false;
        }
        *self = next;
        self.write_class(view, (0, 0), &Spec::default(), tree.divides);
        for ((class, &index), parent) in tree.classes.iter().zip(&indices).zip(tree.parents()) {
            let parent = parent.map_or(0, |parent| indices[parent]);
            self.write_class(view, (index, parent), class, [class.share == Share::Host; 2]);
        }

        let epoch = view.head.epoch.get().checked_add(1).unwrap_or(2);
        let (rules, mut start) = (&view.head.rules[epoch as usize % 2], epoch as usize % 2 * half);
        let narrow =
            tree.precedence().into_iter().filter(|&at| tree.classes[at].filter.is_narrow());
        rules.narrow.iter().zip(narrow).for_each(|(word, at)| word.set(indices[at]));
        let needs_addresses = tree.needs_addresses();
        for (span, drafts) in rules.spans.iter().zip(drafts) {
            span.start.set(start as u32);
            span.len.set(drafts.len() as u32);
            for (range, draft) in view.ranges[start..].iter().zip(&drafts) {
                range.from[0].set((draft.from >> u64::BITS) as u64);
                range.from[1].set(draft.from as u64);
                range.set.iter().zip(draft.set).for_each(|(word, bits)| word.set(bits));
                range.class.set(draft.class.unwrap_or(0));
                range.may_hide.set((needs_addresses && !draft.is_inner).into());
                range.machine.set(draft.machine);
            }
            start += drafts.len();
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
        spec: &Spec,
        divides: [bool; 2],
    ) {
        write_limits(view, (index, parent), spec, [spec.weight; 2]);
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
    class.is_exempt.set(spec.is_exempt.into());
    let pace = |rate: Option<Rate>| rate.map(|rate| Pace::of((rate.bps() / 8.0) as u64));
    for way in Way::BOTH {
        let (lane, above, cap) = (class.lane(way), above.lane(way), spec.cap[way as usize]);
        let highest = if index == 0 { Pace::of(u64::MAX) } else { Pace::load(&above.ceiling) };
        pace(cap).map_or(highest, |cap| cap.min(highest)).store(&lane.ceiling);
        pace(spec.minimum[way as usize]).unwrap_or_default().store(&lane.minimum);
        lane.weight.set(weights[way as usize].map_or(0, f64::to_bits));
        lane.cost.set(cap.map_or(0, |cap| cap.time_for(Lane::COST_BYTES as f64).as_nanos() as u64));
        lane.capped_above.set(above.capped.get());
        lane.capped.set(if cap.is_some() { index } else { above.capped.get() });
    }
}

/// The ranges of each field, for classes with these `indices`.
fn drafts(
    tree: &Tree,
    indices: &[u32],
    surroundings: &Surroundings,
) -> [Vec<Draft>; Field::ALL.len()] {
    let order = tree.precedence();
    Field::ALL.map(|field| {
        let is_own = field == Field::Address;
        let known = surroundings.own.iter().chain(surroundings.machines.keys()).filter(|_| is_own);
        let known = known.map(|&address| values::of_address(address)).map(|one| one..=one);
        let asked = tree
            .classes
            .iter()
            .flat_map(|class| class.filter.get(field))
            .flat_map(|values| values.ranges());
        let ends =
            asked.chain(known).flat_map(|range| [*range.start(), range.end().wrapping_add(1)]);
        let mut starts: Vec<_> = ends.chain([0]).collect();
        starts.sort_unstable();
        starts.dedup();
        let mut drafts: Vec<_> =
            starts.iter().map(|&from| Draft { from, ..Draft::default() }).collect();
        let within = |range: values::Range| {
            starts.partition_point(|from| from < range.start())
                ..starts.partition_point(|from| from <= range.end())
        };

        let mut bits = 0..Rules::MAX_NARROW;
        for &at in &order {
            let filter = &tree.classes[at].filter;
            let bit = filter.is_narrow().then(|| bits.next()).flatten();
            if bit.is_none() && !is_own {
                continue;
            }
            let ranges =
                filter.get(field).map_or(vec![0..=u128::MAX], |values| values.ranges().collect());
            for place in ranges.into_iter().flat_map(within) {
                let draft = &mut drafts[place];
                draft.is_inner |= filter.asks(field);
                match bit {
                    _ if draft.class.is_some() => {}
                    Some(bit) => draft.set[bit / 64] |= 1 << (bit % 64),
                    None => draft.class = Some(indices[at]),
                }
            }
        }
        if is_own {
            let place = |&address: &IpAddr| {
                starts.partition_point(|&from| from < values::of_address(address))
            };
            for (address, &machine) in &surroundings.machines {
                (drafts[place(address)].is_inner, drafts[place(address)].machine) = (true, machine);
            }
            surroundings.own.iter().for_each(|address| drafts[place(address)].is_inner = false);
        }
        drafts
    })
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
