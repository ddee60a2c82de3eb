//! The guards in the fast path: the limits on what requests are granted until the next tick.

use super::GuardLayer;
use crate::{
    Settings,
    rcp::{measure::Measurements, terms::Terms},
    scales::SLIVER,
};

/// Answers are charged in full while at least this share of requests is followed by a join. Below it
/// most answers go unused, and charging for them would starve the rest.
const FULL_CHARGE_JOIN_SHARE: f64 = 0.25;
/// What equation (20) overshoots by when the flows double at once, `ln 2 - 1/2`, rounded up. That is the
/// paper's largest case, and up to there every answer is the paper's.
const DOUBLING_OVERSHOOT: f64 = 0.2;
/// Requests alone, which may come to nothing, divide the rate of running flows by about this at most.
const MAX_RESERVED_FACTOR: f64 = 3.0;
/// From this `n` on, joined flows are taken to fill the link. It is below 1 because `R` rises a little
/// while a lone flow starts.
const FILLING_FLOWS: f64 = 0.75;

impl GuardLayer {
    /// The terms for a link whose equation has room for so many `flows`.
    pub fn terms(&self, settings: &Settings, measured: &Measurements, flows: f64) -> Terms {
        let Some(limits) = settings.guards else { return Terms::LITERAL };
        let (now, available) = (measured.last_tick(), self.available_share(settings));
        let is_contested = self.cross_traffic.is_contested(now);
        // A flow that has joined will fill what is available before the mean load shows it.
        let used = if self.joined.any() && flows > FILLING_FLOWS {
            available
        } else {
            (measured.rcp_load() / self.target(settings)).min(available)
        };
        let above_target = if is_contested || self.held_share > 0.0 {
            0.0
        } else {
            (settings.capacity / settings.target() - 1.0).max(DOUBLING_OVERSHOOT * used)
        };
        let join_share = self.reservations.join_share();
        Terms {
            step_share: join_share,
            // A flood of requests still has to run out of headroom.
            charge_share: (join_share / FULL_CHARGE_JOIN_SHARE).clamp(SLIVER, 1.0),
            yielding: flows * used,
            headroom: (above_target + available - used - self.reservations.headroom()).max(0.0),
            closed: self.joined.refuses_joins(),
            max_weight: limits.max_weight,
            max_reserved: if self.joined.any() {
                MAX_RESERVED_FACTOR * flows.max(1.0)
            } else {
                f64::INFINITY
            },
            rtt_limit: self.rtt_limit.get(),
            owns_losses: is_contested || self.overflow.is_recent(now, measured.mean_rtt().get()),
        }
    }
}
