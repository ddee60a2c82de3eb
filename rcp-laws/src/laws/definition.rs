//! The trait that every law implements.

use std::{fmt::Debug, ops::RangeInclusive};

use super::price::PriceLaw;
use crate::{Settings, SettingsError, Tuning};

/// Without a queue term, only the spare twentieth of a link drains its queue.
pub(super) const DEFAULT_UTILIZATION: f64 = 0.95;
/// Far wider than any stable β, so that studies can force one.
const BETAS: RangeInclusive<f64> = 0.0..=1000.0;

/// All that the rest of the project may know about a law.
pub(super) trait Definition: Debug + Sync {
    /// What the law does, in one line of `--help`.
    fn summary(&self) -> &'static str;

    /// The keys that belong to this law. It refuses any key that only other laws list.
    fn parameters(&self) -> &'static [Parameter];

    /// The values of the parameters that `given` lacks.
    fn defaults(&self, given: &Tuning) -> Defaults;

    /// Refuses a β outside the law's range.
    fn check_beta(&self, beta: f64) -> Result<(), SettingsError> {
        if BETAS.contains(&beta) { Ok(()) } else { Err(SettingsError::Beta(beta)) }
    }

    /// Refuses parameters that the law cannot have together.
    fn check(&self, _given: &Tuning) -> Result<(), SettingsError> {
        Ok(())
    }

    /// The gains outside which no network is stable, if any gain is.
    fn stable_gains(&self, settings: &Settings) -> Option<(f64, f64)>;

    /// The error for a gain outside [`Self::stable_gains`].
    fn instability(&self, settings: &Settings) -> SettingsError {
        let bound = self.stable_gains(settings).map_or(0.0, |(_, highest)| highest);
        SettingsError::UnstableUnder { law: settings.law, gain: settings.gain, bound }
    }

    /// The gains that a sufficient condition proves stable, where theory has one.
    fn sufficient_gains(&self, _: &Settings) -> Option<(f64, f64)> {
        None
    }

    /// The gain at which a link settles soonest, where theory has one.
    fn fastest_gain(&self, _: &Settings) -> Option<f64> {
        None
    }

    /// The condition for stability in words, for a law whose theory is no more than that.
    fn condition(&self) -> Option<&'static str> {
        None
    }

    /// Whether a gain inside [`Self::stable_gains`] can still be unstable in some network.
    fn stability_depends_on_network(&self) -> bool {
        false
    }

    /// Whether links have a part in the law.
    fn has_router(&self) -> bool {
        true
    }

    /// Whether links guard the law against real traffic, unless they are told to be literal.
    fn has_guards(&self) -> bool {
        false
    }

    /// Whether links need the length of their real queue at every tick.
    fn needs_backlog(&self) -> bool {
        false
    }

    /// The equation that moves the fair rate, under a law that stamps one.
    fn rate_equation(&self) -> RateEquation {
        RateEquation::SmallBuffer
    }

    /// Whether links tell their price as ECN marks, for which senders must ask.
    fn marks_ecn(&self) -> bool {
        false
    }

    /// The law's own equations, unless it stamps a fair rate.
    fn prices(&self) -> Option<&dyn PriceLaw> {
        None
    }
}

/// An equation of Kelly, Raina and Voice (2008) for a link's fair rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RateEquation {
    /// Equation (6), whose queue term follows from the load.
    SmallBuffer,
    /// Equation (1), whose queue term is the measured backlog.
    Classic,
}

/// A law's values for the parameters that all laws keep in [`Settings`].
pub(super) struct Defaults {
    pub gain: f64,
    pub utilization: f64,
    pub beta: f64,
}

/// A key that belongs to a law.
pub(super) struct Parameter {
    /// Its name in [`crate::keys::KEYS`].
    pub key: &'static str,
    pub used_by: UsedBy,
    /// What `--help` adds for this law to the key's own text. It may be empty.
    pub help: &'static str,
}

/// Who acts on a parameter.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum UsedBy {
    Routers,
    Senders,
    Both,
    /// The law accepts the key at 0, and its [`Definition::check`] refuses more.
    Nobody,
}

impl UsedBy {
    pub fn includes_senders(self) -> bool {
        matches!(self, Self::Senders | Self::Both)
    }
}
