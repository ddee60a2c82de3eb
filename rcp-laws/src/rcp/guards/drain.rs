//! The link's one drain. Equation (6) alone would leave a queue to the headroom.

use std::time::Duration;

use rcp_common::rules::Rule;

use super::GuardLayer;
use crate::{
    rcp::measure::{BUSY_QUEUE_BYTES, Tick},
    scales::{HEARD_RTTS, MOST, PACING_TIME, RIPPLE},
    units::FULL_FRAME,
};

/// A queue is left alone up to this many bytes and a [`PACING_TIME`]: flows' packets meet by chance.
const IGNORED_BYTES: f64 = 24.0 * FULL_FRAME;
/// What is still to be drained is spread over this many round trips, which is several ticks.
const DRAIN_RTTS: f64 = 0.5;
/// The largest share of the rate that is held back. Flows must keep sending to hear that it is over.
const MAX_HELD_SHARE: f64 = 0.6;

impl GuardLayer {
    /// Judges the queue, and returns the share of the target to hold back for it. That is negative while more is on offer.
    pub(super) fn drain(&mut self, tick: &Tick<'_>, flows: f64) -> f64 {
        let (settings, windowed) = (tick.settings, tick.windowed_share);
        let (capacity, is_tracking) = (self.real_capacity(settings), self.line.is_tracking());
        let rtt = if is_tracking { self.line.rtt() } else { tick.rtt };
        let target = self.target(settings) * self.reckoned_share(settings);
        // A line that is tracked has no headroom, and shows its rate by short queues.
        let (load, bursts) = if is_tracking {
            (target * (settings.capacity / settings.target()), 0.0)
        } else {
            (target, self.bursts.queue_bytes())
        };
        let ignored = if is_tracking {
            capacity.bytes_in(rtt) * RIPPLE * (1.0 + windowed)
        } else if self.queue.is_long() {
            // Once begun, draining goes on to the end, so that it does not start and stop at the threshold.
            0.0
        } else {
            IGNORED_BYTES + load.bytes_in(PACING_TIME)
        };
        // Windows drain a queue by themselves, and that of a burst is gone before they could hear of it.
        let is_others = self.cross_traffic.is_contested(tick.now)
            || tick.measured.is_idle()
            || windowed > MOST && !is_tracking;
        let queue = self.queue.bytes() - bursts;
        let round_trips = tick.elapsed.div_duration_f64(rtt + capacity.time_for(queue.max(0.0)));
        self.queue.judge(queue > ignored && !is_others, round_trips);
        if is_others || !(is_tracking || self.queue.is_long()) {
            return 0.0;
        }

        // What earlier ticks have offered too much or too little cannot show in the queue yet.
        let delay = rtt + tick.interval();
        let offered = self.history.mean_offered_share(tick.now.saturating_sub(delay), tick.now);
        let coming =
            (target * (offered / self.line.share())).bytes_in(delay) - load.bytes_in(delay);
        let pause = if is_tracking { Duration::ZERO } else { self.slow_pause(tick, flows) };
        let span = delay + tick.interval() + pause;
        let held =
            ((queue + coming) / (DRAIN_RTTS * load.bytes_in(span))).clamp(0.0, MAX_HELD_SHARE);
        let held = tick.rules.apply(Rule::Draining, 0.0, held * (1.0 - windowed));
        1.0 - self.line.offer(settings, windowed, 1.0 - held)
    }

    /// How much longer than usual draining takes. A slow flow pays for a cut with one long pause, which a
    /// steep cut makes outlast the queue.
    pub(super) fn slow_pause(&self, tick: &Tick<'_>, flows: f64) -> Duration {
        (self.target(tick.settings) / flows)
            .time_for(BUSY_QUEUE_BYTES)
            .saturating_sub(tick.rtt)
            .min(HEARD_RTTS * tick.rtt)
    }
}
