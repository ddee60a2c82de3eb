//! Drops at the link's own queue. The link's rate already answers them, so stamps tell senders not to
//! back off as they would for a narrower link without RCP.
//!
//! A buffer of a few packets also drops those that meet by chance, while the link has room. They are no load,
//! or such a link would settle below its target by all that it drops.

use std::time::Duration;

use crate::{
    Rate,
    filter::smooth,
    rcp::{arrivals::QueueReading, measure::Tick},
    scales::{HEARD_RTTS, MEAN_BYTES},
    units::FULL_FRAME,
};

/// Drops beyond this share of the capacity are overload, and count as load.
const MAX_CHANCE_SHARE: f64 = 0.2;

#[derive(Clone, Debug, Default)]
pub struct Overflow {
    /// The queue's count of drops at the last reading.
    drops: Option<u64>,
    /// When that count last grew.
    last_drop: Option<Duration>,
    /// The drops that no tick has taken in yet.
    new_drops: f64,
    /// The mean rate of drops, as a share of the configured capacity.
    dropped_share: f64,
}

impl Overflow {
    pub fn read(&mut self, reading: QueueReading) {
        let before = self.drops.replace(reading.drops).unwrap_or(reading.drops);
        if reading.drops > before {
            self.last_drop = Some(reading.at);
            self.new_drops += (reading.drops - before) as f64;
        }
    }

    pub fn observe(&mut self, tick: &Tick<'_>) {
        let capacity = tick.settings.capacity;
        let bytes = std::mem::take(&mut self.new_drops) * FULL_FRAME;
        let share = Rate::of(bytes as u64, tick.elapsed) / capacity;
        let window = tick.rtt.max(capacity.time_for(MEAN_BYTES));
        smooth(&mut self.dropped_share, share, tick.elapsed, window);
    }

    /// The share of a full link's arrivals that count as its load.
    pub fn counted_share(&self) -> f64 {
        1.0 / (1.0 + self.dropped_share.min(MAX_CHANCE_SHARE))
    }

    /// Whether senders may still be repairing the queue's drops.
    pub fn is_recent(&self, now: Duration, rtt: Duration) -> bool {
        self.last_drop.is_some_and(|at| now < at + HEARD_RTTS * rtt)
    }
}
