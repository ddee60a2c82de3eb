//! Bounds on the figures that a stall of the machine can move.

use std::{cell::RefCell, fmt, ops::RangeInclusive};

use super::noise::Noise;
use crate::record;

const UNBOUNDED: f64 = f64::INFINITY;

/// The figures of one try, which are printed too. A miss does not end the try, and so hides no later
/// failure.
#[derive(Clone, Default)]
pub struct Timing {
    case: RefCell<String>,
    figures: RefCell<Vec<Figure>>,
}

#[derive(Clone)]
struct Figure {
    case: String,
    what: String,
    value: f64,
    bounds: RangeInclusive<f64>,
    kind: Kind,
}

/// Which bound gives way to stalls that were measured. On a machine that never stalls, none does.
#[derive(Clone, Copy)]
enum Kind {
    /// Neither.
    Plain,
    /// The lower: a CPU that stands still sends nothing.
    Rate,
    /// Both: what a stall takes from one flow, a link gives to another.
    Share,
    /// The upper.
    Drops,
}

impl Timing {
    /// Names the case that the next figures belong to, in a test that has several.
    pub fn case(&self, name: &str) {
        name.clone_into(&mut self.case.borrow_mut());
    }

    /// A figure without a bound.
    #[track_caller]
    pub fn measured(&self, what: &str, value: f64) {
        self.note(what, value, -UNBOUNDED..=UNBOUNDED, Kind::Plain);
    }

    #[track_caller]
    pub fn at_most(&self, what: &str, value: f64, most: f64) {
        self.note(what, value, -UNBOUNDED..=most, Kind::Plain);
    }

    #[track_caller]
    pub fn below(&self, what: &str, value: f64, limit: f64) {
        self.at_most(what, value, limit.next_down());
    }

    #[track_caller]
    pub fn at_least(&self, what: &str, value: f64, least: f64) {
        self.note(what, value, least..=UNBOUNDED, Kind::Plain);
    }

    #[track_caller]
    pub fn above(&self, what: &str, value: f64, limit: f64) {
        self.at_least(what, value, limit.next_up());
    }

    /// Within the share `tolerance` of `expected`.
    #[track_caller]
    pub fn near(&self, what: &str, value: f64, expected: f64, tolerance: f64) {
        self.note(what, value, around(expected, tolerance), Kind::Plain);
    }

    /// A rate or a load that is within the share `tolerance` of `expected`, less what stalls have cost.
    #[track_caller]
    pub fn rate_near(&self, what: &str, value: f64, expected: f64, tolerance: f64) {
        self.note(what, value, around(expected, tolerance), Kind::Rate);
    }

    /// A rate or a load of at least `least`, less what stalls have cost.
    #[track_caller]
    pub fn rate_at_least(&self, what: &str, value: f64, least: f64) {
        self.note(what, value, least..=UNBOUNDED, Kind::Rate);
    }

    /// The same as [`Self::rate_near`] for one of several groups of flows, which stalls move either way.
    #[track_caller]
    pub fn share_near(&self, what: &str, value: f64, expected: f64, tolerance: f64) {
        self.note(what, value, around(expected, tolerance), Kind::Share);
    }

    /// At most so many drops, beside those that stalls have caused.
    #[track_caller]
    pub fn drops_at_most(&self, drops: f64, most: f64) {
        self.note("drops", drops, -UNBOUNDED..=most, Kind::Drops);
    }

    #[track_caller]
    fn note(&self, what: &str, value: f64, bounds: RangeInclusive<f64>, kind: Kind) {
        assert!(!value.is_nan(), "{what} is no number");
        let case = self.case.borrow().clone();
        let figure = Figure { case, what: what.to_owned(), value, bounds, kind };
        println!("{figure}");
        self.figures.borrow_mut().push(figure);
    }

    /// Keeps the figures for `cargo xtask figures`.
    pub fn keep(self) {
        for Figure { case, what, value, .. } in self.figures.into_inner() {
            record::keep(&case, &what, value);
        }
    }

    /// The figures that are out of bounds, after the allowance for this noise.
    pub fn misses(&self, noise: &Noise) -> Vec<String> {
        let figures = self.figures.borrow();
        figures.iter().filter(|figure| !figure.holds(noise)).map(Figure::to_string).collect()
    }
}

fn around(expected: f64, tolerance: f64) -> RangeInclusive<f64> {
    expected * (1.0 - tolerance)..=expected * (1.0 + tolerance)
}

impl Figure {
    fn holds(&self, noise: &Noise) -> bool {
        let (least, most) = self.bounds.clone().into_inner();
        let lost = noise.rate_allowance();
        let bounds = match self.kind {
            Kind::Plain => least..=most,
            Kind::Rate => least * (1.0 - lost)..=most,
            Kind::Share => least * (1.0 - lost)..=most * (1.0 + lost),
            Kind::Drops => least..=most + noise.drop_allowance(),
        };
        bounds.contains(&self.value)
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [value, least, most] =
            [self.value, *self.bounds.start(), *self.bounds.end()].map(|number| {
                format!("{number:.4}").trim_end_matches('0').trim_end_matches('.').to_owned()
            });
        let bound = match (self.bounds.start().is_finite(), self.bounds.end().is_finite()) {
            (true, true) => format!(" (bound: {least} to {most})"),
            (true, false) => format!(" (bound: at least {least})"),
            (false, true) => format!(" (bound: at most {most})"),
            (false, false) => String::new(),
        };
        write!(f, "{}: {value}{bound}", record::title(&self.case, &self.what))
    }
}
