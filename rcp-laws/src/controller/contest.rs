//! Traffic that ignores the rate. RCP gives way to it, but only down to a protected share.

use std::time::Duration;

use crate::{Rate, filter::smooth};

/// Loss-based traffic comes and goes by round trips, so a contest lasts this many, and this long.
const HOLD: (u32, Duration) = (8, Duration::from_millis(250));
/// A link is full from this share of its capacity.
const FULL: f64 = 0.98;

#[derive(Clone, Debug, Default)]
pub(super) struct Contest {
    other_bps: f64,
    total_bps: f64,
    until: Duration,
}

impl Contest {
    /// Takes in the loads of the last `elapsed`.
    pub fn observe(&mut self, (rcp, other): (Rate, Rate), elapsed: Duration, window: Duration) {
        smooth(&mut self.other_bps, other.bps(), elapsed, window);
        smooth(&mut self.total_bps, (rcp + other).bps(), elapsed, window);
    }

    /// How much of the `other` load to give way to, if RCP yields `most` at most.
    ///
    /// The mean decides. Cutting each tick's load short would take bursts for less than they are.
    pub fn counted(&self, other: Rate, most: Rate) -> Rate {
        if self.other_bps > most.bps() { most } else { other }
    }

    pub fn other(&self) -> Rate {
        Rate::from_bps(self.other_bps)
    }

    pub fn judge(&mut self, most: Rate, capacity: Rate, now: Duration, rtt: Duration) {
        if self.other_bps > most.bps() && self.total_bps > FULL * capacity.bps() {
            self.until = now + (HOLD.0 * rtt).max(HOLD.1);
        }
    }

    /// Whether the queue, and what overflows it, is the other traffic's doing.
    pub fn is_on(&self, now: Duration) -> bool {
        now < self.until
    }
}
