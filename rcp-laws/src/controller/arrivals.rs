//! What a tick takes in.

use std::time::Duration;

use crate::Rate;

/// What a link saw between two ticks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Arrivals {
    /// Wire bytes of all packets.
    pub bytes: u64,
    /// Those of RCP packets.
    pub rcp_bytes: u64,
    /// How many packets those were, if that is known. A GSO packet is one.
    pub rcp_packets: u64,
    /// Those of RCP packets that hold a round-trip time.
    pub timed_bytes: u64,
    /// The sum of those bytes times their round-trip microseconds.
    pub rtt_byte_micros: u64,
    /// Those of `timed_bytes` whose round trip counted as less than it claimed.
    pub limited_rtt_bytes: u64,
    /// Requests, joins and releases.
    pub steps: Steps,
}

/// What requests, joins and releases did between two ticks, by weight.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Steps {
    /// Requests that were no joins.
    pub requested: f64,
    /// The flows that they made room for.
    pub reserved: f64,
    /// The share of the target load that answers took from the headroom.
    pub charged: f64,
    /// Joins.
    pub joined: f64,
    /// Those of them that followed a request.
    pub claimed: f64,
    /// Joins that made no step.
    pub refused: f64,
    /// Releases.
    pub released: f64,
    /// Their rates, in bit/s.
    pub released_bps: f64,
}

impl Arrivals {
    /// The loads of traffic that follows the rate, and of the rest. A sender that follows none gives no
    /// round-trip time.
    pub(super) fn loads(&self, elapsed: Duration) -> (Rate, Rate) {
        (
            Rate::of(self.timed_bytes, elapsed),
            Rate::of(self.bytes.saturating_sub(self.timed_bytes), elapsed),
        )
    }
}
