//! The delay that load adds to round trips, as people see it.

use serde::{Deserialize, Serialize};

/// The upper bounds of the metrics' histogram, in seconds.
pub const DELAY_BOUNDS: [f64; 10] = [0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.06, 0.1, 0.2, 0.4];

/// What the bytes of the last few seconds have waited, in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct AddedDelay {
    pub p50: f64,
    pub p95: f64,
}

/// All timed bytes, by their added delay.
#[derive(Clone, Copy, Debug, Default)]
pub struct DelayTotals {
    /// Those up to each of [`DELAY_BOUNDS`] from the one before, and then those above all.
    pub bytes: [u64; DELAY_BOUNDS.len() + 1],
    pub byte_seconds: f64,
}

impl AddedDelay {
    /// For a table's cell.
    pub fn cell(delay: Option<Self>) -> String {
        delay.map_or("-".to_owned(), |Self { p50, p95 }| format!("{p50:.1} / {p95:.1} ms"))
    }
}

impl DelayTotals {
    pub fn add(&mut self, seconds: f64, bytes: f64) {
        self.bytes[DELAY_BOUNDS.partition_point(|&bound| bound < seconds)] += bytes as u64;
        self.byte_seconds += seconds * bytes.floor();
    }
}
