//! T̄, the mean round-trip time of the traffic: equation (8).

use std::time::Duration;

use rcp_common::RttCode;

use super::Arrivals;

/// Until a packet tells better. Too long a guess only slows the loop; too short a one upsets it.
const INITIAL: Duration = Duration::from_millis(100);
/// A packet's round trip counts as at most this many times that of the others.
const LIMIT_FACTOR: u32 = 8;
/// Past this share of the bytes, long round trips are the link's ordinary traffic. Below it they
/// cannot upset the loop, however long they are.
const MAX_LIMITED_SHARE: f64 = 1.0 / 3.0;

/// The mean over recent bytes. Old bytes fade within about a round trip.
#[derive(Clone, Debug)]
pub(crate) struct MeanRtt {
    mean: Duration,
    bytes: f64,
    /// Those that counted as less than they claimed, and their part of the sum.
    limited: (f64, f64),
    limit: Duration,
}

impl MeanRtt {
    pub fn new() -> Self {
        Self::known(INITIAL)
    }

    pub fn known(mean: Duration) -> Self {
        Self { mean, bytes: 0.0, limited: (0.0, 0.0), limit: LIMIT_FACTOR * mean }
    }

    pub fn get(&self) -> Duration {
        self.mean
    }

    /// The longest round trip that counts in full.
    pub fn limit(&self) -> Duration {
        self.limit.min(Duration::from_micros(RttCode::MAX_MICROS.into()))
    }

    /// The traffic has gone, and the next may be of any kind.
    pub fn forget_limit(&mut self) {
        self.limit = LIMIT_FACTOR * self.mean.max(INITIAL);
    }

    /// Takes in what arrived in the last `elapsed`.
    pub fn update(&mut self, elapsed: Duration, arrivals: &Arrivals) {
        let kept = (-elapsed.div_duration_f64(self.mean)).exp();
        let limited = arrivals.limited_rtt_bytes as f64;
        self.bytes *= kept;
        self.limited = (
            self.limited.0 * kept + limited,
            self.limited.1 * kept + limited * self.limit().as_secs_f64(),
        );
        if arrivals.timed_bytes == 0 {
            return;
        }
        let sum = self.mean.as_secs_f64() * self.bytes + arrivals.rtt_byte_micros as f64 / 1e6;
        self.bytes += arrivals.timed_bytes as f64;
        self.mean = believable(sum / self.bytes);
        let others = if self.limited.0 < MAX_LIMITED_SHARE * self.bytes {
            believable((sum - self.limited.1) / (self.bytes - self.limited.0))
        } else {
            self.mean
        };
        self.limit = LIMIT_FACTOR * others;
    }
}

/// The totals are read one after the other, so one can be a packet ahead.
fn believable(seconds: f64) -> Duration {
    let micros = (seconds * 1e6).clamp(RttCode::MIN_MICROS.into(), RttCode::MAX_MICROS.into());
    Duration::from_secs_f64(micros / 1e6)
}
