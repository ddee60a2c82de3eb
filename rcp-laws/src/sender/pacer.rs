//! When to send, at a rate that keeps changing.

use std::{str::FromStr, time::Duration};

use crate::units::{ParseError, expected};

/// A sender that wakes late makes up for this much, and lets the rest go: a longer burst would be a
/// queue.
const CATCH_UP: Duration = Duration::from_millis(1);

/// Periodic gaps vary by this much either way. Without that, the ripple in R that a bunch of packets
/// causes draws more flows into the bunch.
const JITTER: f64 = 0.1;

/// How a flow spaces its packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pacing {
    /// Evenly, to within a tenth of the gap.
    #[default]
    Periodic,
    /// As a Poisson process, which is what (10) assumes.
    Poisson,
}

impl Pacing {
    /// Its name on the command line and in scenarios.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Periodic => "periodic",
            Self::Poisson => "poisson",
        }
    }
}

impl FromStr for Pacing {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        [Self::Periodic, Self::Poisson]
            .into_iter()
            .find(|pacing| text.trim().eq_ignore_ascii_case(pacing.name()))
            .ok_or_else(|| expected(text, "a pacing: periodic or poisson"))
    }
}

#[derive(Clone, Debug)]
pub(super) struct Pacer {
    pacing: Pacing,
    random: fastrand::Rng,
    /// The mean time between packets.
    gap: Duration,
    deadline: Duration,
}

impl Pacer {
    /// The first packet is due at once.
    pub fn new(pacing: Pacing, seed: u64, now: Duration) -> Self {
        Self { pacing, random: fastrand::Rng::with_seed(seed), gap: CATCH_UP, deadline: now }
    }

    pub fn deadline(&self) -> Duration {
        self.deadline
    }

    /// Changes the rate, for the rest of the present wait too.
    pub fn set_gap(&mut self, now: Duration, gap: Duration) {
        let gap = gap.max(Duration::from_nanos(1));
        if self.deadline > now {
            self.deadline = now + (self.deadline - now).mul_f64(gap.div_duration_f64(self.gap));
        }
        self.gap = gap;
    }

    pub fn on_send(&mut self, now: Duration) {
        // Whole gaps are let go, so that flows keep their phases and do not fall into step.
        let late = now.saturating_sub(self.deadline).saturating_sub(CATCH_UP);
        let skipped = late.div_duration_f64(self.gap).floor();
        let next = match self.pacing {
            Pacing::Periodic => 1.0 + JITTER * (2.0 * self.random.f64() - 1.0),
            Pacing::Poisson => -(1.0 - self.random.f64()).ln(),
        };
        self.deadline += self.gap.mul_f64(skipped + next);
    }
}
