//! The parameters that only some laws have.

use std::time::Duration;

use super::{protocols::Protocols, rule::Rule};
use crate::Rate;

/// Longer than most round trips, so that a step sees the effect of the one before.
const DEFAULT_STEP: Duration = Duration::from_millis(50);

/// The parameters that only some laws have, as a user gives them. Each law has its own defaults.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Params {
    /// The time between two steps.
    pub step: Option<Duration>,
    /// Kelly's ω, or MKC's α, per unit of weight.
    pub increase: Option<Rate>,
    /// The bytes that a flow keeps in virtual queues, for the demand (8).
    pub backlog: Option<u64>,
    /// The rate at no price, which selects the demand (35).
    pub peak: Option<Rate>,
    /// How a sender's window answers ECN marks.
    pub rule: Option<Rule>,
    /// The parts of Warp that run.
    pub protocols: Option<Protocols>,
}

impl Params {
    /// The parameters' names, as flags and in files.
    pub const KEYS: [&str; 6] = ["step", "increase", "backlog", "peak", "rule", "protocols"];

    /// These parameters, and those of `other` where there are none.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self {
            step: self.step.or(other.step),
            increase: self.increase.or(other.increase),
            backlog: self.backlog.or(other.backlog),
            peak: self.peak.or(other.peak),
            rule: self.rule.or(other.rule),
            protocols: self.protocols.or(other.protocols),
        }
    }

    /// The time between two steps, as given or by default.
    pub(crate) fn step(&self) -> Duration {
        self.step.unwrap_or(DEFAULT_STEP)
    }
}
