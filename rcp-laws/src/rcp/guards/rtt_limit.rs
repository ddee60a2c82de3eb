//! The limit on the round-trip time that a packet may state. A few false long ones would slow the loop
//! for everyone.

use std::time::Duration;

use rcp_common::{RttCode, rules::Rule};

use crate::{
    rcp::{mean_rtt::RttSums, measure::Tick},
    scales::INTERVAL,
};

/// A packet's round trip counts as at most this many times that of the others. One flow in eight can
/// then double T̄ and no more.
const LIMIT_FACTOR: u32 = 8;
/// Past this share of the bytes, long round trips are the link's real traffic. Below it they cannot
/// upset the loop, however long they are.
const MAX_LIMITED_SHARE: f64 = 1.0 / 3.0;

#[derive(Clone, Debug)]
pub struct RttLimit {
    limit: Duration,
    /// The part of T̄'s sums that comes from packets over the limit.
    limited: RttSums,
}

impl RttLimit {
    /// The limit for traffic with this mean round trip.
    pub fn new(rtt: Duration) -> Self {
        Self { limit: LIMIT_FACTOR * rtt, limited: RttSums::default() }
    }

    /// The longest round trip that counts in full.
    pub fn get(&self) -> Duration {
        self.limit.min(Duration::from_micros(RttCode::MAX_MICROS.into()))
    }

    /// Widens the limit after traffic with this mean round trip has gone: the next may be of any kind.
    pub fn forget(&mut self, rtt: Duration) {
        self.limit = LIMIT_FACTOR * rtt.max(INTERVAL);
    }

    pub fn observe(&mut self, tick: &Tick<'_>) {
        if tick.rules.off.has(Rule::FalseRoundTrips) {
            self.limit = Duration::MAX;
            return;
        }
        tick.rules.acts(Rule::FalseRoundTrips, tick.arrivals.limited_rtt_bytes > 0);
        let mean = tick.measured.mean_rtt();
        self.limited.fade(mean.kept());
        self.limited.add(tick.arrivals.limited_rtt_bytes as f64, self.get());
        if tick.arrivals.timed_bytes == 0 {
            return;
        }
        let all = mean.sums();
        let others = RttSums {
            bytes: all.bytes - self.limited.bytes,
            byte_seconds: all.byte_seconds - self.limited.byte_seconds,
        };
        let are_few = self.limited.bytes < MAX_LIMITED_SHARE * all.bytes;
        self.limit = LIMIT_FACTOR * if are_few { others.clamped_mean() } else { mean.get() };
    }
}
