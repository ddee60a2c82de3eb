//! Cutting each field's values into the ranges that the datapath searches.

use std::net::IpAddr;

use rcp_common::steer::classes::{Field, Rules};

use super::{Surroundings, Tree, values};

/// A range on its way to the memory.
#[derive(Clone, Copy, Default)]
pub struct Draft {
    pub from: u128,
    pub set: [u64; Rules::MAX_NARROW / 64],
    /// The place of its class among [`Tree::all`].
    pub class: Option<u32>,
    pub is_inner: bool,
    pub machine: u64,
}

/// Where each of a field's ranges starts.
pub fn starts(tree: &Tree, field: Field, surroundings: &Surroundings) -> Vec<u128> {
    let known = surroundings.own.iter().chain(surroundings.machines.keys());
    let known = known.map(|&address| values::of_address(address)).map(|one| one..=one);
    let planned = tree.plans.iter().flat_map(|plans| &plans.owners).map(|(range, _)| range.clone());
    let own = planned.chain(known).take_while(|_| field == Field::Address);
    let asked = tree.classes.iter().flat_map(|class| class.filter.get(field));
    let ranges = own.chain(asked.flat_map(|values| values.ranges()));
    let ends = ranges.flat_map(|range| [*range.start(), range.end().wrapping_add(1)]);
    let mut starts: Vec<_> = [0].into_iter().chain(ends).collect();
    starts.sort_unstable();
    starts.dedup();
    starts
}

/// The ranges of a field with these `starts`, for a tree whose classes win in this `order`.
pub fn drafts(
    (tree, order): (&Tree, &[usize]),
    (field, starts): (Field, &[u128]),
    surroundings: &Surroundings,
) -> Vec<Draft> {
    let mut drafts: Vec<_> =
        starts.iter().map(|&from| Draft { from, ..Draft::default() }).collect();
    let within = |range: &values::Range| {
        starts.partition_point(|from| from < range.start())
            ..starts.partition_point(|from| from <= range.end())
    };
    let (is_own, mut bits) = (field == Field::Address, 0..Rules::MAX_NARROW);
    let mut add = |drafts: &mut [Draft], at: usize| {
        let filter = &tree.classes[at].filter;
        let bit = filter.is_narrow().then(|| bits.next()).flatten();
        let ranges =
            filter.get(field).map_or(vec![0..=u128::MAX], |values| values.ranges().collect());
        for place in ranges.iter().filter(|_| bit.is_some() || is_own).flat_map(within) {
            let draft = &mut drafts[place];
            draft.is_inner |= filter.asks(field);
            match bit {
                _ if draft.class.is_some() => {}
                Some(bit) => draft.set[bit / 64] |= 1 << (bit % 64),
                None => draft.class = Some(at as u32),
            }
        }
    };
    let (early, late) = order.split_at(tree.ahead_of_plans(order));
    early.iter().for_each(|&at| add(&mut drafts, at));
    for (range, at) in tree.plans.iter().filter(|_| is_own).flat_map(|plans| &plans.owners) {
        for draft in &mut drafts[within(range)] {
            draft.is_inner = true;
            draft.class.get_or_insert((tree.classes.len() + at) as u32);
        }
    }
    late.iter().for_each(|&at| add(&mut drafts, at));
    if is_own {
        let place =
            |&address: &IpAddr| starts.partition_point(|&from| from < values::of_address(address));
        for (address, &machine) in &surroundings.machines {
            (drafts[place(address)].is_inner, drafts[place(address)].machine) = (true, machine);
        }
        surroundings.own.iter().for_each(|address| drafts[place(address)].is_inner = false);
    }
    drafts
}
