//! The terms on which the fast path admits flows until the next tick.

use std::time::Duration;

use rcp_common::{Admission, Flags, LinkState, RttCode};

use super::Controller;
use crate::link::ONE_FLOW;

/// Answers are charged in full until fewer than a quarter of the requests are followed by a join, and
/// never for less than this.
const LEAST_CHARGE: f64 = 1.0 / 16.0;
/// What (20) overshoots by when the flows double at once, `ln 2 - 1/2`, rounded up. That is the paper's
/// largest case, and up to there every answer is its own.
const DOUBLING: f64 = 0.2;
/// Requests alone, which may come to nothing, divide the rate of running flows by about this at most.
const MAX_GROWTH: f64 = 3.0;
/// Far more than any number of requests takes.
const UNLIMITED: f64 = 1e9;

/// What [`Admission`] holds, as plain numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terms {
    /// The share of its weight that a request makes room for.
    pub step_share: f64,
    charge_share: f64,
    yielding: f64,
    /// The share of the target that is neither used nor promised.
    pub headroom: f64,
    /// Whether joins are refused.
    pub closed: bool,
    max_weight: f64,
    max_reserved: f64,
    rtt_limit: Duration,
    contested: bool,
}

impl Terms {
    /// The paper's: every request makes its whole step, and is answered with the rate after it.
    pub(crate) const LITERAL: Self = Self {
        step_share: 1.0,
        charge_share: 0.0,
        yielding: 0.0,
        headroom: UNLIMITED,
        closed: false,
        max_weight: UNLIMITED,
        max_reserved: f64::INFINITY,
        rtt_limit: Duration::from_micros(RttCode::MAX_MICROS as u64),
        contested: false,
    };

    pub(crate) fn publish(&self, state: &LinkState) {
        let share = |share: f64| (share * f64::from(1 << Admission::SHARE_BITS)).round() as u64;
        let admission = &state.admission;
        admission.step_share.set(share(self.step_share));
        admission.charge_share.set(share(self.charge_share));
        admission.yielding.set((self.yielding * ONE_FLOW) as u64);
        admission.headroom.set(share(self.headroom));
        admission.closed.set(self.closed.into());
        admission.max_weight.set((self.max_weight * ONE_FLOW) as u64);
        admission.max_reserved.set((self.max_reserved * ONE_FLOW) as u64);
        state.rtt_limit.set(self.rtt_limit.as_micros() as u64);
        state.marks.set(Flags::default().with(Flags::CONTESTED, self.contested).0.into());
    }
}

impl Controller {
    /// The terms that follow from the law's state.
    pub fn terms(&self) -> Terms {
        let Some(guards) = self.settings.guards else { return Terms::LITERAL };
        let (target, available) = (self.target(), self.available_share());
        // A flow that has joined will fill what is available before the mean load shows it.
        let is_taken = self.members.any() && self.settled_flows > 0.75;
        let used =
            if is_taken { available } else { (self.rcp_load_bps / target.bps()).min(available) };
        let spare = if self.is_contested() || self.draining > 0.0 {
            0.0
        } else {
            (self.settings.capacity / self.settings.target() - 1.0).max(DOUBLING * used)
        };
        let step_share = self.reservations.yield_share();
        Terms {
            step_share,
            charge_share: (4.0 * step_share).clamp(LEAST_CHARGE, 1.0),
            yielding: self.settled_flows * used,
            headroom: (spare + available - used - self.reservations.headroom()).max(0.0),
            closed: self.members.is_closed(),
            max_weight: guards.max_weight,
            max_reserved: if self.members.any() {
                MAX_GROWTH * self.settled_flows.max(1.0)
            } else {
                f64::INFINITY
            },
            rtt_limit: self.rtt.limit(),
            contested: self.owns_losses(),
        }
    }
}
