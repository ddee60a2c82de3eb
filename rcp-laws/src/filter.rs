//! The low-pass filter that every law smooths its measurements with.

use std::time::Duration;

/// Moves `mean` toward `sample`, as a first-order filter with time constant `window` does.
pub(crate) fn smooth(mean: &mut f64, sample: f64, elapsed: Duration, window: Duration) {
    *mean += (sample - *mean) * response(elapsed.div_duration_f64(window));
}

/// The share of a step that such a filter has followed after so many of its time constants.
pub(crate) fn response(windows: f64) -> f64 {
    -(-windows).exp_m1()
}
