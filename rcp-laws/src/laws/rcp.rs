//! RCP for small buffers: equation (6) of Kelly, Raina and Voice (2008), which [`crate::Controller`] runs.

use rcp_common::Signal;

use super::definition::{DEFAULT_UTILIZATION, Defaults, Definition, Parameter, UsedBy};
use crate::{Settings, SettingsError, Tuning, theory};

pub const SIGNAL: Signal = Signal::RATE;

/// Just above 1/e, the highest loop gain at which the rate does not overshoot.
const DEFAULT_LOOP_GAIN: f64 = 0.4;

/// The keys of equation (6). The queue weight is last, for a law that has all but that.
pub(super) const PARAMETERS: [Parameter; 5] = [
    Parameter {
        key: "gain",
        used_by: UsedBy::Routers,
        help: "how fast the fair rate moves in a round trip [default: 0.4, less with --queue-weight]",
    },
    Parameter { key: "alpha", used_by: UsedBy::Routers, help: "" },
    Parameter { key: "beta", used_by: UsedBy::Nobody, help: "" },
    Parameter { key: "utilization", used_by: UsedBy::Routers, help: "" },
    Parameter { key: "queue_weight", used_by: UsedBy::Routers, help: "[default: 0]" },
];

#[derive(Debug)]
pub struct Rcp;

impl Definition for Rcp {
    fn summary(&self) -> &'static str {
        "routers tell every flow its fair rate; choose this law for real traffic"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &PARAMETERS
    }

    /// A queue term holds the load below the capacity by itself, and pulls on the loop too.
    fn defaults(&self, given: &Tuning) -> Defaults {
        let queue_weight = given.queue_weight.unwrap_or(0.0);
        Defaults {
            gain: DEFAULT_LOOP_GAIN / theory::loop_factor(queue_weight),
            utilization: if queue_weight > 0.0 { 1.0 } else { DEFAULT_UTILIZATION },
            beta: 0.0,
        }
    }

    fn check(&self, given: &Tuning) -> Result<(), SettingsError> {
        if given.beta > Some(0.0) { Err(SettingsError::OtherLaws) } else { Ok(()) }
    }

    fn stable_gains(&self, settings: &Settings) -> Option<(f64, f64)> {
        Some((0.0, theory::max_stable_gain(settings.queue_weight)))
    }

    fn instability(&self, &Settings { gain, queue_weight, .. }: &Settings) -> SettingsError {
        SettingsError::Unstable { gain, queue_weight, bound: theory::max_stable_gain(queue_weight) }
    }

    fn sufficient_gains(&self, settings: &Settings) -> Option<(f64, f64)> {
        Some((0.0, theory::sufficient_gain(settings.queue_weight)))
    }

    fn fastest_gain(&self, settings: &Settings) -> Option<f64> {
        Some(theory::fastest_gain(settings.queue_weight))
    }

    fn has_guards(&self) -> bool {
        true
    }
}
