//! The guards before the equation: what it is to take a tick for.

use super::{GuardLayer, correction::Correction};
use crate::{
    Rate,
    rcp::{measure::Tick, ticked::Inputs},
};

/// An idle link that sees more than this share of its target, and no request, has met running flows.
/// Stray packets make far less.
const RUNNING_FLOWS_SHARE: f64 = 0.25;

/// Fewer flows than this that join together are no crowd: the headroom absorbs their overshoot.
const CROWD_MIN_FLOWS: f64 = 8.0;
/// A crowd is at least this share of all flows. Beside more running flows, the load is a fair guide.
const CROWD_MIN_SHARE: f64 = 0.75;
/// Round trips that a crowd takes to reach its rates. A rate that rose sooner would make all of it
/// overshoot.
const CROWD_RAMP_RTTS: u32 = 3;

/// Of the room that requests reserve in vain, the equation wins back this share of the target at most.
/// For more, it would overshoot when the reservations lapse.
const MAX_RECLAIMED: f64 = 0.3;

/// The share of the gain that is left to the equation beside the tracker of a line that varies.
const TRACKING_GAIN: f64 = 0.3;

/// Linux puts up to half of a window into one packet.
const PACKETS_PER_WINDOW: f64 = 2.0;

impl GuardLayer {
    /// Takes in a tick. Returns the equation's inputs, and the correction of its spare capacity.
    pub fn before(&mut self, tick: &Tick<'_>, flows: &mut f64) -> (Inputs, Correction) {
        if self.meets_running_flows(tick) {
            *flows = flows.max(1.0);
        }
        if !tick.was_idle
            && (self.drain.is_active() || self.overflow.is_recent(tick.now, tick.elapsed))
        {
            // A link with a queue has no room to spare, whatever it had wound R up to.
            *flows = flows.max(self.joined.least_flows());
        }
        self.windup.observe(tick, *flows);
        self.overflow.observe(tick);
        self.rtt_limit.observe(tick);
        self.bursts.observe(tick);
        self.cross_traffic.observe(tick);
        self.reservations.observe(tick);

        // Echoes wait in the queue, which can grow far faster than the senders' estimates do. A window's
        // own packets are left out, or the ticks after each would count for less than the one with it.
        let queue = self.drain.queue_bytes() - PACKETS_PER_WINDOW * self.bursts.packet_bytes();
        let wait = self.real_capacity(tick.settings).time_for(queue.max(0.0));
        let inputs = Inputs {
            load: self.counted_load(tick),
            feedback_delay: tick.rtt.max(wait),
            burst_bytes: self.bursts.queue_bytes(),
        };
        // A window may leave in one burst.
        let pause = self.bursts.longest_pause(tick).max(tick.rtt.mul_f64(if self.is_tracking() {
            0.0
        } else {
            tick.windowed_share
        }));
        let stalled = self.stalls.stalled_share(tick, pause);
        let ignored_spare = stalled + self.promised_share(tick, *flows);
        let correction = self.load_level.update(tick, &inputs, ignored_spare);
        (inputs, correction.scaled(self.tracking_gains(*flows)))
    }

    /// By how much an overload and an underload count. Where a line's rate varies, the load is mostly off
    /// because flows have not heard of the last change, which is no reason to leave their count.
    fn tracking_gains(&self, flows: f64) -> [f64; 2] {
        let Some(tracker) = self.line.tracker() else { return [1.0; 2] };
        let excess = flows - self.joined.weight();
        let gain = |counts: bool| if counts { TRACKING_GAIN } else { 0.0 };
        let underload = if excess > 0.0 { 1.0 } else { gain(tracker.has_room()) };
        [gain(excess < 0.0 || tracker.is_overloaded()), underload]
    }

    /// Whether an idle link is suddenly busy with flows that it has made no room for, as after a restart.
    /// They must not be told the wound-up rate that an idle link keeps for its first request.
    fn meets_running_flows(&self, tick: &Tick<'_>) -> bool {
        let steps = &tick.arrivals.steps;
        tick.was_idle
            && tick.settings.guards.is_some()
            && self.reservations.flows() + steps.requested + steps.joined == 0.0
            && Rate::of(tick.arrivals.rcp_bytes, tick.elapsed)
                > self.target(tick.settings) * RUNNING_FLOWS_SHARE
    }

    /// The tick's load as it would have been with the whole configured target on offer.
    fn counted_load(&self, tick: &Tick<'_>) -> Rate {
        let told = tick.now.saturating_sub(tick.rtt);
        let offered = self.history.mean_offered_share(told.saturating_sub(tick.elapsed), told);
        let cross = self.cross_traffic.counted_load(tick, self.max_yielded(tick.settings));
        let responsive = tick.arrivals.responsive_load(tick.elapsed) * self.counted_share(tick.now);
        tick.as_steered(responsive) / offered + cross / self.line.share()
    }

    /// The share of the target that lies unused only because flows have not yet taken up a rate that
    /// they were told. It is no reason to raise `R`.
    fn promised_share(&self, tick: &Tick<'_>, flows: f64) -> f64 {
        // Slow flows are slow to follow a rise too, so theirs cannot wait for the drain to end.
        let is_draining = self.drain.is_active() && self.slow_pause(tick, flows).is_zero();
        if is_draining || flows <= self.joined.weight() && self.is_crowd_starting(tick, flows) {
            return 1.0;
        }
        // Flows have given this back, and the others cannot have taken it yet.
        let from = tick.now.saturating_sub(tick.rtt + tick.elapsed);
        let recent = self.history.events(from, tick.now).filter(|(entry, _)| entry.since >= from);
        let released_bps = recent.map(|(entry, _)| entry.released_bps).sum::<f64>()
            + tick.arrivals.steps.released_bps;
        // Where flows come as well as go, that would keep the link underloaded for good.
        let released_bps = if self.windup.has_join_since(from) { 0.0 } else { released_bps };
        // The flows of this tick follow a rate that left this much room for requests.
        let followed = self.history.events(from, tick.now.saturating_sub(tick.rtt));
        let reserved = followed.map(|(entry, _)| entry.reserved_share).fold(0.0, f64::max);
        released_bps / self.target(tick.settings).bps() + (reserved - MAX_RECLAIMED).max(0.0)
    }

    fn is_crowd_starting(&self, tick: &Tick<'_>, flows: f64) -> bool {
        let recent =
            self.history.events(tick.now.saturating_sub(CROWD_RAMP_RTTS * tick.rtt), tick.now);
        let joined: f64 = recent.map(|(entry, _)| entry.joined).sum();
        joined >= CROWD_MIN_FLOWS.max(CROWD_MIN_SHARE * (flows + self.reservations.flows()))
    }
}
