//! T̄, the mean round-trip time of the traffic: equation (8).

use std::time::Duration;

use rcp_common::RttCode;

/// Until a packet tells better. Too long a guess only slows the loop; too short a one upsets it.
const INITIAL: Duration = Duration::from_millis(100);

/// The mean over recent bytes. Old bytes fade within about a round trip.
#[derive(Clone, Debug)]
pub(crate) struct MeanRtt {
    mean: Duration,
    bytes: f64,
}

impl MeanRtt {
    pub fn new() -> Self {
        Self { mean: INITIAL, bytes: 0.0 }
    }

    pub fn known(mean: Duration) -> Self {
        Self { mean, bytes: 0.0 }
    }

    pub fn get(&self) -> Duration {
        self.mean
    }

    /// Takes in the `bytes` of the last `elapsed`, and their sum of bytes times microseconds.
    pub fn update(&mut self, elapsed: Duration, bytes: u64, byte_micros: u64) {
        self.bytes *= (-elapsed.div_duration_f64(self.mean)).exp();
        if bytes == 0 {
            return;
        }
        let sum = self.mean.as_secs_f64() * 1e6 * self.bytes + byte_micros as f64;
        self.bytes += bytes as f64;
        // The two totals are read one after the other, so one can be a packet ahead.
        let micros =
            (sum / self.bytes).clamp(RttCode::MIN_MICROS.into(), RttCode::MAX_MICROS.into());
        self.mean = Duration::from_secs_f64(micros / 1e6);
    }
}
