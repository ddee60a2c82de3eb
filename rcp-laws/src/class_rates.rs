//! Where the flows of a tree of classes settle on one link.

use crate::Rate;

/// Halvings of the search for a level, which leave it as exact as an `f64` is.
const STEPS: u32 = 60;
/// No level is this many times the link's rate.
const MOST_LEVEL: f64 = 1e6;

/// Minimums get at most this share of what there is, so that no other connection starves.
pub(crate) const MOST_PROMISED: f64 = 0.95;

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

struct Tree<'a> {
    classes: Vec<ClassLimits>,
    /// The flows and the classes in the link, and then in each class.
    members: Vec<(Vec<&'a ClassMember>, Vec<usize>)>,
}

impl<'a> Tree<'a> {
    fn new(classes: &[ClassLimits], flows: &'a [ClassMember]) -> Self {
        let members = vec![(Vec::new(), Vec::new()); 1 + classes.len()];
        let mut tree = Self { classes: classes.to_vec(), members };
        flows.iter().for_each(|one| tree.members[place(one.class)].0.push(one));
        let mut promised = vec![0.0; 1 + classes.len()];
        for (at, class) in classes.iter().enumerate().rev() {
            if tree.is_empty(at) {
                continue;
            }
            tree.members[place(class.parent)].1.push(at);
            let wanted = tree.inner(Some(at), f64::INFINITY);
            let beneath = promised[1 + at] / class.weight.map_or(1.0, |_| MOST_PROMISED);
            promised[place(class.parent)] += class.minimum.min(wanted).max(beneath).min(class.cap);
            if class.weight.is_some() {
                tree.classes[at].minimum = class.minimum.max(beneath);
            }
        }
        tree
    }

    fn is_empty(&self, class: usize) -> bool {
        let (own, beneath) = &self.members[1 + class];
        own.is_empty() && beneath.is_empty()
    }

    /// What the members of a class, or of the link, take together at this level.
    fn inner(&self, class: Option<usize>, level: f64) -> f64 {
        let (own, beneath) = &self.members[place(class)];
        let own = own.iter().map(|one| one.count * (one.weight * level).min(one.most));
        own.chain(beneath.iter().map(|&at| self.outer(at, level))).sum()
    }

    /// What a class takes at this level of its parent's.
    fn outer(&self, class: usize, level: f64) -> f64 {
        let ClassLimits { minimum, cap, weight, .. } = self.classes[class];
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

fn place(class: Option<usize>) -> usize {
    class.map_or(0, |at| 1 + at)
}

/// The rate that each of the `members`' flows is offered, on a link that divides so much among these `classes`.
pub fn class_rates(whole: Rate, classes: &[ClassLimits], members: &[ClassMember]) -> Vec<Rate> {
    let (tree, most) = (Tree::new(classes, members), MOST_LEVEL * whole.bps());
    let (top, mut levels) = (tree.level(None, whole.bps(), most), Vec::new());
    for (at, class) in tree.classes.iter().enumerate() {
        let above = class.parent.map_or(top, |parent| levels[parent]);
        if tree.is_empty(at) {
            levels.push(above);
            continue;
        }
        let fair = class.weight.map_or(tree.inner(Some(at), above), |weight| weight * above);
        let level = |rate: f64| tree.level(Some(at), rate, most);
        let own = if class.weight.is_some() { level(fair) } else { above };
        levels.push(own.max(level(class.minimum)).min(level(class.cap)));
    }
    let offer = |one: &ClassMember| one.weight * one.class.map_or(top, |class| levels[class]);
    members.iter().map(|one| Rate::from_bps(offer(one)).min(whole)).collect()
}
