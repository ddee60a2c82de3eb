//! T̄, the mean round-trip time of a link's recent traffic.

use std::time::Duration;

use rcp_common::RttCode;

use super::{arrivals::Arrivals, equations};

/// The two sums of equation (8).
#[derive(Clone, Copy, Debug, Default)]
pub struct RttSums {
    pub bytes: f64,
    pub byte_seconds: f64,
}

impl RttSums {
    pub fn add(&mut self, bytes: f64, rtt: Duration) {
        self.bytes += bytes;
        self.byte_seconds += bytes * rtt.as_secs_f64();
    }

    /// Keeps only this share of the traffic so far.
    pub fn fade(&mut self, kept: f64) {
        self.bytes *= kept;
        self.byte_seconds *= kept;
    }

    pub fn mean_seconds(&self) -> f64 {
        equations::mean_rtt(self.byte_seconds, self.bytes)
    }

    /// The mean, within the range that a header can state. The fast path's totals are read one after
    /// the other, so one can be a packet ahead.
    pub fn clamped_mean(&self) -> Duration {
        let micros = self.mean_seconds() * 1e6;
        let micros = micros.clamp(RttCode::MIN_MICROS.into(), RttCode::MAX_MICROS.into());
        Duration::from_secs_f64(micros / 1e6)
    }
}

/// The mean over recent bytes. Old bytes fade within about a round trip.
#[derive(Clone, Debug)]
pub struct MeanRtt {
    mean: Duration,
    sums: RttSums,
    kept: f64,
}

impl MeanRtt {
    /// A mean that holds until the first packet states a round-trip time.
    pub fn new(mean: Duration) -> Self {
        Self { mean, sums: RttSums::default(), kept: 1.0 }
    }

    pub fn get(&self) -> Duration {
        self.mean
    }

    pub fn sums(&self) -> RttSums {
        self.sums
    }

    /// The share of the older traffic that the last update kept.
    pub fn kept(&self) -> f64 {
        self.kept
    }

    /// Takes in what arrived in the last `elapsed`.
    pub fn update(&mut self, elapsed: Duration, arrivals: &Arrivals) {
        self.kept = (-elapsed.div_duration_f64(self.mean)).exp();
        let old_bytes = self.sums.bytes * self.kept;
        self.sums = RttSums {
            bytes: old_bytes + arrivals.timed_bytes as f64,
            byte_seconds: self.mean.as_secs_f64() * old_bytes
                + arrivals.rtt_byte_micros as f64 / 1e6,
        };
        if arrivals.timed_bytes > 0 {
            self.mean = self.sums.clamped_mean();
        }
    }
}
