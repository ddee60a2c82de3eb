//! A link's settings, checked.

use crate::{Alpha, Law, Params, Rate, Weight, theory, units::FULL_FRAME};

const DEFAULT_UTILIZATION: f64 = 0.95;
/// Just above 1/e, the highest loop gain at which the rate does not overshoot.
const DEFAULT_LOOP_GAIN: f64 = 0.4;

const DEFAULT_PROTECTED_SHARE: f64 = 0.5;
const DEFAULT_MAX_WEIGHT: f64 = 32.0;
/// By default a link takes a request for each so many frames that it can carry, and at least so many
/// a second.
const DEFAULT_REQUEST_RATE: (f64, f64) = (8.0, 100.0);

/// Well inside the stable region of law (1).
const DEFAULT_BETA: f64 = 0.15;
const DEFAULT_CLASSIC_GAIN: f64 = 0.5;

crate::choice! {
    /// Where a router sees a link's packets.
    Hook, "a hook":
    /// TC egress, ahead of the queue: it sees the packets that will be dropped too.
    Tc = "tc",
    /// XDP at the link's far end: it sees no more load than the link can carry.
    Xdp = "xdp",
}

/// The parameters of a law as a user gives them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tuning {
    /// The law; (6) by default.
    pub law: Option<Law>,
    /// The queue gain β of law (1), or the power of the primal law's marking.
    pub beta: Option<f64>,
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
    /// Run (6) and (19) as the paper has them, without [`Guards`].
    pub literal: bool,
    /// See [`Guards`]; a half by default.
    pub protected_share: Option<f64>,
    /// See [`Guards`]; 32 by default.
    pub max_weight: Option<f64>,
    /// See [`Guards`]; by default it follows the capacity.
    pub max_request_rate: Option<f64>,
    /// Those of the other laws.
    pub params: Params,
}

impl Tuning {
    /// These parameters, and those of `other` where there are none.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self {
            law: self.law.or(other.law),
            beta: self.beta.or(other.beta),
            alpha: self.alpha.or(other.alpha),
            utilization: self.utilization.or(other.utilization),
            gain: self.gain.or(other.gain),
            queue_weight: self.queue_weight.or(other.queue_weight),
            force: self.force || other.force,
            hook: self.hook.or(other.hook),
            literal: self.literal || other.literal,
            protected_share: self.protected_share.or(other.protected_share),
            max_weight: self.max_weight.or(other.max_weight),
            max_request_rate: self.max_request_rate.or(other.max_request_rate),
            params: self.params.or(other.params),
        }
    }

    /// The first parameter that is given, though the law has no use for it.
    fn foreign_key(&self) -> Option<&'static str> {
        let law = self.law.unwrap_or_default();
        let keys = law.parts().map(|parts| parts.defaults().keys);
        let shared = [
            ("gain", self.gain.is_some()),
            ("alpha", self.alpha.is_some()),
            ("beta", self.beta.is_some()),
            ("utilization", self.utilization.is_some()),
            ("queue_weight", self.queue_weight.is_some_and(|weight| weight != 0.0)),
        ];
        let shared = shared.into_iter().filter(|&(key, is_given)| {
            is_given && (keys.is_some() || law == Law::FairDual && key == "queue_weight")
        });
        let mut given = shared.map(|(key, _)| key).chain(self.params.given().map(|(key, _)| key));
        given.find(|key| !keys.unwrap_or_default().contains(key))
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

/// What keeps short flows, other traffic and false headers from taking a link from its flows.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Guards {
    /// The share of the target that RCP does not give up to other traffic.
    pub protected_share: f64,
    /// The most that one packet's weight counts for.
    pub max_weight: f64,
    /// Requests a second that may make a step.
    pub max_request_rate: f64,
}

impl Guards {
    fn new(capacity: Rate, tuning: &Tuning) -> Result<Option<Self>, SettingsError> {
        let Tuning { protected_share, max_weight, max_request_rate, .. } = *tuning;
        if tuning.literal || !matches!(tuning.law.unwrap_or_default(), Law::Rcp | Law::FairDual) {
            let given = protected_share.or(max_weight).or(max_request_rate);
            return given.map_or(Ok(None), |_| Err(SettingsError::Unguarded));
        }
        let within = |value: f64, low, high, error: fn(f64) -> SettingsError| {
            if (low..=high).contains(&value) { Ok(value) } else { Err(error(value)) }
        };
        let (frames, least) = DEFAULT_REQUEST_RATE;
        let request_rate = (capacity.bps() / 8.0 / FULL_FRAME / frames).round().max(least);
        Ok(Some(Self {
            protected_share: within(
                protected_share.unwrap_or(DEFAULT_PROTECTED_SHARE),
                0.0,
                1.0,
                SettingsError::ProtectedShare,
            )?,
            max_weight: within(
                max_weight.unwrap_or(DEFAULT_MAX_WEIGHT),
                1.0,
                Weight::MAX,
                SettingsError::MaxWeight,
            )?,
            max_request_rate: within(
                max_request_rate.unwrap_or(request_rate),
                1.0,
                1e9,
                SettingsError::MaxRequestRate,
            )?,
        }))
    }
}

/// Everything that a law needs to know about a link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The link's real capacity.
    pub capacity: Rate,
    /// The law.
    pub law: Law,
    /// β; 0 unless the law is (1) or the primal one.
    pub beta: f64,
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
    /// What the link does beyond the paper, if anything.
    pub guards: Option<Guards>,
    /// Whether the link runs its law's equation with no guard at all.
    pub literal: bool,
    /// The other laws' parameters.
    pub params: Params,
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
        let law = tuning.law.unwrap_or_default();
        if let Some(key) = tuning.foreign_key() {
            return Err(SettingsError::Foreign { law, key });
        }
        let own = law.parts().map(|parts| parts.defaults());
        let usual_beta = if law == Law::Classic { DEFAULT_BETA } else { 0.0 };
        let beta = tuning.beta.or(own.as_ref().map(|own| own.beta)).unwrap_or(usual_beta);
        if law == Law::Primal && !(1.0..=1000.0).contains(&beta) {
            return Err(SettingsError::Power(beta));
        }
        if !(0.0..=1000.0).contains(&beta) {
            return Err(SettingsError::Beta(beta));
        }
        let other_laws =
            if matches!(law, Law::Classic | Law::Primal) { queue_weight } else { beta };
        if other_laws > 0.0 {
            return Err(SettingsError::OtherLaws);
        }
        let has_queue_term = queue_weight > 0.0 || beta > 0.0;
        let utilization = tuning
            .utilization
            .or(own.as_ref().map(|own| own.utilization))
            .unwrap_or(if has_queue_term { 1.0 } else { DEFAULT_UTILIZATION });
        if !(0.1..=1.0).contains(&utilization) {
            return Err(SettingsError::Utilization(utilization));
        }
        let gain = tuning.gain.or(own.as_ref().map(|own| own.gain)).unwrap_or(match law {
            Law::Classic => DEFAULT_CLASSIC_GAIN,
            _ => DEFAULT_LOOP_GAIN / theory::loop_factor(queue_weight),
        });
        if !(gain > 0.0 && gain <= 10.0) {
            return Err(SettingsError::Gain(gain));
        }
        let hook = tuning.hook.unwrap_or_default();
        if hook == Hook::Xdp && utilization == 1.0 && !has_queue_term && law.has_router() {
            return Err(SettingsError::BlindToOverload);
        }
        let alpha = tuning.alpha.unwrap_or(Alpha::ONE);
        let params = tuning.params;
        let has_both =
            params.peak.is_some() && (params.backlog.is_some() || tuning.alpha.is_some());
        if law == Law::DelayDual && (has_both || alpha == Alpha::MAX_MIN) {
            return Err(SettingsError::Demand);
        }
        let guards = Guards::new(capacity, &tuning)?;
        let settings = Self {
            capacity,
            law,
            beta,
            alpha,
            utilization,
            gain,
            queue_weight,
            hook,
            guards,
            literal: tuning.literal,
            params,
        };
        match law {
            _ if tuning.force || settings.is_stable() => Ok(settings),
            Law::Rcp | Law::FairDual => Err(SettingsError::Unstable {
                gain,
                queue_weight,
                bound: theory::max_stable_gain(queue_weight),
            }),
            Law::Classic => Err(SettingsError::UnstableClassic { gain, beta }),
            _ => Err(SettingsError::UnstableUnder {
                law,
                gain,
                bound: own.map_or(0.0, |own| own.max_gain),
            }),
        }
    }

    /// The gains between which the link is stable, if there are any. Under a law with prices, a network
    /// may allow less.
    pub fn stable_gains(&self) -> Option<(f64, f64)> {
        match self.law.parts() {
            Some(parts) => Some((0.0, parts.defaults().max_gain)),
            None if self.law == Law::Classic => theory::classic_stable_gains(self.beta),
            None => Some((0.0, theory::max_stable_gain(self.queue_weight))),
        }
    }

    /// Whether its gain is one of them.
    pub fn is_stable(&self) -> bool {
        self.stable_gains().is_some_and(|(low, high)| low < self.gain && self.gain < high)
    }

    /// The law and those of its parameters that matter, in words.
    pub fn describe_law(&self) -> String {
        let keys = match self.law {
            Law::Classic => &["alpha", "gain", "beta"][..],
            law => law.parts().map_or(&["alpha", "gain"][..], |parts| parts.defaults().keys),
        };
        let shared = [
            ("alpha", self.alpha.to_string()),
            ("gain", format!("{:.3}", self.gain)),
            ("beta", self.beta.to_string()),
        ];
        let shared = shared.into_iter().filter(|(key, _)| keys.contains(key));
        let weight =
            (self.queue_weight > 0.0).then(|| ("queue weight", self.queue_weight.to_string()));
        let all = shared.chain(weight).chain(self.params.given());
        all.fold(format!("law {}", self.law), |text, (key, value)| format!("{text}, {key} {value}"))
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
