//! The limits within which the fast path admits flows until the next tick.

use std::time::Duration;

use rcp_common::{Flags, LinkState, RttCode};

use super::shared_state::{ONE_FLOW, WHOLE_SHARE};

/// Far more headroom or weight than any number of requests takes.
const UNLIMITED: f64 = 1e9;

/// The limits within which the fast path admits flows: [`rcp_common::Admission`], as plain numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terms {
    /// The share of its weight that a request makes room for.
    pub step_share: f64,
    /// The share of what an answer takes from the headroom that it is charged for.
    pub(super) charge_share: f64,
    /// The flows that give way when `n` grows.
    pub(super) yielding: f64,
    /// The share of the target load that is neither used nor promised.
    pub headroom: f64,
    /// Whether joins are refused.
    pub closed: bool,
    pub(super) max_weight: f64,
    /// The `n` from which requests make no more room.
    pub(super) max_reserved: f64,
    pub(super) rtt_limit: Duration,
    /// Whether stamps tell senders that their losses are this link's own.
    pub(super) owns_losses: bool,
}

impl Terms {
    /// The paper's terms: every request makes its whole step, and is answered with the rate after it.
    pub(super) const LITERAL: Self = Self {
        step_share: 1.0,
        charge_share: 0.0,
        yielding: 0.0,
        headroom: UNLIMITED,
        closed: false,
        max_weight: UNLIMITED,
        max_reserved: f64::INFINITY,
        rtt_limit: Duration::from_micros(RttCode::MAX_MICROS as u64),
        owns_losses: false,
    };

    pub(crate) fn publish(&self, state: &LinkState) {
        let share = |share: f64| (share * WHOLE_SHARE).round() as u64;
        let admission = &state.admission;
        admission.step_share.set(share(self.step_share));
        admission.charge_share.set(share(self.charge_share));
        admission.yielding.set((self.yielding * ONE_FLOW) as u64);
        admission.headroom.set(share(self.headroom));
        admission.closed.set(self.closed.into());
        admission.max_weight.set((self.max_weight * ONE_FLOW) as u64);
        admission.max_reserved.set((self.max_reserved * ONE_FLOW) as u64);
        state.rtt_limit.set(self.rtt_limit.as_micros() as u64);
        state.marks.set(Flags::default().with(Flags::CONTESTED, self.owns_losses).0.into());
    }
}
