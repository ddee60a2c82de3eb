//! The guards before the equation: what it is to take a tick for.

use rcp_common::rules::Rule;

use super::{GuardLayer, correction::Correction};
use crate::{
    Rate,
    rcp::{measure::Tick, ticked::Inputs},
    scales::BUSY_SHARE,
};

/// A crowd is at least this share of all flows. Beside more running flows, the load is a fair guide.
const CROWD_MIN_SHARE: f64 = 0.75;
/// Round trips that a crowd takes to reach its rates.
const CROWD_RAMP_RTTS: u32 = 3;

/// Of the room that requests reserve in vain, the equation wins back this share of the target at most.
/// For more, it would overshoot when the reservations lapse.
const MAX_RECLAIMED: f64 = 0.3;

/// The share of the gain that is left to the equation on a line that is tracked.
const TRACKING_GAIN: f64 = 0.3;

/// Linux puts up to half of a window into one packet.
const PACKETS_PER_WINDOW: f64 = 2.0;

impl GuardLayer {
    /// Takes in a tick. Returns the equation's inputs, and the correction of its spare capacity.
    pub fn before(&mut self, tick: &Tick<'_>, flows: &mut f64) -> (Inputs, Correction) {
        if tick.rules.acts(Rule::Restart, self.meets_running_flows(tick)) {
            *flows = flows.max(1.0);
        }
        if !tick.was_idle
            && (self.queue.is_long() || self.overflow.is_recent(tick.now, tick.elapsed))
        {
            // A link with a queue has no room to spare, whatever it had wound R up to.
            *flows = tick.rules.apply(Rule::Unwind, *flows, flows.max(self.joined.least_flows()));
        }
        self.windup.observe(tick, *flows);
        self.overflow.observe(tick);
        self.rtt_limit.observe(tick);
        self.bursts.observe(tick);
        self.cross_traffic.observe(tick);
        self.reservations.observe(tick);

        // Echoes wait in the queue, which can grow far faster than the senders' estimates do. A window's
        // own packets are left out, or the ticks after each would count for less than the one with it.
        let queue = self.queue.bytes() - PACKETS_PER_WINDOW * self.bursts.packet_bytes();
        let wait = self.real_capacity(tick.settings).time_for(queue.max(0.0));
        let inputs = Inputs {
            load: self.counted_load(tick),
            feedback_delay: tick.rules.apply(Rule::QueueingDelay, tick.rtt, tick.rtt.max(wait)),
            burst_bytes: self.bursts.queue_bytes(),
        };
        let stalled = self.stalls.stalled_share(tick, self.bursts.longest_pause(tick));
        let ignored_spare =
            tick.rules.apply(Rule::Stalls, 0.0, stalled) + self.promised_share(tick, *flows);
        let correction = self.load_level.update(tick, &inputs, ignored_spare);
        let gains = tick.rules.apply(Rule::TrackingGain, [1.0; 2], self.tracking_gains(*flows));
        (inputs, correction.scaled(gains))
    }

    /// By how much an overload and an underload count. Where a line's rate varies, the load is mostly off
    /// because flows have not heard of the last change, which is no reason to leave their count.
    fn tracking_gains(&self, flows: f64) -> [f64; 2] {
        if !self.is_tracking() {
            return [1.0; 2];
        }
        let excess = flows - self.joined.weight();
        let gain = |counts: bool| if counts { TRACKING_GAIN } else { 0.0 };
        let underload = if excess > 0.0 { 1.0 } else { gain(self.line.has_room()) };
        [gain(excess < 0.0 || self.queue.is_kept()), underload]
    }

    /// Whether an idle link is suddenly busy with flows that it has made no room for, as after a restart.
    /// They must not be told the wound-up rate that an idle link keeps for its first request.
    fn meets_running_flows(&self, tick: &Tick<'_>) -> bool {
        let steps = &tick.arrivals.steps;
        tick.was_idle
            && tick.settings.guards.is_some()
            && self.reservations.flows() + steps.requested + steps.joined == 0.0
            && Rate::of(tick.arrivals.rcp_bytes, tick.elapsed)
                > self.target(tick.settings) * BUSY_SHARE
    }

    /// The tick's load as it would have been with the whole configured target on offer.
    fn counted_load(&self, tick: &Tick<'_>) -> Rate {
        let told = tick.now.saturating_sub(tick.rtt);
        let offered = self.history.mean_offered_share(told.saturating_sub(tick.elapsed), told);
        let cross = self.cross_traffic.counted_load(tick, self.max_yielded(tick.settings));
        let responsive = tick.arrivals.responsive_load(tick.elapsed) * self.counted_share(tick);
        tick.as_steered(responsive) / offered + cross / self.line.share()
    }

    /// The share of the target that lies unused only because flows have not yet taken up a rate that
    /// they were told. It is no reason to raise `R`.
    fn promised_share(&self, tick: &Tick<'_>, flows: f64) -> f64 {
        // Slow flows are slow to follow a rise too, so theirs cannot wait for the drain to end.
        let is_draining = self.queue.is_long() && self.slow_pause(tick, flows).is_zero();
        let is_crowd = flows <= self.joined.weight() && self.is_crowd_starting(tick, flows);
        if tick.rules.acts(Rule::PromisedRoom, is_draining)
            || tick.rules.acts(Rule::Crowds, is_crowd)
        {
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
        let share =
            released_bps / self.target(tick.settings).bps() + (reserved - MAX_RECLAIMED).max(0.0);
        tick.rules.apply(Rule::PromisedRoom, 0.0, share)
    }

    /// Whether most flows have yet to reach their rates. A rate that rose sooner would make all of them overshoot.
    fn is_crowd_starting(&self, tick: &Tick<'_>, flows: f64) -> bool {
        let recent =
            self.history.events(tick.now.saturating_sub(CROWD_RAMP_RTTS * tick.rtt), tick.now);
        let joined: f64 = recent.map(|(entry, _)| entry.joined).sum();
        joined >= CROWD_MIN_SHARE * (flows + self.reservations.flows())
    }
}
