//! Traffic that ignores the rate. RCP gives way to it, but only down to a protected share.

use std::time::Duration;

use crate::{Rate, filter::smooth, rcp::measure::Tick};

/// Loss-based traffic comes and goes by round trips, so a link stays contested for this many.
const HOLD_RTTS: u32 = 8;
/// On a short path a link stays contested this long, which outlasts TCP's shortest timeout.
const MIN_HOLD: Duration = Duration::from_millis(250);
/// A link is full from this share of its capacity, which is above the default target.
const FULL_SHARE: f64 = 0.98;

#[derive(Clone, Debug, Default)]
pub struct CrossTraffic {
    cross_bps: f64,
    total_bps: f64,
    contested_until: Duration,
}

impl CrossTraffic {
    pub fn observe(&mut self, tick: &Tick<'_>) {
        let Tick { arrivals, elapsed, .. } = *tick;
        let (cross, window) =
            (arrivals.cross_load(elapsed), tick.measured.load_window(tick.settings));
        let total = arrivals.responsive_load(elapsed) + cross;
        smooth(&mut self.cross_bps, cross.bps(), elapsed, window);
        smooth(&mut self.total_bps, total.bps(), elapsed, window);
    }

    /// How much of a tick's cross traffic to give way to.
    ///
    /// The mean decides. Cutting each tick's load short would take bursts for less than they are.
    pub fn counted_load(&self, tick: &Tick<'_>, max_yielded: Rate) -> Rate {
        if self.load() > max_yielded { max_yielded } else { tick.arrivals.cross_load(tick.elapsed) }
    }

    /// The mean load of cross traffic.
    pub fn load(&self) -> Rate {
        Rate::from_bps(self.cross_bps)
    }

    /// Decides whether the link is contested.
    pub fn update(&mut self, max_yielded: Rate, capacity: Rate, now: Duration, rtt: Duration) {
        if self.load() > max_yielded && self.total_bps > FULL_SHARE * capacity.bps() {
            self.contested_until = now + (HOLD_RTTS * rtt).max(MIN_HOLD);
        }
    }

    /// Whether the queue, and what overflows it, is the cross traffic's doing.
    pub fn is_contested(&self, now: Duration) -> bool {
        now < self.contested_until
    }
}
