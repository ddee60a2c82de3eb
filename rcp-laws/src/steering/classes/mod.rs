//! The controllers of a link's classes. Each is a link of its own, whose capacity is what the one above allows it.
//!
//! A tick goes up the tree to count each class's flows, and down to divide the link. The count is all that a class
//! learns by feedback, and the rates follow from the counts at once. So no loop waits for another, and none can make
//! another swing. Only classes with traffic take part.

mod awake;
mod node;

use std::time::Duration;

use rcp_common::steer::{
    Way,
    classes::{Lane, View},
};

use self::{
    awake::Awake,
    node::{Grant, Node, Sample, bit},
};
use crate::{Controller, Rate, Steer, Steps, class_rates::MOST_PROMISED};

/// A tree lets the link's ticks pass until it has had this long for each class that is awake. That bounds its CPU time.
const TIME_PER_CLASS: Duration = Duration::from_micros(6);

/// The classes of one link that are awake.
#[derive(Clone, Debug, Default)]
pub struct Tree {
    /// That of the memory.
    seed: u64,
    awake: Awake,
    /// The time since its last tick, and what that has found.
    elapsed: Duration,
    summary: Summary,
    has_rivals: bool,
    lift: f64,
    /// What each class's members have counted, during a tick.
    sums: Vec<Sample>,
}

/// What the link's controller has to know of its classes.
#[derive(Clone, Copy, Debug, Default)]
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
            lift: 1.0,
            ..Self::default()
        })
    }

    /// Takes in what the classes have counted in the last `elapsed`. Of the link's `steps`, the weight that the classes'
    /// flows have `counted` as joined and released becomes what those are to the link. A flow without a known round trip
    /// has the `untimed_rtt`.
    pub fn measure(
        &mut self,
        (view, way): (View<'_>, Way),
        controller: &Controller,
        (steps, counted): (&mut Steps, [f64; 2]),
        [elapsed, untimed_rtt]: [Duration; 2],
    ) -> Summary {
        self.elapsed += elapsed;
        let mut root = Sample::default();
        if self.elapsed >= TIME_PER_CLASS * self.awake.nodes.len() as u32 {
            self.awake.renew((view, way), controller.mean_rtt());
            root = self.count((view, way), controller, untimed_rtt);
        }
        steps.joined = (steps.joined - counted[0]).max(0.0) + root.joined;
        let released = (steps.released - counted[1]).max(0.0) + root.released;
        steps.released_bps *= (released / steps.released).min(1.0);
        steps.released = released;
        self.summary
    }

    /// Goes up the tree, and returns what the link has counted.
    fn count(
        &mut self,
        (view, way): (View<'_>, Way),
        controller: &Controller,
        untimed_rtt: Duration,
    ) -> Sample {
        let (nodes, sums) = (&mut self.awake.nodes, &mut self.sums);
        let [elapsed_s, untimed_s] =
            [std::mem::take(&mut self.elapsed), untimed_rtt].map(|time| time.as_secs_f64());
        sums.clear();
        sums.resize(nodes.len(), Sample::default());
        for (at, node) in nodes.iter_mut().enumerate().rev() {
            let lane = view.classes[node.index as usize].lane(way);
            sums[at].add(&node.read(lane, untimed_s, elapsed_s));
            let seen =
                node.count(&sums[at], (controller.settings().gain, controller.rules()), elapsed_s);
            if at > 0 {
                sums[node.parent].add(&seen);
            }
        }
        let root = sums.first().copied().unwrap_or_default();
        let [most_rate, used_rate] = [root.most_level, root.used_level].map(Rate::from_bps);
        self.summary = Summary { is_busy: nodes.len() > 1, most_rate, used_rate };
        self.has_rivals = nodes.iter().filter(|node| node.is_party()).nth(1).is_some()
            && nodes.iter().any(Node::has_claim);
        root
    }

    /// Divides the link, which may be `is_full`. Returns by what factor the highest share lies above the link's `R`.
    pub fn publish(
        &mut self,
        (view, way): (View<'_>, Way),
        controller: &Controller,
        is_full: bool,
        now: Duration,
    ) -> f64 {
        let nodes = &mut self.awake.nodes;
        let Some(root) = nodes.first() else { return 1.0 };
        if !self.elapsed.is_zero() {
            return self.lift;
        }
        let (target, extra) = (controller.offered_target().bps(), &controller.settings().extra);
        let link = Grant {
            level: target / controller.flows(),
            most: target,
            kept_share: (MOST_PROMISED * target / root.promised()).min(1.0),
            ..Grant::default()
        };
        let has_rivals = is_full && self.has_rivals;
        let may_drop = extra.steer() == Steer::On;

        let (mut highest, now_ns) = (link.level, now.as_nanos() as u64);
        for at in 0..nodes.len() {
            let above = if at == 0 { link } else { nodes[nodes[at].parent].grant };
            let node = &mut nodes[at];
            let class = &view.classes[node.index as usize];
            node.divide(above, class.lane(way), at == 0, now_ns);
            highest = highest.max(node.share());
        }
        let is_guaranteed = |node: &Node| node.grant.state & Lane::GUARANTEED != 0;
        let has_guarantee = nodes.iter().any(|node| node.is_party() && is_guaranteed(node));
        for node in &*nodes {
            // What arrives has taken the line, and may be a call. So that is dropped only for the operator's weights.
            let is_rivalled =
                has_rivals && !is_guaranteed(node) && (way == Way::Out || node.grant.is_weighted);
            let rivalry = bit(is_rivalled, Lane::RIVALLED)
                | bit(has_guarantee && !is_guaranteed(node), Lane::YIELDS);
            let class = &view.classes[node.index as usize];
            let state = if may_drop { node.grant.state | rivalry } else { 0 };
            node.publish(class.lane(way), state | Lane::AWAKE, nodes.len() > 1);
            if class.host.get() != 0 && node.load() > 0.0 {
                class.used_at.set(now_ns);
            }
        }
        self.lift = highest / link.level;
        self.lift
    }

    /// Whether one class's excess could take what another is to have.
    pub fn has_rivals(&self) -> bool {
        self.has_rivals
    }
}
