//! Which of a plan's classes lie on which interface.

use std::{collections::BTreeSet, ops::Range};

use rcp_laws::Rate;
use wildmatch::WildMatch;

use super::{Capacity, Plan, WantedLink};
use crate::classes::{Line, Tree};

/// Whether a class's `interface`, which may be a pattern, stands for that of this name.
pub fn names(interface: &str, name: &str) -> bool {
    interface == name || WildMatch::new(interface).matches(name)
}

impl WantedLink {
    /// What classes take from it at this capacity, if it steers.
    pub(crate) fn line(&self, capacity: Rate) -> Option<Line> {
        let keys = &self.keys.extra;
        keys.steer().is_on().then(|| Line {
            way: self.way,
            capacity,
            share: keys.share(),
            preset: keys.classes(),
        })
    }
}

impl Plan {
    /// The names and patterns of its links.
    pub(crate) fn interfaces(&self) -> BTreeSet<&str> {
        self.links.iter().map(|link| link.interface.as_str()).collect()
    }

    /// The classes of one of those, as far as they are known without the interface.
    pub(crate) fn classes_on(&self, name: &str) -> Option<Tree> {
        let own = self.links.iter().filter(|link| link.interface == name);
        let lines: Vec<_> = own.filter_map(|link| link.line(Rate::ZERO)).collect();
        self.classes.on(|interface| names(interface, name), &lines)
    }

    /// Checks that the minimums fit each link whose rate is given. A fault comes with its place in the file.
    pub(super) fn check_minimums(&self) -> Result<(), (Range<usize>, String)> {
        for link in self.links.iter().filter(|_| !self.classes.is_empty()) {
            if let (Capacity::Fixed(rate), Some(tree)) =
                (link.capacity, self.classes_on(&link.interface))
            {
                tree.check_link(&link.name(), link.way, rate)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
