//! Classes as an operator writes them, and as the datapath needs them. `docs/classes.md` lists their keys.

mod check;
mod filter;
mod preset;
mod read;
#[cfg(test)]
mod tests;
mod values;
mod write;

use std::ops::Range;

use ipnet::IpNet;
use rcp_common::steer::{Way, classes::Field};
use rcp_laws::{Preset, Rate, Share};

pub use self::{
    filter::Connection,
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
}

/// One class.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spec {
    /// No other has it.
    pub name: String,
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
        let mut tree = Self { classes: own.cloned().collect(), divides: Way::BOTH.map(divides) };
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
        let own =
            self.precedence().into_iter().find(|&at| self.classes[at].filter.fits(connection));
        let parents = self.parents();
        let mut path: Vec<_> = std::iter::successors(own, |&at| parents[at]).collect();
        path.reverse();
        path.into_iter().map(|at| self.classes[at].name.as_str()).collect()
    }

    /// Whether any flows are divided among hosts.
    pub(crate) fn has_hosts(&self) -> bool {
        self.divides != [false; 2] || self.classes.iter().any(|one| one.share == Share::Host)
    }

    /// Whether it matters who is behind a NAT.
    pub(crate) fn needs_addresses(&self) -> bool {
        self.has_hosts() || self.classes.iter().any(|one| one.filter.asks(Field::Address))
    }
}
