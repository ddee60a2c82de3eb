//! Where the flows of a tree of classes settle on one link.

use crate::Rate;

/// Halvings of the search for a level, which leave it as exact as an `f64` is.
const STEPS: u32 = 60;
/// No level is this many times the link's rate.
const MOST_LEVEL: f64 = 1e6;

/// What is set for a class, in one direction.
#[derive(Clone, Copy, Debug)]
pub struct ClassLimits {
    parent: Option<usize>,
    minimum: f64,
    cap: f64,
    weight: Option<f64>,
}

impl ClassLimits {
    /// Its `parent` is the index of an earlier class. Without a `weight`, its members compete as themselves.
    pub fn new(
        parent: Option<usize>,
        minimum: Option<Rate>,
        cap: Option<Rate>,
        weight: Option<f64>,
    ) -> Self {
        Self {
            parent,
            minimum: minimum.map_or(0.0, Rate::bps),
            cap: cap.map_or(f64::INFINITY, Rate::bps),
            weight,
        }
    }
}

/// Flows that are alike.
#[derive(Clone, Copy, Debug)]
pub struct ClassMember {
    class: Option<usize>,
    count: f64,
    weight: f64,
    most: f64,
}

impl ClassMember {
    /// So many in the `class` of this index, or in none. Each has this `weight`, and takes at `most` so much.
    pub fn new(class: Option<usize>, count: u32, weight: f64, most: Rate) -> Self {
        Self { class, count: count.into(), weight, most: most.bps() }
    }
}

struct Tree<'a>(&'a [ClassLimits], &'a [ClassMember]);

impl Tree<'_> {
    /// What the members of a class, or of the link, take together at this level.
    fn inner(&self, class: Option<usize>, level: f64) -> f64 {
        let own = self.1.iter().filter(|one| one.class == class);
        let beneath = (0..self.0.len()).filter(|&at| self.0[at].parent == class);
        own.map(|one| one.count * (one.weight * level).min(one.most))
            .chain(beneath.map(|at| self.outer(at, level)))
            .sum()
    }

    /// What a class takes at this level of its parent's.
    fn outer(&self, class: usize, level: f64) -> f64 {
        let ClassLimits { minimum, cap, weight, .. } = self.0[class];
        let inner = |level| self.inner(Some(class), level);
        let fair = weight.map_or_else(|| inner(level), |weight| inner(0.0).max(weight * level));
        let wanted = if weight.is_some() || fair < minimum { inner(f64::INFINITY) } else { fair };
        fair.max(minimum).min(wanted).min(cap)
    }

    /// The highest level, up to the `most`, at which its members take no more than a `rate`.
    fn level(&self, class: Option<usize>, rate: f64, most: f64) -> f64 {
        let halve = |[low, high]: [f64; 2], _| {
            let middle = low.midpoint(high);
            if self.inner(class, middle) > rate { [low, middle] } else { [middle, high] }
        };
        (0..STEPS).fold([0.0, most], halve)[0]
    }
}

/// The rate that each of the `members`' flows is offered, on a link that divides so much among these `classes`.
pub fn class_rates(whole: Rate, classes: &[ClassLimits], members: &[ClassMember]) -> Vec<Rate> {
    let (tree, most) = (Tree(classes, members), MOST_LEVEL * whole.bps());
    let (top, mut levels) = (tree.level(None, whole.bps(), most), Vec::new());
    for (at, class) in classes.iter().enumerate() {
        let above = class.parent.map_or(top, |parent| levels[parent]);
        let fair = class.weight.map_or(tree.inner(Some(at), above), |weight| weight * above);
        let level = |rate: f64| tree.level(Some(at), rate, most);
        let own = if class.weight.is_some() { level(fair) } else { above };
        levels.push(own.max(level(class.minimum)).min(level(class.cap)));
    }
    let offer = |one: &ClassMember| one.weight * one.class.map_or(top, |class| levels[class]);
    members.iter().map(|one| Rate::from_bps(offer(one)).min(whole)).collect()
}
