//! The guards after the equation: which steps stay in `n`, and how much of the target is on offer.

use std::time::Duration;

use super::{GuardLayer, history::Published, joined_flows::JoinedFlows};
use crate::{
    Rate,
    rcp::{Steered, bounds, equations, measure::Tick},
    units::FULL_FRAME,
};

/// However much cross traffic there is, RCP reckons with this share of the target, so `n` stays finite.
const MIN_AVAILABLE_SHARE: f64 = 1.0 / 16.0;
/// A link is underloaded below this share of its target, which is beyond the ripple of a settled link.
const UNDERLOADED_SHARE: f64 = 0.9;
/// A flow that leaves follows a rate that is a round trip old, or two if it is slow to take a new one.
const FOLLOWED_RATE_AGE_RTTS: u32 = 2;
/// Draining lasts as long as a flow takes for so many frames, up to so many round trips longer than usual.
const PAUSE_FRAMES: f64 = 8.0;
const MAX_PAUSE_RTTS: u32 = 4;
/// The history is kept a round trip longer than any guard looks back.
const HISTORY_RTTS: u32 = 4;

impl GuardLayer {
    /// Acts on the `flows` that the equation has left.
    pub fn after(&mut self, tick: &Tick<'_>, flows: &mut f64) {
        if tick.measured.is_idle() {
            // The first request is then answered with what cross traffic leaves.
            *flows = 1.0 / self.available_share(tick.settings).max(MIN_AVAILABLE_SHARE) - 1.0;
            self.joined = JoinedFlows::default();
            self.rtt_limit.forget(tick.rtt);
        }
        let step = |flows, weight| {
            bounds::clamp_flows(equations::flows_after_step(flows, weight), tick.settings)
        };
        if tick.settings.guards.is_some() {
            let available = self.available_share(tick.settings).max(MIN_AVAILABLE_SHARE);
            *flows = flows.min(self.windup.most_flows(tick, self.joined.weight(), available));
            *flows = step(*flows, self.net_joins(tick, *flows));
            self.update_published(tick, *flows);
        } else {
            *flows = step(*flows, self.due_requests(tick));
        }
    }

    /// The weight that enters `n` where every request is taken for a long flow, and no flow leaves.
    fn due_requests(&mut self, tick: &Tick<'_>) -> f64 {
        let steps = &tick.arrivals.steps;
        self.reservations.take_due(tick.now, tick.rtt) + steps.joined - steps.claimed
    }

    /// The weight that joins bring into `n`, less what releases take out.
    fn net_joins(&mut self, tick: &Tick<'_>, flows: f64) -> f64 {
        let Tick { now, elapsed, rtt, .. } = *tick;
        let steps = &tick.arrivals.steps;
        self.reservations.claim(steps.claimed, elapsed);
        self.reservations.take_due(now, self.reservations.lifetime(rtt) + elapsed);

        // Only a release needs the old rates.
        let age = if steps.released > 0.0 { FOLLOWED_RATE_AGE_RTTS * rtt } else { Duration::ZERO };
        let old_rates = self.history.between(now.saturating_sub(age), now);
        let lowest_rate =
            old_rates.map(|(entry, _)| entry.rate).fold(self.rate(tick, flows), Rate::min);
        let freed = self.joined.count(steps, flows, lowest_rate);

        let underloaded = tick.measured.load() < self.target(tick.settings) * UNDERLOADED_SHARE;
        self.joined.update(flows, underloaded, elapsed, rtt);
        steps.joined - freed
    }

    /// Decides how much of the configured target is on offer until the next tick.
    fn update_published(&mut self, tick: &Tick<'_>, flows: f64) {
        let Tick { settings, arrivals, now, elapsed, rtt, .. } = *tick;
        self.line
            .update(tick, |span| self.history.mean_offered_share(now.saturating_sub(span), now));
        let capacity = self.real_capacity(settings);
        self.cross_traffic.update(self.max_yielded(settings), capacity, now, rtt);
        let bytes = arrivals.bytes as f64 * self.counted_share(now);
        self.drain.arrive(bytes, capacity, elapsed, rtt);
        self.renew_drain(tick, flows);

        let reserved = self.reservations.flows();
        let published = Published {
            since: now,
            rate: self.rate(tick, flows),
            capacity_share: self.line.share(),
            held_share: self.drain.held_share(),
            reserved_share: reserved / (flows + reserved),
            released_bps: arrivals.steps.released_bps,
            joined: arrivals.steps.joined - arrivals.steps.released,
        };
        self.history.push(published, HISTORY_RTTS * rtt + elapsed);
    }

    fn renew_drain(&mut self, tick: &Tick<'_>, flows: f64) {
        if self.cross_traffic.is_contested(tick.now) || tick.measured.is_idle() {
            return self.drain.pause();
        }
        if let Some(tracker) = self.line.tracker() {
            return self.drain.follow(tracker);
        }
        // Windows drain a queue by themselves, and that of a burst is gone before they could hear of it.
        if tick.windowed_share > Steered::MOST {
            return self.drain.pause();
        }
        let available = self.available_share(tick.settings).max(MIN_AVAILABLE_SHARE);
        let load = self.target(tick.settings) * available;
        let delay = tick.rtt + tick.interval();
        let recent = self.history.events(tick.now.saturating_sub(delay), tick.now);
        let under_way = recent.map(|(entry, span)| entry.held_share * load.bytes_in(span)).sum();
        let span = delay + tick.interval() + self.slow_pause(tick, flows);
        self.drain.update(load, under_way, span, self.bursts.queue_bytes());
    }

    /// How much longer than usual draining takes. A slow flow pays for a cut with one long pause, which a
    /// steep cut makes outlast the queue.
    pub(super) fn slow_pause(&self, tick: &Tick<'_>, flows: f64) -> Duration {
        (self.target(tick.settings) / flows)
            .time_for(PAUSE_FRAMES * FULL_FRAME)
            .saturating_sub(tick.rtt)
            .min(MAX_PAUSE_RTTS * tick.rtt)
    }

    fn rate(&self, tick: &Tick<'_>, flows: f64) -> Rate {
        let target = self.offered_target(tick.settings);
        bounds::rate(target, flows + self.reservations.flows(), tick.settings, tick.measured)
    }
}
