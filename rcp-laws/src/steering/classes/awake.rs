//! Which classes have a controller. The work for one that wakes or sleeps does not depend on how many there are.

use std::{collections::BTreeMap, time::Duration};

use rcp_common::steer::{
    Way,
    classes::{Class, View},
};

use super::node::Node;

#[derive(Clone, Debug, Default)]
pub struct Awake {
    /// That of the rules whose order `nodes` has.
    epoch: u32,
    /// The first is the link, and each comes after its parent.
    pub nodes: Vec<Node>,
    /// Where each class is among those.
    places: Vec<Option<u32>>,
}

impl Awake {
    /// Lets the silent classes sleep, follows new rules, and takes in the classes that have woken with this round trip.
    pub fn renew(&mut self, (view, way): (View<'_>, Way), rtt: Duration) {
        self.places.resize(view.classes.len(), None);
        if self.nodes.iter().skip(1).any(Node::is_silent) {
            self.remove_silent(view, way);
        }
        let epoch = view.head.epoch.get();
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            self.places.fill(None);
            let mut old: BTreeMap<_, _> =
                self.nodes.drain(..).map(|one| (one.index, one)).collect();
            for index in old.keys().copied().collect::<Vec<_>>() {
                self.add(index, (view, way), rtt, &mut old);
            }
        }
        let keepers = view.classes.iter().take(view.head.used.get().div_ceil(u64::BITS) as usize);
        for (first, keeper) in (0..).step_by(u64::BITS as usize).zip(keepers) {
            let woken = keeper.lane(way).woken.get();
            if woken != 0 {
                keeper.lane(way).woken.set(0);
                for bit in (0..u64::BITS).filter(|bit| woken >> bit & 1 != 0) {
                    self.add(first + bit, (view, way), rtt, &mut BTreeMap::new());
                }
            }
        }
    }

    /// A class is silent only if all beneath it are.
    fn remove_silent(&mut self, view: View<'_>, way: Way) {
        let (places, mut moved, mut kept) = (&mut self.places, Vec::new(), 0);
        self.nodes.retain_mut(|node| {
            let stays = !node.is_silent();
            moved.push(kept as usize);
            node.parent = moved[node.parent];
            places[node.index as usize] = stays.then_some(kept);
            kept += u32::from(stays);
            if !stays {
                node.put_to_sleep(view.classes[node.index as usize].lane(way));
            }
            stays
        });
    }

    /// Gives a class and those above it their nodes, which may be `old` ones.
    fn add(
        &mut self,
        index: u32,
        (view, way): (View<'_>, Way),
        rtt: Duration,
        old: &mut BTreeMap<u32, Node>,
    ) {
        let class = |index: u32| view.classes.get(index as usize);
        let above = |&index: &u32| class(index).filter(|_| index != 0).map(|one| one.parent.get());
        // While the rules are being written, the parents may form a circle.
        let line: Vec<_> =
            std::iter::successors(Some(index), above).take(Class::MAX_LEVELS + 2).collect();
        if line.last() != Some(&0) {
            return class(index).into_iter().for_each(|one| one.lane(way).state.set(0));
        }
        let mut parent = 0;
        for &index in line.iter().rev() {
            parent = *self.places[index as usize].get_or_insert_with(|| {
                let class = &view.classes[index as usize];
                let mut node =
                    old.remove(&index).unwrap_or_else(|| Node::new(index, class.lane(way), rtt));
                node.settle(parent as usize, class, way);
                self.nodes.push(node);
                self.nodes.len() as u32 - 1
            });
        }
    }
}
