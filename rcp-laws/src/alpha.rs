//! The fairness parameter α of Kelly, Raina and Voice (2008), equation (9).

use std::{fmt, ops::RangeInclusive, str::FromStr};

use crate::units::{ParseError, expected};

/// Below a half, a link with room to spare would need a rate beyond a header's range to leave a path's
/// rate alone. Above 8, the shares are within a few percent of max-min.
const FINITE: RangeInclusive<f64> = 0.5..=8.0;
const CHOICES: &str = "an alpha from 0.5 to 8, or max-min";

/// How the rates of a path's links combine: 1 is proportional fairness, and infinity max-min.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Alpha(f64);

impl Alpha {
    /// Proportional fairness.
    pub const ONE: Self = Self(1.0);
    /// Max-min fairness.
    pub const MAX_MIN: Self = Self(f64::INFINITY);

    /// Checks a finite α.
    pub fn new(alpha: f64) -> Result<Self, ParseError> {
        if FINITE.contains(&alpha) {
            Ok(Self(alpha))
        } else {
            Err(expected(&alpha.to_string(), CHOICES))
        }
    }

    /// α, which is infinite for max-min.
    pub const fn get(self) -> f64 {
        self.0
    }
}

impl FromStr for Alpha {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.trim().to_lowercase().as_str() {
            "max-min" | "maxmin" | "inf" => Ok(Self::MAX_MIN),
            number => Self::new(number.parse().map_err(|_| expected(text, CHOICES))?),
        }
    }
}

impl fmt::Display for Alpha {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::MAX_MIN { f.write_str("max-min") } else { self.0.fmt(f) }
    }
}
