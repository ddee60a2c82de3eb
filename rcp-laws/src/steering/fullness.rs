//! Whether a link is full, and whether it has a queue. Behind the queue, only its load can tell.

use std::{collections::VecDeque, time::Duration};

use rcp_common::steer::Way;

use crate::{
    Controller, Rate,
    filter::smooth,
    scales::{FEW_BYTES, JITTER, MAX_TICKS, MEAN_BYTES, RIPPLE, SATURATED_SHARE},
};

/// Bursts make queues on a link that is idle in between. So a queue holds windows back only while the link has
/// carried this share of its target, over this long.
const USED_SHARE: f64 = 0.96;
const USED_TIME: Duration = Duration::from_millis(150);

#[derive(Clone, Debug, Default)]
pub struct Fullness {
    offered_bps: f64,
    /// The mean share of its configured rate that a line which varies has lacked.
    lacking_share: f64,
    /// The nanoseconds and the bytes of each recent tick, the newest first.
    ticks: VecDeque<(u64, u64)>,
    /// How long it has had a queue.
    queued: Duration,
    is_saturated: bool,
    is_full: bool,
    is_overfull: bool,
    is_used: bool,
    is_queueing: bool,
}

impl Fullness {
    /// Takes in the bytes that took the link in the last `elapsed`, and those that would have without drops.
    pub fn observe(
        &mut self,
        (controller, way): (&Controller, Way),
        carried: u64,
        offered: u64,
        elapsed: Duration,
    ) {
        if elapsed.is_zero() {
            return;
        }
        let capacity = controller.real_capacity();
        // Within a round trip, windows leave any gap that they have.
        let span = controller.mean_rtt().max(capacity.time_for(MEAN_BYTES));
        self.ticks.truncate(MAX_TICKS - 1);
        self.ticks.push_front((elapsed.as_nanos() as u64, carried));
        let backlog = capacity.bytes_in(JITTER).max(FEW_BYTES);
        let settings = controller.settings();
        let share = SATURATED_SHARE.max((settings.target() / settings.capacity).midpoint(1.0));
        self.is_saturated = self.carried(span) >= capacity * share;
        // Behind a steady line only the flows' waits show a queue. Once the line has pauses, those are a longer route's.
        let is_seen = way == Way::Out || controller.is_tracking();
        let has_queue = self.is_saturated || is_seen && controller.mean_queue_bytes() > backlog;
        // Windows that gave way to a queue which other traffic keeps full would starve their flows.
        self.is_queueing = has_queue && !controller.is_contested();
        self.queued = if self.is_queueing { self.queued + elapsed } else { Duration::ZERO };

        smooth(&mut self.offered_bps, Rate::of(offered, elapsed).bps(), elapsed, span);
        self.is_overfull = has_queue || self.offered_bps >= share * capacity.bps();
        let lately = self.carried(USED_TIME.max(span));
        let lacking =
            if controller.is_tracking() { 1.0 - capacity / settings.capacity } else { 0.0 };
        smooth(&mut self.lacking_share, lacking, elapsed, USED_TIME);
        self.is_used = self.is_line_slow() || lately >= controller.offered_target() * USED_SHARE;
        self.is_full =
            has_queue || self.offered_bps >= (1.0 - RIPPLE) * controller.offered_target().bps();
    }

    /// The rate in the last `span`.
    fn carried(&self, span: Duration) -> Rate {
        let (mut ns, mut bytes, span_ns) = (0, 0, span.as_nanos() as u64);
        for tick in &self.ticks {
            (ns, bytes) = (ns + tick.0, bytes + tick.1);
            if ns >= span_ns {
                break;
            }
        }
        Rate::of(bytes, Duration::from_nanos(ns))
    }

    /// Whether it carries all that its line can.
    pub fn is_saturated(&self) -> bool {
        self.is_saturated
    }

    /// Whether its queue has outlasted a burst.
    pub fn has_lasting_queue(&self) -> bool {
        self.queued >= USED_TIME
    }

    /// Whether it has a queue, or would have one without drops.
    pub fn is_overfull(&self) -> bool {
        self.is_overfull
    }

    /// Whether its line is slower than it was said to be. Windows then keep a queue, which shows the line's rate.
    pub fn is_line_slow(&self) -> bool {
        self.lacking_share > RIPPLE
    }

    /// Whether it has lately carried all that it should.
    pub fn is_used(&self) -> bool {
        self.is_used
    }

    pub fn is_full(&self) -> bool {
        self.is_full
    }

    pub fn is_queueing(&self) -> bool {
        self.is_queueing
    }
}
