//! Telling a longer route from a queue. Both make every flow wait, but only a queue's wait follows the load.
//!
//! A wait that stays the same while the estimate falls is suspect, though a line that slows down can do that
//! too. So the load is then raised on trial: a route carries it with the same wait, and a full line does not.

use std::time::Duration;

use super::{CHANGE_FACTOR, MAX_LEAD};
use crate::scales::{ANSWERED_RTTS, HEARD_RTTS};

/// What the line shows at one time. Rates are shares of the configured capacity.
#[derive(Clone, Copy, Debug)]
pub struct Seen {
    pub at: Duration,
    pub wait: Duration,
    pub estimate: f64,
    pub delivered: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Route {
    /// There is no wait.
    #[default]
    Clear,
    /// The wait has been the same since this.
    Watched(Seen),
    /// A trial began at `low`, after the estimate had fallen from `before`.
    OnTrial { before: Seen, low: Seen },
    /// Flows take their round trips for their bases, until a time.
    Rebasing(Duration),
}

impl Route {
    /// Takes in what is seen on a path with this round trip, if the line seems to have a queue. Returns the
    /// estimate that is to hold instead, if any.
    pub fn observe(&mut self, seen: Seen, has_queue: bool, rtt: Duration) -> Option<f64> {
        let is_same =
            |old: Seen| seen.wait.abs_diff(old.wait) <= old.wait.mul_f64(CHANGE_FACTOR - 1.0);
        let after = |old: Seen, rtts: u32| old.at + rtts * (rtt + old.wait);
        let (next, estimate) = match *self {
            Self::Rebasing(until) if seen.at < until => (*self, None),
            _ if !has_queue => (Self::Clear, None),
            Self::Watched(before) if is_same(before) && seen.estimate <= before.estimate => {
                let is_suspect = CHANGE_FACTOR * seen.estimate < before.estimate
                    && seen.at > after(before, HEARD_RTTS);
                (if is_suspect { Self::OnTrial { before, low: seen } } else { *self }, None)
            }
            Self::OnTrial { before, low } if is_same(before) => {
                if seen.at < after(low, HEARD_RTTS) {
                    (*self, Some(MAX_LEAD * low.estimate))
                } else if seen.delivered > CHANGE_FACTOR * low.delivered {
                    (Self::Rebasing(after(seen, ANSWERED_RTTS)), Some(before.estimate))
                } else {
                    (Self::Watched(seen), Some(low.estimate))
                }
            }
            _ => (Self::Watched(seen), None),
        };
        *self = next;
        estimate
    }

    pub fn is_rebasing(&self) -> bool {
        matches!(self, Self::Rebasing(_))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RTT: Duration = Duration::from_millis(40);

    /// Whether flows are rebased within two seconds, where a load gets this delivery and this wait in ms.
    fn rebases(line: impl Fn(f64, f64) -> (f64, f64)) -> bool {
        let (mut route, mut estimate) = (Route::default(), 1.0);
        (0..200).any(|tick| {
            let at = Duration::from_millis(10) * tick;
            let (delivered, wait) = line(estimate, at.as_secs_f64());
            let seen = Seen {
                at,
                wait: Duration::from_secs_f64(wait / 1e3),
                estimate: delivered,
                delivered,
            };
            estimate = route.observe(seen, true, RTT).unwrap_or(0.97 * delivered);
            route.is_rebasing()
        })
    }

    #[test]
    fn only_a_wait_that_ignores_the_load_is_a_route() {
        assert!(rebases(|load, _| (load, 20.0)));
        let slowing = |time: f64| (-time).exp();
        assert!(!rebases(|_, time| (slowing(time), 20.0)));
        assert!(!rebases(|load, time| (slowing(time), 20.0 * (load / slowing(time)).max(1.0))));
        assert!(!rebases(|_, _| (0.5, 20.0)));
    }
}
