//! The guards after the equation: which steps stay in `n`, and how much of the target is on offer.

use std::time::Duration;

use rcp_common::rules::Rule;

use super::{GuardLayer, history::Published, joined_flows::JoinedFlows, queue::Sign};
use crate::{
    Rate,
    rcp::{bounds, equations, measure::Tick},
    scales::{ANSWERED_RTTS, HEARD_RTTS, RIPPLE},
};

impl GuardLayer {
    /// Acts on the `flows` that the equation has left.
    pub fn after(&mut self, tick: &Tick<'_>, flows: &mut f64) {
        if tick.measured.is_idle() {
            // The first request is then answered with what cross traffic leaves.
            *flows = 1.0 / self.reckoned_share(tick.settings) - 1.0;
            self.joined = JoinedFlows::default();
            self.rtt_limit.forget(tick.rtt);
        }
        let step = |flows, weight| {
            bounds::clamp_flows(equations::flows_after_step(flows, weight), tick.settings)
        };
        if tick.settings.guards.is_some() {
            let available = self.reckoned_share(tick.settings);
            let most = self.windup.most_flows(tick, self.joined.weight(), available);
            *flows = tick.rules.apply(Rule::Windup, *flows, flows.min(most));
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
        // While nearly all are claimed, little room is wasted by waiting for far flows too.
        let rtts = if self.reservations.join_share() > 1.0 - RIPPLE { ANSWERED_RTTS } else { 1 };
        self.reservations.take_due(now, rtts * rtt + elapsed);

        // A flow that leaves follows an old rate.
        let age = if steps.released > 0.0 { HEARD_RTTS * rtt } else { Duration::ZERO };
        let old_rates = self.history.between(now.saturating_sub(age), now);
        let lowest_rate =
            old_rates.map(|(entry, _)| entry.rate).fold(self.rate(tick, flows), Rate::min);
        let freed = self.joined.count(steps, flows, lowest_rate);

        let underloaded = tick.measured.load() < self.target(tick.settings) * (1.0 - RIPPLE);
        self.joined.update(tick, flows, underloaded);
        steps.joined - freed
    }

    /// Decides how much of the configured target is on offer until the next tick.
    fn update_published(&mut self, tick: &Tick<'_>, flows: f64) {
        let Tick { settings, arrivals, now, elapsed, rtt, .. } = *tick;
        let sign = self.line.sign(tick, &mut self.queue).unwrap_or_else(|| match tick.flows_wait {
            Some(wait) => Sign::Waited(wait),
            None => Sign::Arrived(arrivals.bytes as f64 * self.counted_share(tick)),
        });
        let before = self.real_capacity(settings);
        self.queue.update(tick, sign, before);
        self.line.update(tick, &self.queue);
        let capacity = self.real_capacity(settings);
        if capacity < before && !self.is_tracking() {
            // However short the queue is, it is not of chance: a probe has made it.
            self.queue.judge(true, 0.0);
        }
        self.cross_traffic.update(self.max_yielded(settings), capacity, now, rtt);
        self.held_share = self.drain(tick, flows);

        let reserved = self.reservations.flows();
        let published = Published {
            since: now,
            rate: self.rate(tick, flows),
            capacity_share: self.line.share(),
            held_share: self.held_share,
            reserved_share: reserved / (flows + reserved),
            released_bps: arrivals.steps.released_bps,
            joined: arrivals.steps.joined - arrivals.steps.released,
        };
        self.history.push(published, HEARD_RTTS * rtt + elapsed);
    }

    fn rate(&self, tick: &Tick<'_>, flows: f64) -> Rate {
        let target = self.offered_target(tick.settings);
        bounds::rate(target, flows + self.reservations.flows(), tick.settings, tick.measured)
    }
}
