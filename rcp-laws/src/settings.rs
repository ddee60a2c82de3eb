//! A link's settings, checked.

use crate::{Alpha, Hook, Rate, theory};

const DEFAULT_UTILIZATION: f64 = 0.95;
/// Just above 1/e, the highest loop gain at which the rate does not overshoot.
const DEFAULT_LOOP_GAIN: f64 = 0.4;

/// The parameters of law (6) as a user gives them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tuning {
    /// α; 1 by default.
    pub alpha: Option<Alpha>,
    /// The virtual capacity over the real one; 0.95 by default, or 1 with a queue weight.
    pub utilization: Option<f64>,
    /// The gain a.
    pub gain: Option<f64>,
    /// The queue weight b, per packet; 0 by default.
    pub queue_weight: Option<f64>,
    /// Accept a gain at which the link oscillates.
    pub force: bool,
    /// Where the load is measured; TC by default.
    pub hook: Option<Hook>,
}

impl Tuning {
    /// These parameters, and those of `other` where there are none.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self {
            alpha: self.alpha.or(other.alpha),
            utilization: self.utilization.or(other.utilization),
            gain: self.gain.or(other.gain),
            queue_weight: self.queue_weight.or(other.queue_weight),
            force: self.force || other.force,
            hook: self.hook.or(other.hook),
        }
    }
}

/// A setting that the law cannot work with.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum SettingsError {
    /// The capacity is outside what the rate field can serve.
    #[error(
        "a capacity is from {min} to {max}, not {0}: give it with its unit, as in 100mbit",
        min = Settings::MIN_CAPACITY,
        max = Settings::MAX_CAPACITY
    )]
    Capacity(Rate),
    /// The utilization is not a fraction.
    #[error("utilization is a fraction from 0.1 to 1, such as 0.95, not {0}")]
    Utilization(f64),
    /// The queue weight is negative or huge.
    #[error("the queue weight is from 0 to 10, such as 0.022, not {0}")]
    QueueWeight(f64),
    /// The gain is not positive, or huge.
    #[error("the gain is above 0 and at most 10, such as 0.4, not {0}")]
    Gain(f64),
    /// The load could never be seen to pass the target.
    #[error(
        "XDP sees a link after its queue, where the load cannot pass the capacity: \
         give a utilization below 1"
    )]
    BlindToOverload,
    /// The gain makes the link oscillate.
    #[error(
        "gain {gain} is unstable: with queue weight {queue_weight} it must be below {bound:.4}; \
         lower it, or force it (--force)"
    )]
    Unstable {
        /// The gain that was asked for.
        gain: f64,
        /// The queue weight, which sets the bound.
        queue_weight: f64,
        /// The gain at which oscillation starts.
        bound: f64,
    },
}

/// Everything that law (6) needs to know about a link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The link's real capacity.
    pub capacity: Rate,
    /// α.
    pub alpha: Alpha,
    /// The virtual capacity over the real one.
    pub utilization: f64,
    /// The gain a.
    pub gain: f64,
    /// The queue weight b.
    pub queue_weight: f64,
    /// Where the load is measured.
    pub hook: Hook,
}

impl Settings {
    /// The slowest link.
    pub const MIN_CAPACITY: Rate = Rate::from_bps(64e3);
    /// The fastest link.
    pub const MAX_CAPACITY: Rate = Rate::from_bps(1.6e12);

    /// Fills in the defaults and checks the result.
    pub fn new(capacity: Rate, tuning: Tuning) -> Result<Self, SettingsError> {
        if !(Self::MIN_CAPACITY..=Self::MAX_CAPACITY).contains(&capacity) {
            return Err(SettingsError::Capacity(capacity));
        }
        let queue_weight = tuning.queue_weight.unwrap_or(0.0);
        if !(0.0..=10.0).contains(&queue_weight) {
            return Err(SettingsError::QueueWeight(queue_weight));
        }
        let utilization = tuning.utilization.unwrap_or(if queue_weight > 0.0 {
            1.0
        } else {
            DEFAULT_UTILIZATION
        });
        if !(0.1..=1.0).contains(&utilization) {
            return Err(SettingsError::Utilization(utilization));
        }
        let gain = tuning.gain.unwrap_or(DEFAULT_LOOP_GAIN / theory::loop_factor(queue_weight));
        if !(gain > 0.0 && gain <= 10.0) {
            return Err(SettingsError::Gain(gain));
        }
        let bound = theory::max_stable_gain(queue_weight);
        if gain >= bound && !tuning.force {
            return Err(SettingsError::Unstable { gain, queue_weight, bound });
        }
        let hook = tuning.hook.unwrap_or_default();
        if hook == Hook::Xdp && utilization == 1.0 && queue_weight == 0.0 {
            return Err(SettingsError::BlindToOverload);
        }
        let alpha = tuning.alpha.unwrap_or(Alpha::ONE);
        Ok(Self { capacity, alpha, utilization, gain, queue_weight, hook })
    }

    /// The C of (6).
    pub fn virtual_capacity(&self) -> Rate {
        self.capacity * self.utilization
    }

    /// The load at which the link settles: the y of (19).
    pub fn target(&self) -> Rate {
        self.virtual_capacity() * theory::utilization(self.queue_weight)
    }
}
