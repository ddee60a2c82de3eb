//! A measurement with its spread.

use std::fmt;

use serde::Serialize;

use crate::stats::{midmean, quantile};

/// What the rounds of a case came to.
#[derive(Clone, Copy, Serialize)]
pub struct Figure {
    /// The mean of their middle half. The kernel gives whole nanoseconds, which a median would stay on.
    pub value: f64,
    pub quartiles: [f64; 2],
}

impl Figure {
    pub fn of(rounds: &[f64]) -> Self {
        Self { value: midmean(rounds), quartiles: [quantile(rounds, 0.25), quantile(rounds, 0.75)] }
    }

    /// Of one case over another, round by round.
    pub fn ratio(over: &[f64], under: &[f64]) -> Self {
        Self::of(&combine(over, under, |over, under| over / under))
    }

    pub fn times(self, factor: f64) -> Self {
        Self {
            value: self.value * factor,
            quartiles: self.quartiles.map(|quartile| quartile * factor),
        }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (places, value, [low, high]) = (f.precision().unwrap_or(1), self.value, self.quartiles);
        write!(f, "{value:.places$} ({low:.places$} to {high:.places$})")
    }
}

/// Each case's results, from those of each round.
pub fn by_case(rounds: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let cases = 0..rounds.first().map_or(0, Vec::len);
    cases.map(|case| rounds.iter().map(|round| round[case]).collect()).collect()
}

/// One case less its baseline, round by round.
pub fn less(rounds: &[f64], baseline: &[f64]) -> Vec<f64> {
    combine(rounds, baseline, |round, baseline| round - baseline)
}

fn combine(these: &[f64], those: &[f64], f: fn(f64, f64) -> f64) -> Vec<f64> {
    these.iter().zip(those).map(|(&this, &that)| f(this, that)).collect()
}
