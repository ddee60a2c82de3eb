//! Drops at the link's own queue. The link's rate already answers them, so stamps tell senders not to
//! back off as they would for a narrower link without RCP.

use std::time::Duration;

use crate::rcp::arrivals::QueueReading;

/// Round trips for which a link answers for its drops: senders take a few to find and repair them.
const RECENT_RTTS: u32 = 4;

#[derive(Clone, Debug, Default)]
pub struct Overflow {
    /// The queue's count of drops at the last reading.
    drops: Option<u64>,
    /// When that count last grew.
    last_drop: Option<Duration>,
}

impl Overflow {
    /// Takes in a reading, and returns whether the queue overflows at its time.
    pub fn read(&mut self, reading: QueueReading) -> bool {
        if self.drops.replace(reading.drops).is_some_and(|before| reading.drops > before) {
            self.last_drop = Some(reading.at);
        }
        self.last_drop == Some(reading.at)
    }

    /// Whether senders may still be repairing the queue's drops.
    pub fn is_recent(&self, now: Duration, rtt: Duration) -> bool {
        self.last_drop.is_some_and(|at| now < at + RECENT_RTTS * rtt)
    }
}
