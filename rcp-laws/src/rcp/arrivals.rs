//! What a controller is told of its link.

use std::time::Duration;

use crate::Rate;

/// What a link saw between two ticks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Arrivals {
    /// Wire bytes of all packets.
    pub bytes: u64,
    /// Wire bytes of RCP packets.
    pub rcp_bytes: u64,
    /// The number of RCP packets, or 0 if it is not known. A GSO packet counts as one.
    pub rcp_packets: u64,
    /// Wire bytes of the RCP packets that state a round-trip time.
    pub timed_bytes: u64,
    /// The sum over RCP packets of their wire bytes times their round-trip time in microseconds.
    pub rtt_byte_micros: u64,
    /// Wire bytes of the RCP packets whose round-trip time counted as less than they stated.
    pub limited_rtt_bytes: u64,
    /// Requests, joins and releases.
    pub steps: Steps,
}

/// The requests, joins and releases between two ticks. Each counts as its flow's weight.
///
/// A flow asks for a rate with a request, confirms with a join that it has data for more than a round
/// trip, and gives its room back with a release.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Steps {
    /// Requests that were not also joins.
    pub requested: f64,
    /// The number of flows that the link made room for on requests that were not also joins.
    pub reserved: f64,
    /// The share of the target load that the answers to requests took from the headroom.
    pub charged: f64,
    /// Joins that the link accepted.
    pub joined: f64,
    /// Accepted joins that followed an earlier request.
    pub claimed: f64,
    /// Joins that the link made no room for.
    pub refused: f64,
    /// Releases.
    pub released: f64,
    /// The total rate of the flows that released their room, in bit/s.
    pub released_bps: f64,
}

/// What a link's flows have shown of its line in a tick.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LineSample {
    /// The wire bytes that have crossed it.
    pub delivered_bytes: f64,
    /// The wait in its queue, unless no flow can tell.
    pub wait: Option<Duration>,
}

/// What steering adds to a tick's [`Arrivals`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Steered {
    /// What the flows show of the line, if the link adapts.
    pub line: Option<LineSample>,
    /// What they have waited on their way in, if it does not.
    pub flows_wait: Option<Duration>,
    /// What windows would have let through besides, had there been no queue, less what they have let
    /// through beyond the rate. It counts in the load.
    pub withheld_bytes: f64,
    /// The least `n`.
    pub least_flows: f64,
    /// The most, if windows show that.
    pub most_flows: Option<f64>,
    /// The share of the load that windows hold. They drain a queue by themselves.
    pub windowed_share: f64,
    /// Whether rcp's own shaper bounds what the link sends.
    pub has_shaper: bool,
}

/// The counters of a link's queue, as its qdisc gives them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct QueueReading {
    /// When the counters were read.
    pub at: Duration,
    /// Bytes that have left the queue.
    pub sent_bytes: u64,
    /// Bytes that wait in the queue.
    pub backlog_bytes: u64,
    /// Packets that the queue had no room for.
    pub drops: u64,
}

impl Steps {
    /// The weight of the flows that asked for room, if each request makes its whole step. A join that
    /// followed no request is a request too.
    pub(super) fn new_weight(&self) -> f64 {
        self.reserved + self.joined - self.claimed
    }
}

impl Arrivals {
    /// The load of the traffic that follows the link's rate, which is the traffic that states a
    /// round-trip time.
    pub(super) fn responsive_load(&self, elapsed: Duration) -> Rate {
        Rate::of(self.timed_bytes, elapsed)
    }

    /// The load of the traffic that ignores the link's rate.
    pub(super) fn cross_load(&self, elapsed: Duration) -> Rate {
        Rate::of(self.bytes.saturating_sub(self.timed_bytes), elapsed)
    }
}

/// Where an earlier controller has left a link whose flows go on.
#[derive(Clone, Copy, Debug)]
pub struct Running {
    /// Its `n` and its `y*`.
    pub flows: f64,
    pub target: Rate,
    pub rtt: Duration,
}
