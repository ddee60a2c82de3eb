//! The controllers of a link's classes. Each is a link of its own, whose capacity is what the one above allows it.
//!
//! A tick goes up the tree to count each class's flows, and down to divide the link. The count is all that a class
//! learns by feedback, and the rates follow from the counts at once. So no loop waits for another, and none can make
//! another swing. Only classes with traffic take part.

mod node;

use std::{collections::HashMap, time::Duration};

use rcp_common::steer::{
    Way,
    classes::{Class, Lane, View},
};

use self::node::{Grant, Node, Sample, bit};
use crate::{Controller, Rate, Steer, Steps};

/// Minimums get at most this share of what there is, so that no other connection starves.
const MOST_PROMISED: f64 = 0.95;

/// The classes of one link that are awake.
#[derive(Clone, Debug)]
pub struct Tree {
    /// Those of the memory, and of the rules that `nodes` is in the order of.
    seed: u64,
    epoch: u32,
    /// The first is the link, and each comes after its parent.
    nodes: Vec<Node>,
    /// Where each class is among those.
    places: HashMap<u32, usize>,
}

/// What the link's controller has to know of its classes.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    /// Whether any is awake.
    pub is_busy: bool,
    /// The highest `R` that anything follows.
    pub most_rate: Rate,
    /// The highest that anything follows now. A higher one would only be slow to come down, while the link has a queue.
    pub used_rate: Rate,
}

impl Tree {
    /// The tree of these classes: the `last` one, unless that was of others.
    pub fn of(last: Option<Self>, view: View<'_>) -> Self {
        let seed = view.head.seed.get();
        last.filter(|last| last.seed == seed).unwrap_or_else(|| Self {
            seed,
            epoch: 0,
            nodes: Vec::new(),
            places: HashMap::new(),
        })
    }

    /// Takes in what the classes have counted in the last `elapsed`, and makes the `steps` of their flows what they
    /// are to the link. A flow without a known round trip has the `untimed_rtt`.
    pub fn measure(
        &mut self,
        (view, way): (View<'_>, Way),
        controller: &Controller,
        steps: &mut Steps,
        [elapsed, untimed_rtt]: [Duration; 2],
    ) -> Summary {
        self.renew(view, way, controller);
        let mut sums = vec![Sample::default(); self.nodes.len()];
        let mut counted = [0.0; 2];
        for (at, node) in self.nodes.iter_mut().enumerate().rev() {
            let own = node.read(view.classes[node.index as usize].lane(way), untimed_rtt, elapsed);
            counted = [counted[0] + own.joined, counted[1] + own.released];
            sums[at].add(&own);
            let seen = node.count(&sums[at], controller.settings().gain, elapsed);
            if at > 0 {
                sums[node.parent].add(&seen);
            }
        }
        let root = sums.first().copied().unwrap_or_default();
        steps.joined = (steps.joined - counted[0]).max(0.0) + root.joined;
        let released = (steps.released - counted[1]).max(0.0) + root.released;
        steps.released_bps *= (released / steps.released).min(1.0);
        steps.released = released;
        let [most_rate, used_rate] = [root.most_level, root.used_level].map(Rate::from_bps);
        Summary { is_busy: self.nodes.len() > 1, most_rate, used_rate }
    }

    /// Divides the link, which may be `is_full`. Returns by what factor the highest share lies above the link's `R`.
    pub fn publish(
        &mut self,
        (view, way): (View<'_>, Way),
        controller: &Controller,
        is_full: bool,
        now: Duration,
    ) -> f64 {
        let Some(root) = self.nodes.first() else { return 1.0 };
        let (target, extra) = (controller.offered_target().bps(), &controller.settings().extra);
        let link = Grant {
            level: target / controller.flows(),
            most: target,
            kept_share: (MOST_PROMISED * target / root.promised()).min(1.0),
            ..Grant::default()
        };
        let has_rivals = is_full && self.has_rivals();
        let may_drop = extra.steer() == Steer::On;

        let mut highest = link.level;
        for at in 0..self.nodes.len() {
            let above = if at == 0 { link } else { self.nodes[self.nodes[at].parent].grant };
            let node = &mut self.nodes[at];
            let class = &view.classes[node.index as usize];
            node.divide(above, class.lane(way), at == 0, now);
            highest = highest.max(node.share());
        }
        let is_guaranteed = |node: &Node| node.grant.state & Lane::GUARANTEED != 0;
        let has_guarantee = self.nodes.iter().any(|node| node.is_party() && is_guaranteed(node));
        for node in &self.nodes {
            // What arrives has taken the line, and may be a call. So that is dropped only for the operator's weights.
            let is_rivalled =
                has_rivals && !is_guaranteed(node) && (way == Way::Out || node.grant.is_weighted);
            let rivalry = bit(is_rivalled, Lane::RIVALLED)
                | bit(has_guarantee && !is_guaranteed(node), Lane::YIELDS);
            let class = &view.classes[node.index as usize];
            let state = if may_drop { node.grant.state | rivalry } else { 0 };
            node.publish(class.lane(way), state | Lane::AWAKE, self.nodes.len() > 1);
            if class.host.get() != 0 && node.load() > 0.0 {
                class.used_at.set(now.as_nanos() as u64);
            }
        }
        highest / link.level
    }

    /// Whether one class's excess could take what another is to have.
    pub fn has_rivals(&self) -> bool {
        self.nodes.iter().filter(|node| node.is_party()).count() > 1
            && self.nodes.iter().any(Node::has_claim)
    }

    /// Lets the silent classes sleep, follows new rules, and takes in the classes that have woken.
    fn renew(&mut self, view: View<'_>, way: Way, controller: &Controller) {
        let epoch = view.head.epoch.get();
        if epoch != self.epoch || self.nodes.iter().skip(1).any(Node::is_silent) {
            self.epoch = epoch;
            self.places.clear();
            let mut old: HashMap<_, _> = self.nodes.drain(..).map(|one| (one.index, one)).collect();
            let mut awake: Vec<_> =
                old.values().filter(|one| !one.is_silent()).map(|one| one.index).collect();
            awake.sort_unstable();
            for index in awake {
                self.add(index, (view, way), controller, &mut old);
            }
            old.values()
                .for_each(|one| one.put_to_sleep(view.classes[one.index as usize].lane(way)));
        }
        let keepers = view.classes.iter().take(view.head.used.get().div_ceil(u64::BITS) as usize);
        for (first, keeper) in (0..).step_by(u64::BITS as usize).zip(keepers) {
            let woken = keeper.lane(way).woken.get();
            if woken != 0 {
                keeper.lane(way).woken.set(0);
                for bit in (0..u64::BITS).filter(|bit| woken >> bit & 1 != 0) {
                    self.add(first + bit, (view, way), controller, &mut HashMap::new());
                }
            }
        }
    }

    /// Gives a class and those above it their nodes, which may be `old` ones.
    fn add(
        &mut self,
        index: u32,
        (view, way): (View<'_>, Way),
        controller: &Controller,
        old: &mut HashMap<u32, Node>,
    ) {
        let class = |index: u32| view.classes.get(index as usize);
        let above = |&index: &u32| class(index).filter(|_| index != 0).map(|one| one.parent.get());
        // While the rules are being written, the parents may form a circle.
        let line: Vec<_> =
            std::iter::successors(Some(index), above).take(Class::MAX_DEPTH + 2).collect();
        if line.last() != Some(&0) {
            return class(index).into_iter().for_each(|one| one.lane(way).state.set(0));
        }
        let mut parent = 0;
        for &index in line.iter().rev() {
            parent = *self.places.entry(index).or_insert_with(|| {
                let class = &view.classes[index as usize];
                let new = || Node::new(index, class.lane(way), controller.mean_rtt());
                let mut node = old.remove(&index).unwrap_or_else(new);
                node.settle(parent, class, way);
                self.nodes.push(node);
                self.nodes.len() - 1
            });
        }
    }
}
