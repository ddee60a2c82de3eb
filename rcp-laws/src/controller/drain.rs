//! Draining a queue that an overload has left. Equation (6) alone would leave that to the headroom.

use std::time::Duration;

use super::{FULL_FRAME, capacity::BUSY_BYTES};
use crate::Rate;

/// A queue is left alone up to this many bytes and this much time: (6) expects bursts.
const IGNORED: (f64, Duration) = (24.0 * FULL_FRAME, Duration::from_millis(1));
/// Once begun, draining goes on down to this.
const DRAINED_BYTES: f64 = 2.0 * FULL_FRAME;
/// What is still to be drained is spread over this many round trips.
const ROUND_TRIPS: f64 = 0.5;
/// However short the round trip, a buffer may hold this much.
const LEAST_BUFFER: Duration = Duration::from_millis(10);
/// The largest share of the rate that is held back.
const DEEPEST: f64 = 0.6;

#[derive(Clone, Debug, Default)]
pub(super) struct Drain {
    /// The queue that the arrivals have made, had nothing been dropped.
    queue_bytes: f64,
    active: bool,
}

impl Drain {
    /// Takes in the `bytes` of the last `elapsed`.
    pub fn arrive(&mut self, bytes: u64, capacity: Rate, elapsed: Duration, rtt: Duration) {
        // Of more than a round trip's worth, most was dropped.
        let most = capacity.bytes_in(rtt.max(LEAST_BUFFER)).max(self.queue_bytes);
        self.queue_bytes =
            (self.queue_bytes + bytes as f64 - capacity.bytes_in(elapsed)).clamp(0.0, most);
    }

    /// The link's own queue holds this much. If that is next to nothing, the queue may lie further on,
    /// in a modem.
    pub fn read(&mut self, backlog_bytes: f64) {
        if backlog_bytes >= BUSY_BYTES {
            self.queue_bytes = backlog_bytes;
        }
    }

    /// The share of `load` to hold back now. `under_way` is what earlier ticks have held back, in
    /// bytes, and the queue cannot show yet. Up to `burst_bytes` of it drain by themselves.
    pub fn share(&mut self, load: Rate, under_way: f64, rtt: Duration, burst_bytes: f64) -> f64 {
        let threshold = burst_bytes
            + if self.active { DRAINED_BYTES } else { IGNORED.0 + load.bytes_in(IGNORED.1) };
        self.active = self.queue_bytes > threshold;
        let left = if self.active { self.queue_bytes - burst_bytes - under_way } else { 0.0 };
        (left / (ROUND_TRIPS * load.bytes_in(rtt))).clamp(0.0, DEEPEST)
    }

    /// The queue is not RCP's to drain.
    pub fn pause(&mut self) {
        self.active = false;
    }

    pub fn is_active(&self) -> bool {
        self.active
    }

    pub fn queue_bytes(&self) -> f64 {
        self.queue_bytes
    }
}
