//! The original RCP of Dukkipati and McKeown: equation (1) of Kelly, Raina and Voice (2008), whose queue
//! term is the measured backlog. [`crate::Controller`] runs it.

use rcp_common::Signal;

use super::definition::{
    DEFAULT_UTILIZATION, Defaults, Definition, Parameter, RateEquation, UsedBy,
};
use crate::{Settings, SettingsError, Tuning, theory};

pub const SIGNAL: Signal = Signal::RATE;

/// Close to the fastest gain at the default β.
const DEFAULT_GAIN: f64 = 0.5;
/// Well inside the stable region of equation (1).
const DEFAULT_BETA: f64 = 0.15;

#[derive(Debug)]
pub struct Classic;

impl Definition for Classic {
    fn summary(&self) -> &'static str {
        "routers fill the link, and lower the fair rate while they see a queue"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[
            Parameter {
                key: "gain",
                used_by: UsedBy::Routers,
                help: "how fast the fair rate moves in a round trip [default: 0.5]",
            },
            Parameter { key: "alpha", used_by: UsedBy::Routers, help: "" },
            Parameter {
                key: "beta",
                used_by: UsedBy::Routers,
                help: "how strongly a queue lowers the fair rate [default: 0.15]",
            },
            Parameter { key: "utilization", used_by: UsedBy::Routers, help: "[default: 1]" },
            Parameter { key: "queue_weight", used_by: UsedBy::Nobody, help: "" },
        ]
    }

    /// The queue term drains the queue, so the link can be full. Without it, it needs spare room.
    fn defaults(&self, given: &Tuning) -> Defaults {
        let utilization = if given.beta == Some(0.0) { DEFAULT_UTILIZATION } else { 1.0 };
        Defaults { gain: DEFAULT_GAIN, utilization, beta: DEFAULT_BETA }
    }

    fn check(&self, given: &Tuning) -> Result<(), SettingsError> {
        if given.queue_weight > Some(0.0) { Err(SettingsError::OtherLaws) } else { Ok(()) }
    }

    fn stable_gains(&self, settings: &Settings) -> Option<(f64, f64)> {
        theory::classic_stable_gains(settings.beta)
    }

    fn instability(&self, &Settings { gain, beta, .. }: &Settings) -> SettingsError {
        SettingsError::UnstableClassic { gain, beta }
    }

    fn sufficient_gains(&self, settings: &Settings) -> Option<(f64, f64)> {
        theory::classic_sufficient_gains(settings.beta)
    }

    fn fastest_gain(&self, settings: &Settings) -> Option<f64> {
        theory::classic_fastest_gain(settings.beta)
    }

    fn rate_equation(&self) -> RateEquation {
        RateEquation::Classic
    }

    fn needs_backlog(&self) -> bool {
        true
    }
}
