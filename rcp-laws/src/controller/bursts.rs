//! Senders that send up to 64 kB at once and then pause, as Linux does on a short path whatever its rate.
//! The pauses are no stalls, and the queue of a few such packets is no overload.

use std::time::Duration;

use super::{Arrivals, FULL_FRAME, TICKS_PER_RTT};
use crate::Rate;

/// The rest of the controller expects packets up to this many bytes, or this much of the link's time if that
/// is no more than a tick.
const ORDINARY: (f64, Duration) = (12.0 * FULL_FRAME, Duration::from_micros(1250));
/// So many may meet in the queue by chance.
const TOGETHER: f64 = 6.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Bursts {
    /// The recent size of an RCP packet. It rises at once, and falls with the bytes that follow.
    packet_bytes: f64,
    ordinary_bytes: f64,
}

impl Bursts {
    pub fn observe(&mut self, arrivals: &Arrivals, capacity: Rate, rtt: Duration) {
        self.ordinary_bytes =
            capacity.bytes_in(ORDINARY.1.min(rtt / TICKS_PER_RTT)).max(ORDINARY.0);
        if arrivals.rcp_packets > 0 {
            let (bytes, old) = (arrivals.rcp_bytes as f64, self.packet_bytes);
            let size = bytes / arrivals.rcp_packets as f64;
            self.packet_bytes =
                size.max(old + (size - old) * bytes / (bytes + TOGETHER * old).max(1.0));
        }
    }

    /// The queue that they make by themselves, in bytes; 0 for ordinary packets.
    pub fn bytes(&self) -> f64 {
        TOGETHER * (self.packet_bytes - self.ordinary_bytes).max(0.0)
    }

    /// The longest pause between them at this load, whose senders count it in their round trip.
    pub fn pause(&self, load: Rate, rtt: Duration) -> Duration {
        let seconds = self.bytes() * 8.0 / load.bps().max(1.0);
        Duration::from_secs_f64(seconds.min(2.0 * rtt.as_secs_f64()))
    }
}
