//! The router of the paper's own simulator: no tick, and no guard.

use std::time::Duration;

use rcp_common::{LinkState, RateCode};

use super::{
    equations,
    mean_rtt::RttSums,
    shared_state::{self, ONE_FLOW, UNLIMITED_REQUESTS},
    terms::Terms,
};
use crate::{Rate, Settings, laws::RateEquation, units::FULL_FRAME};

/// The least `n` that its fixed-point word holds to better than a thousandth.
const MIN_FLOWS: f64 = 1e-5;
/// The most `n` that leaves its fixed-point word room for more steps.
const MAX_FLOWS: f64 = 1e10;
/// Events at the same time count as this many seconds apart, so that their bytes make a finite load.
/// Only the load times the time moves `R`, so the value has no other effect.
const INSTANT: f64 = 1e-18;

/// The router of Kelly, Raina and Voice (2008), Appendix I, which integrates their equation (6) or (1)
/// from each event to the next. Its queue term takes the real queue, not the mean queue of the load.
///
/// Only a simulator can run it. [`Tuning::literal`](crate::Tuning::literal) runs the same equations in
/// ticks, on a [`Controller`](crate::Controller).
#[derive(Clone, Debug)]
pub struct Literal {
    settings: Settings,
    flows: f64,
    /// What `LinkState::flows` would hold had no request come since the last event.
    published: u64,
    rtt_sums: RttSums,
}

impl Literal {
    /// Takes control of a fast path, with `R` at `rate`.
    pub fn start(settings: Settings, state: &LinkState, rate: Rate) -> Self {
        shared_state::write_alpha_table(state, shared_state::path_alpha(&settings));
        shared_state::write_settings(state, &settings);
        Terms::LITERAL.publish(state);
        state.admission.requests_left.set(UNLIMITED_REQUESTS);
        state.ceiling.set(RateCode::MAX.0.into());
        state.expires.set(u64::MAX);
        let flows = settings.target() / rate;
        let mut router = Self { settings, flows, published: 0, rtt_sums: RttSums::default() };
        router.publish(state);
        router
    }

    /// Takes in the round-trip time of bytes that have arrived. [`Self::advance`] counts them as load.
    pub fn observe_rtt(&mut self, bytes: f64, rtt: Duration) {
        self.rtt_sums.add(bytes, rtt);
    }

    /// Moves on by `seconds`, in which `bytes` arrived and the queue held `queue_bytes` on average.
    pub fn advance(&mut self, state: &LinkState, seconds: f64, bytes: f64, queue_bytes: f64) {
        let requested = state.flows.get().wrapping_sub(self.published) as f64 / ONE_FLOW;
        self.flows = equations::flows_after_step(self.flows, requested);
        // With nothing to take T̄ from, R stands still.
        if self.rtt_sums.bytes > 0.0 {
            let Settings { law, gain, queue_weight, beta, .. } = self.settings;
            let (seconds, rtt) = (seconds.max(INSTANT), self.rtt_sums.mean_seconds());
            let bytes_per_second = self.settings.virtual_capacity().bps() / 8.0;
            let (load, round_trips) = (bytes / (bytes_per_second * seconds), seconds / rtt);
            let spare = equations::spare_capacity(load, queue_weight * queue_bytes / FULL_FRAME);
            let growth = match law.rate_equation() {
                RateEquation::SmallBuffer => {
                    equations::small_buffer_log_growth(gain, spare, round_trips)
                }
                RateEquation::Classic => {
                    let queue = queue_bytes / (bytes_per_second * rtt);
                    equations::classic_log_growth(gain, spare, beta, queue, round_trips)
                }
            };
            self.flows = equations::flows_after_growth(self.flows, growth);
            // T̄ is a mean over about a round trip of traffic.
            self.rtt_sums.fade(1.0 / (1.0 + bytes / (bytes_per_second * rtt)));
        }
        self.publish(state);
    }

    fn publish(&mut self, state: &LinkState) {
        self.flows = self.flows.clamp(MIN_FLOWS, MAX_FLOWS);
        self.published = (self.flows * ONE_FLOW) as u64;
        state.flows.set(self.published);
    }
}
