//! Time that is no evidence of spare capacity.
//!
//! A long gap in the traffic, or a tick that is later than usual, is more often a stall of the senders
//! or of this machine. The senders come back at their old rates, and would meet a higher `R`.

use std::time::Duration;

use crate::{
    rcp::measure::{LATE_TICKS, MIN_TICK, TICKS_PER_RTT, Tick},
    scales::{RIPPLE, SAMPLE_BYTES},
};

#[derive(Clone, Debug)]
pub struct Stalls {
    /// How long no packet of any kind has come.
    gap: Duration,
    /// The mean time between two ticks, which on a slow machine is more than was asked for.
    usual_tick: Duration,
}

impl Stalls {
    pub fn new() -> Self {
        Self { gap: Duration::ZERO, usual_tick: MIN_TICK }
    }

    /// Takes in a tick, and returns the share of it that was a stall. Senders may pause for
    /// `longest_pause` without one.
    pub fn stalled_share(&mut self, tick: &Tick<'_>, longest_pause: Duration) -> f64 {
        let elapsed = tick.elapsed;
        let usual = self.usual_tick.max(tick.interval());
        self.usual_tick = ((TICKS_PER_RTT - 1) * self.usual_tick
            + elapsed.saturating_sub(tick.stretch).min(LATE_TICKS * usual))
            / TICKS_PER_RTT;
        self.gap = if tick.arrivals.bytes == 0 { self.gap + elapsed } else { hidden_gap(tick) };

        let between_bursts = tick.settings.capacity.time_for(SAMPLE_BYTES);
        let usual_gap = usual.max(between_bursts).max(longest_pause);
        // Timers are always a little late.
        let late = elapsed.saturating_sub(usual + tick.stretch + usual.mul_f64(RIPPLE));
        late.max(self.gap.saturating_sub(usual_gap).min(elapsed)).div_duration_f64(elapsed)
    }
}

/// The gap that a steady link's long tick may hold, by the bytes that it lacks. Short ticks would have shown it.
fn hidden_gap(tick: &Tick<'_>) -> Duration {
    if tick.stretch.is_zero() {
        return Duration::ZERO;
    }
    let share = tick.arrivals.bytes as f64 / tick.measured.load().bytes_in(tick.elapsed).max(1.0);
    tick.elapsed.mul_f64((1.0 - share).max(0.0))
}
