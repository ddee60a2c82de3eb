//! A line that is busy in both directions.
//!
//! Each direction's acknowledgements then wait behind the other's data, and come in bunches. Each bunch
//! releases a burst, behind which the other direction's acknowledgements bunch in turn (Zhang, Shenker and
//! Clark, 1991). That keeps both queues long while both links have room, and narrower windows do not end it.
//! So each link has a pacer, which lets its windows release only a small burst at once.
//!
//! - What arrives is paced below the line's rate. Its pauses are then spread out, and its queue empties after
//!   a burst, before the other direction's acknowledgements can bunch in it.
//! - What leaves is paced above the line's rate. It has few acknowledgements, and can close a gap between them
//!   only with a queue, which it so builds by degrees.
//! - What a pacer holds back waits for the flow's next acknowledgement. Where all of those come in one bunch,
//!   that starves the link, and the burst grows until it does not.
//!
//! None of this is needed where what leaves is shaped, since acknowledgements then pass its data.

use std::time::Duration;

use rcp_common::{
    rules::Rule,
    steer::{Pacer, Way},
};

use super::{SteerPath, means::Means, pace};
use crate::{
    Controller, Rate,
    scales::{BUSY_SHARE, MOST, PACING_TIME, PAUSE},
    units::{FULL_FRAME, PAYLOAD_SHARE},
};

/// The paces, as shares of what other traffic leaves of the capacity.
const IN_PACE: f64 = 0.95;
const OUT_PACE: f64 = 1.4;
/// The load of what arrives settles at this share of the capacity at most. That is below its pace, so that
/// windows divide the link, and not the pacer.
const IN_LOAD: f64 = 0.92;
/// Windows may widen by this share to make up for waits in both queues, before those count as load.
const FREE_WAIT_SHARE: f64 = 0.3;

/// A pacer is at work while it narrows windows for this share of the time.
const PACING_SHARE: f64 = 0.02;
/// It starves a link whose windows take less than these shares of what is left to them. The first is well below
/// [`IN_LOAD`].
const IN_STARVED_SHARE: f64 = 0.82;
const OUT_STARVED_SHARE: f64 = 0.88;
/// In a round trip, the logarithm of the burst grows by this factor of the share that is lacking.
const BOOST_GAIN: f64 = 0.75;
/// It falls by this much while the pacer is not at work.
const BOOST_DECAY: f64 = 0.1;
const MAX_BOOST: f64 = 3.0;

#[derive(Clone, Debug, Default)]
pub struct TwoWay {
    now: Duration,
    busy_until: Duration,
    is_on: bool,
    /// The logarithm of the factor by which the burst has grown.
    boost: f64,
}

impl TwoWay {
    pub fn observe(
        &mut self,
        path: SteerPath<'_>,
        controller: &Controller,
        means: &Means,
        now: Duration,
    ) {
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.now, now));
        // Bunches make gaps, and a pacer that stopped in one would release all that it has held back.
        if means.held_bps > BUSY_SHARE * controller.offered_target().bps() {
            self.busy_until = now + PAUSE;
        }
        let is_due = self.is_busy()
            && path.is_reverse_busy(now)
            && !controller.is_contested()
            && !path.is_outward_shaped();
        self.is_on = controller.rules().acts(Rule::TwoWay, is_due);

        let starved = if path.way() == Way::In { IN_STARVED_SHARE } else { OUT_STARVED_SHARE };
        let lacking = starved - means.held_bps / left(controller, means).bps();
        let growth =
            if means.paced_share > PACING_SHARE { BOOST_GAIN * lacking } else { -BOOST_DECAY };
        let boost = self.boost + growth * elapsed.div_duration_f64(controller.mean_rtt()).min(1.0);
        self.boost = if self.is_on { boost.clamp(0.0, MAX_BOOST) } else { 0.0 };
    }

    /// Whether this direction is busy.
    pub fn is_busy(&self) -> bool {
        self.now < self.busy_until
    }

    /// Whether both are.
    pub fn is_on(&self) -> bool {
        self.is_on
    }

    /// What counts as load while both are, beside the arrivals.
    pub fn added_load(way: Way, controller: &Controller, means: &Means) -> Rate {
        let waited = (means.withheld_bps - FREE_WAIT_SHARE * means.held_bps).max(0.0);
        let beyond = controller.offered_target() / controller.real_capacity() / IN_LOAD - 1.0;
        Rate::from_bps(waited + if way == Way::In { beyond.max(0.0) * means.held_bps } else { 0.0 })
    }

    /// Sets the link's pacer.
    pub fn publish(&self, path: SteerPath<'_>, controller: &Controller, means: &Means) {
        let (terms, is_out) = (path.terms(), path.way() == Way::Out);
        if !self.is_on {
            return terms.pacer.pace.set(0);
        }
        let left = left(controller, means);
        // A burst is one paced packet, and a full frame of the way out.
        let frame = if is_out { FULL_FRAME } else { left.bytes_in(path.reverse_frame_time()) };
        let burst = (left.bytes_in(PACING_TIME) + frame.max(FULL_FRAME)) * self.boost.exp();
        terms.pacer.burst.set((burst as u64).min(Pacer::MAX_BURST));
        pace(left * PAYLOAD_SHARE * if is_out { OUT_PACE } else { IN_PACE })
            .store(&terms.pacer.pace);
    }
}

/// What other traffic, acknowledgements above all, leaves of the capacity to windows.
fn left(controller: &Controller, means: &Means) -> Rate {
    let capacity = controller.real_capacity();
    Rate::from_bps(capacity.bps() - means.other_bps).max(capacity * MOST)
}
