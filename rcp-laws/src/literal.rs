//! The router of the paper's own simulator (Appendix I): no tick, and none of the daemon's guards.

use std::time::Duration;

use rcp_common::{LinkState, RateCode};

use crate::{
    Rate, Settings, Terms,
    link::{ONE_FLOW, configure},
    units::FULL_FRAME,
};

/// Only so that `n` stays within its fixed-point word.
const FLOWS: (f64, f64) = (1e-5, 1e10);

/// Equation (6) or (1), integrated from each event to the next.
#[derive(Clone, Debug)]
pub struct Literal {
    settings: Settings,
    flows: f64,
    published: u64,
    /// The sums of (8): bytes, and bytes times seconds.
    rtt_sums: (f64, f64),
}

impl Literal {
    /// Takes control of a fast path, with `R` at `rate`.
    pub fn start(settings: Settings, state: &LinkState, rate: Rate) -> Self {
        configure(state, &settings);
        Terms::LITERAL.publish(state);
        state.admission.requests_left.set(i64::MAX as u64);
        state.ceiling.set(RateCode::MAX.0.into());
        state.expires.set(u64::MAX);
        let mut router =
            Self { settings, flows: settings.target() / rate, published: 0, rtt_sums: (0.0, 0.0) };
        router.publish(state);
        router
    }

    /// Takes in bytes that have arrived, of a flow with this round-trip time. `advance` counts them.
    pub fn observe_rtt(&mut self, bytes: f64, rtt: Duration) {
        self.rtt_sums.0 += bytes;
        self.rtt_sums.1 += bytes * rtt.as_secs_f64();
    }

    /// Moves on by `seconds`, in which `bytes` arrived and the queue held `queue_bytes` on average.
    pub fn advance(&mut self, state: &LinkState, seconds: f64, bytes: f64, queue_bytes: f64) {
        self.flows += state.flows.get().wrapping_sub(self.published) as f64 / ONE_FLOW;
        // With nothing to take T̄ from, R stands still.
        if self.rtt_sums.0 > 0.0 {
            let Settings { law, gain, queue_weight, beta, .. } = self.settings;
            let (rtt, capacity) =
                (self.rtt_sums.1 / self.rtt_sums.0, self.settings.virtual_capacity().bps() / 8.0);
            let queue_term = if law.needs_backlog() {
                beta * queue_bytes / (capacity * rtt)
            } else {
                gain * queue_weight * queue_bytes / FULL_FRAME
            };
            self.flows *= (((queue_term - gain) * seconds + gain * bytes / capacity) / rtt).exp();
            if bytes > 0.0 {
                // T̄ is a mean over about a round trip of traffic.
                let kept = 1.0 / (1.0 + bytes / (capacity * rtt));
                self.rtt_sums = (self.rtt_sums.0 * kept, self.rtt_sums.1 * kept);
            }
        }
        self.publish(state);
    }

    fn publish(&mut self, state: &LinkState) {
        self.flows = self.flows.clamp(FLOWS.0, FLOWS.1);
        self.published = (self.flows * ONE_FLOW) as u64;
        state.flows.set(self.published);
    }
}
