//! The bounds on what the equation may make of `n` where flows do not answer it.
//!
//! The equation goes on lowering `R` for as long as an overload lasts, and raising it for as long as there is
//! room. Both are of no use against flows that have not heard yet, or that do not go by `R` at all, and take
//! as long to undo. A slow flow even sleeps through the undoing.

use std::time::Duration;

use crate::{
    rcp::measure::Tick,
    scales::{HEARD_RTTS, MEMORY, MOST, RIPPLE, SETTLED_RTTS},
    units::FULL_FRAME,
};

#[derive(Clone, Debug, Default)]
pub struct Windup {
    /// `n` before this tick's equation.
    flows_before: f64,
    last_join: Option<Duration>,
}

impl Windup {
    /// Takes in a tick, and the `n` that the equation starts from.
    pub fn observe(&mut self, tick: &Tick<'_>, flows: f64) {
        self.flows_before = flows;
        if tick.arrivals.steps.joined > 0.0 {
            self.last_join = Some(tick.now);
        }
    }

    /// Whether a flow has joined since a time.
    pub fn has_join_since(&self, time: Duration) -> bool {
        self.last_join.is_some_and(|at| at >= time)
    }

    /// The most `n` that the equation may leave, beside so much `joined` weight, where cross traffic leaves
    /// RCP the `available` share of the target. Beyond that weight, most of a flow and their ripple, `n` takes a while
    /// to grow by a factor of e.
    pub fn most_flows(&self, tick: &Tick<'_>, joined: f64, available: f64) -> f64 {
        let packets = tick.settings.target().bytes_in(tick.rtt) / FULL_FRAME;
        let growth_time = if self.flows_before * available > packets {
            // There can hardly be more flows than packets in a round trip, since a slower one gives the time between its
            // packets as that. The growth is left for small packets, and for large weights that joined before the router started.
            MEMORY.max(SETTLED_RTTS * tick.rtt)
        } else if self.has_join_since(tick.now.saturating_sub(HEARD_RTTS * tick.rtt)) {
            // The overload is the newcomers', whose steps have answered it.
            SETTLED_RTTS * tick.rtt
        } else {
            return f64::INFINITY;
        };
        let grown = self.flows_before * tick.elapsed.div_duration_f64(growth_time).min(1.0).exp();
        grown.max((1.0 + RIPPLE) * (joined + MOST) / available)
    }
}
