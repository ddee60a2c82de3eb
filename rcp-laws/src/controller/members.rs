//! Flows that have joined, the steps of those that leave, and the bounds on both.

use std::time::Duration;

use super::Steps;

/// Joins that no release follows are forgiven at this share of `n` per round trip. At the default gain
/// (6) undoes that much with the link less than a tenth below its target.
const FORGIVEN_PER_RTT: f64 = 0.03;
/// The weight of such joins from which they are suspect, and the most that is held against them.
const SURPLUS: (f64, f64) = (32.0, 40.0);
/// Suspect joins are refused once the link has been underloaded for this many round trips.
const PATIENCE: u32 = 8;

/// The count of flows is believed up to this multiple of `n`.
const PLAUSIBLE: f64 = 1.5;

/// All in weight. The link knows no single flow.
#[derive(Clone, Debug, Default)]
pub(super) struct Members {
    joined: f64,
    surplus: f64,
    starved: Duration,
    closed: bool,
}

impl Members {
    /// Takes in a tick's joins and releases, and returns by how much `n`, which is `flows`, is to fall.
    /// `lowest_rate` is the lowest R, in bit/s, that the flows that leave may have been following.
    ///
    /// A flow that this link limits frees its whole weight: the mirror of (19). One that is slower, for
    /// another link or for any other reason, frees only what it used.
    pub fn update(&mut self, steps: &Steps, flows: f64, lowest_rate: f64) -> f64 {
        let mut freed = steps.released.min(steps.released_bps / lowest_rate);
        self.surplus += steps.joined + steps.refused - freed;
        let (before, flows) = (self.joined + steps.joined, flows + steps.joined);
        self.joined = (before - steps.released).max(0.0);
        // Where (6) has moved `n` a little below the count, each flow holds that much less of it. A count
        // far above `n` is of flows that left without a word.
        if flows < before && before <= PLAUSIBLE * flows + 1.0 {
            freed *= flows / before;
        }
        // No more can leave than has joined, and no release tells the rest more than the whole link.
        freed.min(before).min((flows - self.up_to_one()).max(0.0))
    }

    /// Decides whether to refuse joins, after `elapsed` with room for so many `flows`.
    pub fn judge(&mut self, flows: f64, underloaded: bool, elapsed: Duration, rtt: Duration) {
        let forgiven = FORGIVEN_PER_RTT * flows.max(1.0) * elapsed.div_duration_f64(rtt);
        self.surplus = (self.surplus - forgiven).clamp(0.0, SURPLUS.1);
        let suspect = self.surplus > SURPLUS.0;
        self.starved = if suspect && underloaded { self.starved + elapsed } else { Duration::ZERO };
        self.closed = suspect && (self.closed || self.starved > PATIENCE * rtt);
    }

    pub fn is_closed(&self) -> bool {
        self.closed
    }

    /// The count, as far as flows that left without a word cannot have swollen it.
    pub fn up_to_one(&self) -> f64 {
        self.joined.min(1.0)
    }

    pub fn any(&self) -> bool {
        self.joined > 0.5
    }
}
