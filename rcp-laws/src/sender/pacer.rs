//! When to send, at a rate that keeps changing.

use std::time::Duration;

/// A sender that wakes late makes up for this much, and lets the rest go: a longer burst would be a
/// queue.
const CATCH_UP: Duration = Duration::from_millis(1);

/// The gap of a pacer that has not been given one yet.
const INITIAL_GAP: Duration = Duration::from_millis(1);

/// Periodic gaps vary by this much either way. Without that, the ripple in R that a bunch of packets
/// causes draws more flows into the bunch.
const JITTER: f64 = 0.1;

crate::choice! {
    /// How a flow spaces its packets.
    Pacing, "a pacing":
    /// Evenly, to within a tenth of the gap.
    Periodic = "periodic",
    /// As a Poisson process, which is what the mean queue of equation (10) assumes.
    Poisson = "poisson",
}

/// The times of a flow's packets.
#[derive(Clone, Debug)]
pub struct Pacer {
    pacing: Pacing,
    jitter: f64,
    random: fastrand::Rng,
    /// The mean time between packets.
    gap_ns: f64,
    /// When the next packet is due, with the fraction of a nanosecond, which matters at high rates.
    deadline_ns: f64,
}

impl Pacer {
    /// A pacer whose first packet is due at once.
    pub fn new(pacing: Pacing, seed: u64, now: Duration) -> Self {
        Self {
            pacing,
            jitter: JITTER,
            random: fastrand::Rng::with_seed(seed),
            gap_ns: nanos(INITIAL_GAP),
            deadline_ns: nanos(now),
        }
    }

    /// Makes periodic gaps exactly even, as the paper's are.
    #[must_use]
    pub fn without_jitter(self) -> Self {
        Self { jitter: 0.0, ..self }
    }

    /// Puts the first packet off by a random part of `time`.
    pub fn start_within(&mut self, time: Duration) {
        self.deadline_ns += nanos(time) * self.random.f64();
    }

    /// When the next packet is due.
    pub fn deadline(&self) -> Duration {
        Duration::from_nanos(self.deadline_ns as u64)
    }

    /// Changes the rate, for the rest of the present wait too.
    pub fn set_gap(&mut self, now: Duration, gap: Duration) {
        let (now, gap_ns) = (nanos(now), nanos(gap).max(1.0));
        if self.deadline_ns > now {
            self.deadline_ns = now + (self.deadline_ns - now) * gap_ns / self.gap_ns;
        }
        self.gap_ns = gap_ns;
    }

    /// Records that the packet that was due has left, and schedules the next.
    pub fn on_send(&mut self, now: Duration) {
        // Whole gaps are let go, so that flows keep their phases and do not fall into step.
        let late = nanos(now) - self.deadline_ns - nanos(CATCH_UP);
        let skipped = if late > 0.0 { (late / self.gap_ns).floor() } else { 0.0 };
        let next = match self.pacing {
            Pacing::Periodic => 1.0 + self.jitter * (2.0 * self.random.f64() - 1.0),
            Pacing::Poisson => -(1.0 - self.random.f64()).ln(),
        };
        self.deadline_ns += self.gap_ns * (skipped + next);
    }
}

fn nanos(time: Duration) -> f64 {
    time.as_secs() as f64 * 1e9 + f64::from(time.subsec_nanos())
}
