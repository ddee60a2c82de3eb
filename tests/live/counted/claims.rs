//! Bounds on a test's figures.

use std::{cell::RefCell, ops::RangeInclusive};

use crate::record;

const UNBOUNDED: f64 = f64::INFINITY;

/// Each figure is printed and recorded. A miss fails the test at its end, and so hides no later one.
#[derive(Default)]
pub struct Claims {
    case: RefCell<String>,
    misses: RefCell<Vec<String>>,
}

impl Claims {
    /// Names the case that the next figures belong to, in a test that has several.
    pub fn case(&self, name: &str) {
        name.clone_into(&mut self.case.borrow_mut());
    }

    /// A figure without a bound.
    pub fn measured(&self, what: &str, value: f64) {
        self.within(what, value, -UNBOUNDED..=UNBOUNDED);
    }

    pub fn at_most(&self, what: &str, value: f64, most: f64) {
        self.within(what, value, -UNBOUNDED..=most);
    }

    pub fn below(&self, what: &str, value: f64, limit: f64) {
        self.at_most(what, value, limit.next_down());
    }

    pub fn at_least(&self, what: &str, value: f64, least: f64) {
        self.within(what, value, least..=UNBOUNDED);
    }

    pub fn above(&self, what: &str, value: f64, limit: f64) {
        self.at_least(what, value, limit.next_up());
    }

    /// Within the share `tolerance` of `expected`.
    pub fn near(&self, what: &str, value: f64, expected: f64, tolerance: f64) {
        self.within(what, value, expected * (1.0 - tolerance)..=expected * (1.0 + tolerance));
    }

    pub fn within(&self, what: &str, value: f64, bounds: RangeInclusive<f64>) {
        let case = self.case.borrow();
        record::figure(&case, what, value);
        if !bounds.contains(&value) {
            let title = record::title(&case, what);
            self.misses.borrow_mut().push(format!("{title}: {value:.4} is not in {bounds:.4?}"));
        }
    }

    #[track_caller]
    pub fn assert_held(self) {
        let misses = self.misses.into_inner();
        assert!(misses.is_empty(), "{}", misses.join("\n"));
    }
}
