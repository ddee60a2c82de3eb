//! The fair dual algorithm: equation (38) of Kelly (2003). It is RCP's (6) without the queue term.

use rcp_common::Signal;

use super::{
    definition::{Defaults, Definition, Parameter},
    rcp::{self, Rcp},
};
use crate::{Settings, SettingsError, Tuning};

pub const SIGNAL: Signal = rcp::SIGNAL;

#[derive(Debug)]
pub struct FairDual;

impl Definition for FairDual {
    fn summary(&self) -> &'static str {
        "the same as the default law, but it takes no --queue-weight"
    }

    fn parameters(&self) -> &'static [Parameter] {
        let [all_but_the_queue_weight @ .., _] = &rcp::PARAMETERS;
        all_but_the_queue_weight
    }

    fn defaults(&self, given: &Tuning) -> Defaults {
        Rcp.defaults(given)
    }

    fn check(&self, given: &Tuning) -> Result<(), SettingsError> {
        Rcp.check(given)
    }

    fn stable_gains(&self, settings: &Settings) -> Option<(f64, f64)> {
        Rcp.stable_gains(settings)
    }

    fn instability(&self, settings: &Settings) -> SettingsError {
        Rcp.instability(settings)
    }

    fn sufficient_gains(&self, settings: &Settings) -> Option<(f64, f64)> {
        Rcp.sufficient_gains(settings)
    }

    fn fastest_gain(&self, settings: &Settings) -> Option<f64> {
        Rcp.fastest_gain(settings)
    }

    fn has_guards(&self) -> bool {
        true
    }
}
