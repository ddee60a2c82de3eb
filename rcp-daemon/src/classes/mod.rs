//! Classes as an operator writes them, and as the datapath needs them. `docs/classes.md` lists their keys.

mod check;
mod filter;
mod plans;
mod preset;
mod ranges;
mod read;
#[cfg(test)]
mod tests;
mod values;
mod write;

use std::ops::Range;

use ipnet::IpNet;
use rcp_common::steer::{Way, classes::Field};
use rcp_laws::{Preset, Rate, Share};
use serde::{Deserialize, Serialize};

pub use self::{
    filter::Connection,
    plans::{Files, MAX_SUBSCRIBERS, Plans},
    read::{Table, read, read_rates},
    values::{dscp, mark, prefix, protocol},
    write::{Detached, Room, Surroundings, Writer},
};
use self::{filter::Filter, values::Values};

/// What `--exempt` calls its class.
const EXEMPT: &str = "--exempt";

/// Classes, each before those beneath it. Of two beneath the same one, the first wins.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tree {
    /// In that order.
    pub classes: Vec<Spec>,
    /// For each way, whether the flows in no class are divided among hosts.
    divides: [bool; 2],
    /// The subscribers and their sites, which lie beside those classes.
    pub plans: Option<Plans>,
}

/// What a class stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// A set of flows.
    #[default]
    Class,
    /// A line further on, whose rates are its caps.
    Site,
    /// A circuit with a plan.
    Subscriber,
}

/// One class.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spec {
    /// No other of its file has it.
    pub name: String,
    /// A subscriber's name for people.
    pub label: Option<String>,
    /// What it stands for.
    pub kind: Kind,
    /// How many classes lie above it.
    pub depth: usize,
    /// Its own, or that of a class above it.
    pub interface: Option<String>,
    /// What it and all those ask of a flow.
    filter: Filter,
    /// Whether it takes no flows but those of the classes beneath it.
    is_group: bool,
    /// What it gets if it asks, for each way.
    pub minimum: [Option<Rate>; 2],
    /// The most that it gets, for each way.
    pub cap: [Option<Rate>; 2],
    /// Without one, its members compete as themselves.
    pub weight: Option<f64>,
    /// Among whom it is divided.
    pub share: Share,
    /// Whether its flows do not cross the line.
    pub is_exempt: bool,
    /// Where its file has its table, and its minimums.
    span: Range<usize>,
    minimum_spans: [Range<usize>; 2],
}

/// What the classes of an interface take from one of its links that steer.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Line {
    /// Its direction.
    pub way: Way,
    /// Its rate.
    pub capacity: Rate,
    /// Its key `share`.
    pub share: Share,
    /// Its key `classes`.
    pub preset: Preset,
}

/// What the keys of a way end in.
pub(crate) const fn suffix(way: Way) -> &'static str {
    if matches!(way, Way::In) { "down" } else { "up" }
}

impl Tree {
    /// One of nothing but plans.
    pub fn of(plans: Plans) -> Self {
        Self { plans: Some(plans), ..Self::default() }
    }

    /// Puts a class for `--exempt` ahead of all others.
    pub(crate) fn exempt(&mut self, prefixes: &[IpNet]) {
        let remote = Values::of(prefixes.iter().map(values::of_prefix));
        let filter = Filter::default().with(Field::RemoteAddress, remote);
        let class = Spec { name: EXEMPT.to_owned(), filter, is_exempt: true, ..Spec::default() };
        self.classes.splice(..0, (!prefixes.is_empty()).then_some(class));
    }

    /// The classes of an interface with these `lines`, and for whose names `is_called` holds. It may have none.
    pub fn on(&self, is_called: impl Fn(&str) -> bool, lines: &[Line]) -> Option<Self> {
        let own = self.classes.iter().filter(|one| one.interface.as_deref().is_none_or(&is_called));
        let divides = |way| lines.iter().any(|line| line.way == way && line.share == Share::Host);
        let (classes, plans) = (own.cloned().collect(), self.plans.clone());
        let mut tree = Self { classes, divides: Way::BOTH.map(divides), plans };
        tree.classes.extend(preset::classes(&tree, lines));
        (!lines.is_empty() && tree != Self::default()).then_some(tree)
    }

    /// Whether it has no class.
    pub fn is_empty(&self) -> bool {
        self.classes.is_empty()
    }

    /// Where each class's parent is.
    pub fn parents(&self) -> Vec<Option<usize>> {
        let mut above = Vec::new();
        let parent = |(at, class): (usize, &Spec)| {
            above.truncate(class.depth);
            let parent = above.last().copied();
            above.push(at);
            parent
        };
        self.classes.iter().enumerate().map(parent).collect()
    }

    /// Its classes, then the sites, and then the subscribers.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Spec> {
        self.classes.iter().chain(self.plans.iter().flat_map(|plans| &plans.specs))
    }

    /// Where the parent of each of those is.
    pub(crate) fn all_parents(&self) -> Vec<Option<usize>> {
        let planned = self.plans.iter().flat_map(|plans| &plans.parents);
        let planned = planned.map(|parent| parent.map(|at| self.classes.len() + at));
        self.parents().into_iter().chain(planned).collect()
    }

    /// The weight of one of them, for each way.
    pub(crate) fn weights(&self, spec: &Spec) -> [Option<f64>; 2] {
        let plans = self.plans.as_ref().filter(|_| spec.kind == Kind::Subscriber);
        plans.map_or([spec.weight; 2], |plans| plans.weights(spec))
    }

    /// How many classes of this `order` win over a plan. Those are the file's own that ask anything of a flow.
    fn ahead_of_plans(&self, order: &[usize]) -> usize {
        let asks = |class: &Spec| {
            class.filter != Filter::default() && !class.name.starts_with(preset::PREFIX)
        };
        order.iter().take_while(|&&at| asks(&self.classes[at])).count()
    }

    /// For each way, whether the flows in no class are divided among hosts. Beside plans, that is what lists them.
    fn divided_ways(&self) -> [bool; 2] {
        self.divides.map(|divides| divides || self.plans.is_some())
    }

    /// Where the classes are that take flows, from the one that wins. Each comes after those beneath it.
    fn precedence(&self) -> Vec<usize> {
        let (mut order, mut open) = (Vec::new(), Vec::new());
        for (at, class) in self.classes.iter().enumerate() {
            order.extend(open.drain(class.depth..).rev());
            open.push(at);
        }
        order.extend(open.into_iter().rev());
        order.retain(|&at| !self.classes[at].is_group);
        order
    }

    /// The names of a connection's class and of those above it, from the top. They are none if it fits no class.
    pub fn path_of(&self, connection: &Connection) -> Vec<&str> {
        let (order, parents) = (self.precedence(), self.all_parents());
        let (early, late) = order.split_at(self.ahead_of_plans(&order));
        let first = |order: &[usize]| {
            order.iter().copied().find(|&at| self.classes[at].filter.fits(connection))
        };
        let planned =
            || Some(self.classes.len() + self.plans.as_ref()?.owner(connection.inner.ip())?);
        let own = first(early).or_else(planned).or_else(|| first(late));
        let mut path: Vec<_> = std::iter::successors(own, |&at| parents[at]).collect();
        path.reverse();
        path.into_iter().filter_map(|at| Some(self.all().nth(at)?.name.as_str())).collect()
    }

    /// Whether any flows are divided among hosts.
    pub(crate) fn has_hosts(&self) -> bool {
        self.divides != [false; 2] || self.classes.iter().any(|one| one.share == Share::Host)
    }

    /// Whether it matters who is behind a NAT.
    pub(crate) fn needs_addresses(&self) -> bool {
        self.has_hosts()
            || self.plans.is_some()
            || self.classes.iter().any(|one| one.filter.asks(Field::Address))
    }
}
