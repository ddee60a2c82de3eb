//! The low-pass filter that every law smooths its measurements with.

use std::time::Duration;

/// Moves `mean` toward `sample`, as a first-order filter with time constant `window` does.
pub(crate) fn smooth(mean: &mut f64, sample: f64, elapsed: Duration, window: Duration) {
    *mean += (sample - *mean) * -(-elapsed.div_duration_f64(window)).exp_m1();
}
