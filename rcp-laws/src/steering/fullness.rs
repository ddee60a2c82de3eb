//! Whether a link is full, and whether it has a queue. Behind the queue, only its load can tell.

use std::{collections::VecDeque, time::Duration};

use crate::{Controller, Rate, filter::smooth, units::FULL_FRAME};

/// A link is full while what is offered to it averages this share of its target.
const FULL_SHARE: f64 = 0.9;
/// The mean of what is offered spans this long. Senders that answer a drop swing more slowly.
const OFFERED_TIME: Duration = Duration::from_millis(50);
/// A link has a queue while it carries this share of its capacity, or halfway from its target to that if that is more.
const QUEUEING_SHARE: f64 = 0.98;
/// That is judged over a round trip, in which windows leave any gap that they have, and over at least so
/// many packets.
const QUEUEING_PACKETS: f64 = 64.0;
/// A link also has a queue while that averages this much of its time, and so many packets.
const QUEUEING_BACKLOG: Duration = Duration::from_millis(2);
const BACKLOG_PACKETS: f64 = 4.0;
/// Bursts make queues on a link that is idle in between. So a queue holds windows back only while the link has
/// carried this share of its target, over this long and so many round trips.
const USED_SHARE: f64 = 0.96;
const USED_TIME: Duration = Duration::from_millis(150);
const USED_RTTS: u32 = 2;
/// Bursts alone make a line seem to lack less than this share of its rate.
const SLOW_SHARE: f64 = 0.1;
/// Ticks that are remembered. That many of the shortest take [`USED_TIME`].
const MAX_TICKS: usize = 300;

#[derive(Clone, Debug, Default)]
pub struct Fullness {
    offered_bps: f64,
    /// The mean share of its configured rate that a line which varies has lacked.
    lacking_share: f64,
    /// The nanoseconds and the bytes of each recent tick, the newest first.
    ticks: VecDeque<(u64, u64)>,
    /// How long it has had a queue.
    queued: Duration,
    /// The mean of the link's own queue, which bursts may empty in between.
    backlog_bytes: f64,
    is_full: bool,
    is_overfull: bool,
    is_used: bool,
    is_queueing: bool,
}

impl Fullness {
    /// Takes in the bytes that took the link in the last `elapsed`, and those that would have without drops.
    pub fn observe(
        &mut self,
        controller: &Controller,
        carried: u64,
        offered: u64,
        elapsed: Duration,
    ) {
        if elapsed.is_zero() {
            return;
        }
        let capacity = controller.real_capacity();
        let span = controller.mean_rtt().max(capacity.time_for(QUEUEING_PACKETS * FULL_FRAME));
        self.ticks.truncate(MAX_TICKS - 1);
        self.ticks.push_front((elapsed.as_nanos() as u64, carried));
        let backlog = capacity.bytes_in(QUEUEING_BACKLOG).max(BACKLOG_PACKETS * FULL_FRAME);
        let settings = controller.settings();
        let share = QUEUEING_SHARE.max((settings.target() / settings.capacity).midpoint(1.0));
        smooth(&mut self.backlog_bytes, controller.queue_bytes(), elapsed, span);
        let has_queue = self.carried(span) >= capacity * share || self.backlog_bytes > backlog;
        // Windows that gave way to a queue which other traffic keeps full would starve their flows.
        self.is_queueing = has_queue && !controller.is_contested();
        self.queued = if self.is_queueing { self.queued + elapsed } else { Duration::ZERO };

        smooth(
            &mut self.offered_bps,
            Rate::of(offered, elapsed).bps(),
            elapsed,
            OFFERED_TIME.max(span),
        );
        self.is_overfull = has_queue || self.offered_bps >= share * capacity.bps();
        let lately = self.carried(USED_TIME.max(USED_RTTS * controller.mean_rtt()));
        let lacking =
            if controller.is_tracking() { 1.0 - capacity / settings.capacity } else { 0.0 };
        smooth(&mut self.lacking_share, lacking, elapsed, USED_TIME);
        self.is_used = self.is_line_slow() || lately >= controller.offered_target() * USED_SHARE;
        self.is_full =
            has_queue || self.offered_bps >= FULL_SHARE * controller.offered_target().bps();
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
        self.lacking_share > SLOW_SHARE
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
