//! Senders that send up to 64 kB at once and then pause, as Linux does on a short path whatever its rate.
//! The pauses are no stalls, and the queue of a few such packets is no overload.

use std::time::Duration;

use rcp_common::rules::Rule;

use crate::{
    rcp::measure::{TICKS_PER_RTT, Tick},
    scales::{HEARD_RTTS, PACING_TIME},
    units::FULL_FRAME,
};

/// A packet up to this size is no burst. TCP's first window of ten segments stays below it.
const SMALL_PACKET_BYTES: f64 = 12.0 * FULL_FRAME;
/// So many bursts may meet in the queue by chance.
pub const BURSTS_TOGETHER: f64 = 6.0;

#[derive(Clone, Debug, Default)]
pub struct GsoBursts {
    /// The recent size of an RCP packet. It rises at once, and falls with the bytes that follow.
    packet_bytes: f64,
    /// The size up to which a packet is no burst.
    small_bytes: f64,
}

impl GsoBursts {
    pub fn observe(&mut self, tick: &Tick<'_>) {
        // Nor is one that Linux has paced, if that is within a tick.
        let small_time = PACING_TIME.min(tick.rtt / TICKS_PER_RTT);
        self.small_bytes = tick.settings.capacity.bytes_in(small_time).max(SMALL_PACKET_BYTES);
        if tick.arrivals.rcp_packets > 0 {
            let (bytes, old) = (tick.arrivals.rcp_bytes as f64, self.packet_bytes);
            let size = bytes / tick.arrivals.rcp_packets as f64;
            self.packet_bytes =
                size.max(old + (size - old) * bytes / (bytes + BURSTS_TOGETHER * old).max(1.0));
        }
        if !tick.rules.acts(Rule::LargePackets, self.packet_bytes > self.small_bytes) {
            self.packet_bytes = self.packet_bytes.min(self.small_bytes);
        }
    }

    /// The recent size of an RCP packet.
    pub fn packet_bytes(&self) -> f64 {
        self.packet_bytes
    }

    /// The queue that bursts make by themselves. It is 0 for small packets.
    pub fn queue_bytes(&self) -> f64 {
        BURSTS_TOGETHER * (self.packet_bytes - self.small_bytes).max(0.0)
    }

    /// The longest pause between bursts at the link's load.
    pub fn longest_pause(&self, tick: &Tick<'_>) -> Duration {
        let seconds = self.queue_bytes() * 8.0 / tick.measured.rcp_load().bps().max(1.0);
        Duration::from_secs_f64(seconds.min(f64::from(HEARD_RTTS) * tick.rtt.as_secs_f64()))
    }
}
