//! What can be wrong with classes that are each right by themselves.

use std::{fmt::Display, ops::Range};

use rcp_common::steer::{Way, classes::Rules};
use rcp_laws::Rate;

use super::{Spec, Tree, suffix};

/// `--exempt` and a preset have this many narrow classes.
const RESERVED_NARROW: usize = 4;
/// An error lists this many names.
const LISTED: usize = 3;

/// What is wrong, and where in the file.
pub type Flaw = (Range<usize>, String);

impl Tree {
    /// The minimums that go this way: the sum of the topmost, and for each class the sum of those beneath it.
    pub(super) fn minimums(&self, way: Way) -> (Rate, Vec<Rate>) {
        let (mut top, mut sums) = (Rate::ZERO, vec![Rate::ZERO; self.classes.len()]);
        for (at, parent) in self.parents().into_iter().enumerate().rev() {
            let own = sums[at].max(self.classes[at].minimum[way as usize].unwrap_or_default());
            let sum = parent.map_or(&mut top, |parent| &mut sums[parent]);
            *sum = *sum + own;
        }
        (top, sums)
    }

    /// Checks that the minimums fit the `link` of this name, way and capacity.
    pub fn check_link(&self, link: &str, way: Way, capacity: Rate) -> Result<(), Flaw> {
        check_fit(
            &self.classes,
            way,
            self.minimums(way).0,
            (capacity, format_args!("the link {link}")),
        )
    }

    /// Checks that the datapath can tell them apart, and that each can match.
    pub(super) fn check_filters(&self) -> Result<(), Flaw> {
        let most = Rules::MAX_NARROW - RESERVED_NARROW;
        let mut narrow = self.classes.iter().filter(|one| !one.is_group && one.filter.is_narrow());
        if let Some(Spec { span, .. }) = narrow.nth(most) {
            let fault =
                format!("at most {most} classes can ask for more than `addresses`: merge some");
            return Err((span.clone(), fault));
        }
        let order = self.precedence();
        (0..order.len()).try_for_each(|rank| self.check_reach(order[rank], &order[..rank]))
    }

    pub(super) fn check_caps(&self, way: Way) -> Result<(), Flaw> {
        for (at, (class, sum)) in self.classes.iter().zip(self.minimums(way).1).enumerate() {
            let Some(cap) = class.cap[way as usize] else { continue };
            let (name, key) = (&class.name, suffix(way));
            if let Some(minimum) = class.minimum[way as usize].filter(|&minimum| minimum > cap) {
                let fault = format!(
                    "min_{key} of {name:?} is {minimum}, above its max_{key} of {cap}: lower the one or raise the other"
                );
                return Err((class.minimum_spans[way as usize].clone(), fault));
            }
            let later = &self.classes[at + 1..];
            let beneath = &later[..later.iter().take_while(|one| one.depth > class.depth).count()];
            check_fit(beneath, way, sum, (cap, format_args!("max_{key} of {name:?}")))?;
        }
        Ok(())
    }

    /// Checks that the `earlier` classes leave one some flows. Those beneath it may take all.
    fn check_reach(&self, at: usize, earlier: &[usize]) -> Result<(), Flaw> {
        let class = &self.classes[at];
        let (mut left, mut takers) = (class.filter.clone(), Vec::new());
        for other in earlier.iter().filter(|&&other| other < at).map(|&other| &self.classes[other])
        {
            let is_there = other.interface.is_none() || other.interface == class.interface;
            if !is_there || !left.meets(&other.filter) {
                continue;
            }
            takers.push(other.name.as_str());
            if !left.take_out(&other.filter) {
                let fault = format!(
                    "{:?} can never match, since the first class that fits wins and its flows all fit {}: move it up, \
                     make that its `parent`, or change its keys",
                    class.name,
                    list(takers.into_iter().rev(), " or ")
                );
                return Err((class.span.clone(), fault));
            }
        }
        Ok(())
    }
}

/// Checks that the minimums of these classes, which have this `sum`, fit the rate of their `owner`.
fn check_fit(
    classes: &[Spec],
    way: Way,
    sum: Rate,
    (rate, owner): (Rate, impl Display),
) -> Result<(), Flaw> {
    let with_minimum = || classes.iter().filter(|one| one.minimum[way as usize].is_some());
    let Some(last) = with_minimum().next_back().filter(|_| sum.bps() > rate.bps() + 1.0) else {
        return Ok(());
    };
    let fault = format!(
        "the min_{} of {} add up to {sum}, and {owner} is only {rate}: lower them, or raise that",
        suffix(way),
        list(with_minimum().map(|one| one.name.as_str()), ", ")
    );
    Err((last.minimum_spans[way as usize].clone(), fault))
}

fn list<'a>(mut names: impl Iterator<Item = &'a str>, between: &str) -> String {
    let mut listed: Vec<_> = names.by_ref().take(LISTED).map(|name| format!("{name:?}")).collect();
    listed.extend(Some(names.count()).filter(|&more| more > 0).map(|more| format!("{more} more")));
    listed.join(between)
}
