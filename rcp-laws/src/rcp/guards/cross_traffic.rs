//! Traffic that ignores the rate. RCP gives way to it, but only down to a protected share.

use std::time::Duration;

use crate::{
    Rate,
    filter::smooth,
    rcp::measure::Tick,
    scales::{PAUSE, SATURATED_SHARE, SETTLED_RTTS},
};

#[derive(Clone, Debug, Default)]
pub struct CrossTraffic {
    cross_bps: f64,
    total_bps: f64,
    contested_until: Duration,
}

impl CrossTraffic {
    pub fn observe(&mut self, tick: &Tick<'_>) {
        let Tick { arrivals, elapsed, .. } = *tick;
        let (cross, window) = (arrivals.cross_load(elapsed), tick.measured.load_window());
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

    /// Decides whether the link is contested. Loss-based traffic comes and goes, so that lasts a while.
    pub fn update(&mut self, max_yielded: Rate, capacity: Rate, now: Duration, rtt: Duration) {
        if self.load() > max_yielded && self.total_bps > SATURATED_SHARE * capacity.bps() {
            self.contested_until = now + (SETTLED_RTTS * rtt).max(PAUSE);
        }
    }

    /// Whether the queue, and what overflows it, is the cross traffic's doing.
    pub fn is_contested(&self, now: Duration) -> bool {
        now < self.contested_until
    }
}
