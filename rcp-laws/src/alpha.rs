//! The fairness parameter α of (9).

use std::{fmt, str::FromStr};

use rcp_common::{LinkState, RateCode};

use crate::units::{ParseError, expected};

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
        if (0.5..=8.0).contains(&alpha) {
            Ok(Self(alpha))
        } else {
            Err(expected(&alpha.to_string(), CHOICES))
        }
    }

    /// α, which is infinite for max-min.
    pub const fn get(self) -> f64 {
        self.0
    }

    /// The entries of [`LinkState::table`]: `log2(1 + 2^(-α d)) / α` for rates `d` octaves apart.
    pub(crate) fn table(self) -> impl Iterator<Item = u16> {
        let octave = f64::from(RateCode::STEPS_PER_OCTAVE);
        let width = f64::from(1 << LinkState::TABLE_SHIFT);
        (0..LinkState::TABLE_LEN).map(move |entry| {
            let middle = (entry as f64 * width + (width - 1.0) / 2.0) / octave;
            ((1.0 + (-self.0 * middle).exp2()).log2() / self.0 * octave).round() as u16
        })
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
