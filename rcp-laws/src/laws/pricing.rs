//! A link's part in a law that has prices. Under RCP it does nothing.

use std::time::Duration;

use rcp_common::{LinkState, RateCode};

use crate::{Rate, Settings};

/// A probability of 1, in the fixed point of `LinkState::marking`.
const CERTAIN: f64 = (1_u64 << 32) as f64;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pricing {
    price: f64,
    /// What the law keeps from tick to tick.
    memory: f64,
}

impl Pricing {
    /// Takes in the `bytes` of the last `elapsed`.
    pub fn tick(&mut self, settings: &Settings, bytes: u64, elapsed: Duration) {
        if let Some(prices) = settings.law.prices().filter(|_| !elapsed.is_zero()) {
            let load = Rate::of(bytes, elapsed);
            self.price = prices.price(settings, &mut self.memory, load, elapsed);
        }
    }

    /// Has the price stamped, if the law has one. Returns the `n` that the fast path is to divide it by.
    pub fn publish(&self, settings: &Settings, state: &LinkState) -> Option<f64> {
        let signal = settings.law.prices()?.encode(self.price);
        // No header may move a price by its flags.
        state.admission.closed.set(1);
        let code = u64::from(signal.code().0.min(RateCode::MAX.0 - 1));
        // Senders tell a new interval by a new code.
        let code = if code == state.ceiling.get() { code ^ 1 } else { code };
        state.target.set(code);
        state.ceiling.set(code);
        if settings.law.marks_ecn() {
            state.marking.set((self.price * CERTAIN) as u64);
        }
        Some(1.0)
    }

    pub fn price(&self) -> f64 {
        self.price
    }
}
