//! Why settings are refused, and which key is to blame.

use super::{checked::Settings, law::Law};
use crate::{Rate, Weight, theory};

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
    /// β is negative or huge.
    #[error("beta is from 0 to 1000, such as 0.15, not {0}")]
    Beta(f64),
    /// Each law has its own queue parameter.
    #[error(
        "beta belongs to the law rcp-classic, and the queue weight to rcp: choose the law, or drop the other's"
    )]
    OtherLaws,
    /// The law has no such parameter.
    #[error("the law {law} has no {key}: drop that, or choose another law")]
    Foreign {
        /// The law.
        law: Law,
        /// The parameter.
        key: &'static str,
    },
    /// The demand is both (8) and (35), or is (8) at no finite α.
    #[error(
        "the demand of delay-dual takes either a peak, or a backlog and an alpha from 0.5 to 8"
    )]
    Demand,
    /// The primal law would always mark.
    #[error("the primal law's beta is from 1 to 1000, such as 16, not {0}")]
    Power(f64),
    /// No network is stable under this law with this gain.
    #[error(
        "gain {gain} is unstable: under {law} it must be below {bound:.4}; lower it, or force it (--force)"
    )]
    UnstableUnder {
        /// The law.
        law: Law,
        /// The gain that was asked for.
        gain: f64,
        /// The gain at which oscillation starts.
        bound: f64,
    },
    /// The gain and β make law (1) oscillate.
    #[error("gain {gain} is unstable with beta {beta}: {}, or force it (--force)", classic_advice(*beta))]
    UnstableClassic {
        /// The gain that was asked for.
        gain: f64,
        /// β, which sets the bounds.
        beta: f64,
    },
    /// The gain is not positive, or huge.
    #[error("the gain is above 0 and at most 10, such as 0.4, not {0}")]
    Gain(f64),
    /// The protected share is not a fraction.
    #[error("the protected share is a fraction from 0 to 1, such as 0.5, not {0}")]
    ProtectedShare(f64),
    /// No flow can have that weight.
    #[error("the largest weight is from 1 to {max}, such as 32, not {0}", max = Weight::MAX)]
    MaxWeight(f64),
    /// The limit on requests is not positive, or huge.
    #[error("the largest request rate is from 1 to 1e9 a second, such as 1000, not {0}")]
    MaxRequestRate(f64),
    /// A guard was set on a link that has none.
    #[error(
        "the protected share and the limits on weight and requests belong to the law rcp: \
         drop them, or drop `literal` and the other law"
    )]
    Unguarded,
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

fn classic_advice(beta: f64) -> String {
    match theory::classic_stable_gains(beta) {
        Some((low, high)) => format!("choose one between {low:.4} and {high:.4}"),
        None => format!("lower beta below {:.4}", theory::max_stable_beta()),
    }
}

/// Keys that do not make valid settings together. The message names the cause and the fix.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The law cannot work with its parameters.
    #[error(transparent)]
    Settings(#[from] SettingsError),
    /// A key's own check refuses the other keys.
    #[error("{message}")]
    Conflict {
        /// The key whose check failed.
        key: &'static str,
        /// The cause and the fix.
        message: String,
    },
}

impl KeyError {
    /// The keys that may be at fault, the likeliest first. A file's error points at the first that it has.
    pub fn suspects(&self) -> Vec<&'static str> {
        use SettingsError as E;
        match *self {
            Self::Conflict { key, .. } => vec![key],
            Self::Settings(error) => match error {
                E::Capacity(_) => vec![],
                E::Foreign { key, .. } => vec![key],
                E::Utilization(_) | E::BlindToOverload => vec!["utilization"],
                E::QueueWeight(_) => vec!["queue_weight"],
                E::Beta(_) | E::Power(_) => vec!["beta"],
                E::OtherLaws => vec!["beta", "queue_weight"],
                E::Demand => vec!["peak", "alpha"],
                E::Gain(_) | E::Unstable { .. } | E::UnstableUnder { .. } => vec!["gain"],
                E::UnstableClassic { .. } => vec!["gain", "beta"],
                E::ProtectedShare(_) => vec!["protected_share"],
                E::MaxWeight(_) => vec!["max_weight"],
                E::MaxRequestRate(_) => vec!["max_request_rate"],
                E::Unguarded => vec!["literal", "law"],
            },
        }
    }
}
