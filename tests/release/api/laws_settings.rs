//! The released settings and laws of `rcp-laws`.

use std::{
    error::Error,
    fmt::{Debug, Display},
    str::FromStr,
    time::Duration,
};

use rcp_common::{Header, RateCode, Signal};
use rcp_laws::{
    Alpha, Guards, Hook, Law, Params, Rate, Settings, SettingsError, Tuning,
    laws::{Flow, Neighbours, Protocols, Reception, Rule, Settled},
    units::ParseError,
};

use crate::pins::*;

public_fields! { Guards { protected_share: f64, max_weight: f64, max_request_rate: f64 } }
implements! { Guards: Clone + Copy + Debug + PartialEq + AutoTraits }

fieldless_enum! { Hook { Tc = 0, Xdp = 1 } }
implements! {
    Hook: Clone + Copy + Debug + Default + Display + Eq + FromStr<Err = ParseError>
        + PartialEq + AutoTraits
}
const _: () = {
    let _: fn(Hook) -> &'static str = Hook::name;
    const fn name(this: Hook) -> &'static str {
        Hook::name(this)
    }
};

fieldless_enum! {
    Law {
        Rcp = 0,
        Classic = 1,
        FairDual = 2,
        DelayDual = 3,
        Primal = 4,
        Kelly = 5,
        Mkc = 6,
        Warp = 7,
    }
}
implements! {
    Law: Clone + Copy + Debug + Default + Display + Eq + FromStr<Err = ParseError> + PartialEq
        + AutoTraits
}
const _: () = {
    let _: fn(Law) -> &'static str = Law::name;
    const fn name(this: Law) -> &'static str {
        Law::name(this)
    }
    let _: fn(Law) -> Signal = Law::signal;
    const fn signal(this: Law) -> Signal {
        Law::signal(this)
    }
    let _: fn(Law) -> bool = Law::stamps_rate;
    let _: fn(Law) -> bool = Law::has_router;
    let _: fn(Law) -> bool = Law::senders_have_gain;
    let _: fn(Law) -> Option<&'static str> = Law::condition;
};

exhaustive_struct! {
    Params {
        step: Option<Duration>,
        increase: Option<Rate>,
        backlog: Option<u64>,
        peak: Option<Rate>,
        rule: Option<Rule>,
        protocols: Option<Protocols>,
    }
}
implements! { Params: Clone + Copy + Debug + Default + PartialEq + AutoTraits }
const _: () = {
    let _: [&'static str; 6] = Params::KEYS;
    let _: fn(&str, &str) -> Result<Params, ParseError> = Params::one;
    let _: fn(Params, Params) -> Params = Params::or;
    fn given(this: &Params) -> impl Iterator<Item = (&'static str, String)> {
        Params::given(this)
    }
};

public_fields! {
    Settings {
        capacity: Rate,
        law: Law,
        beta: f64,
        alpha: Alpha,
        utilization: f64,
        gain: f64,
        queue_weight: f64,
        hook: Hook,
        guards: Option<Guards>,
        params: Params,
    }
}
implements! { Settings: Clone + Copy + Debug + PartialEq + AutoTraits }
const _: () = {
    let _: Rate = Settings::MIN_CAPACITY;
    let _: Rate = Settings::MAX_CAPACITY;
    let _: fn(Rate, Tuning) -> Result<Settings, SettingsError> = Settings::new;
    let _: fn(&Settings) -> Option<(f64, f64)> = Settings::stable_gains;
    let _: fn(&Settings) -> bool = Settings::is_stable;
    let _: fn(&Settings) -> String = Settings::describe_law;
    let _: fn(&Settings) -> Rate = Settings::virtual_capacity;
    let _: fn(&Settings) -> Rate = Settings::target;
};

exhaustive_enum! {
    SettingsError {
        Capacity { 0: Rate },
        Utilization { 0: f64 },
        QueueWeight { 0: f64 },
        Beta { 0: f64 },
        OtherLaws,
        Foreign { law: Law, key: &'static str },
        Demand,
        Power { 0: f64 },
        UnstableUnder { law: Law, gain: f64, bound: f64 },
        UnstableClassic { gain: f64, beta: f64 },
        Gain { 0: f64 },
        ProtectedShare { 0: f64 },
        MaxWeight { 0: f64 },
        MaxRequestRate { 0: f64 },
        Unguarded,
        BlindToOverload,
        Unstable { gain: f64, queue_weight: f64, bound: f64 },
    }
}
implements! { SettingsError: Clone + Copy + Debug + Display + Error + PartialEq + AutoTraits }

exhaustive_struct! {
    Tuning {
        law: Option<Law>,
        beta: Option<f64>,
        alpha: Option<Alpha>,
        utilization: Option<f64>,
        gain: Option<f64>,
        queue_weight: Option<f64>,
        force: bool,
        hook: Option<Hook>,
        literal: bool,
        protected_share: Option<f64>,
        max_weight: Option<f64>,
        max_request_rate: Option<f64>,
        params: Params,
    }
}
implements! { Tuning: Clone + Copy + Debug + Default + PartialEq + AutoTraits }
const _: () = {
    let _: fn(Tuning, Tuning) -> Tuning = Tuning::or;
};

exhaustive_struct! { Flow { weight: f64, rtt: Duration, wire_bytes: u32 } }
implements! { Flow: Clone + Copy + Debug + AutoTraits }

implements! { Neighbours: Debug + Default + AutoTraits }

implements! {
    Protocols: Clone + Copy + Debug + Display + Eq + FromStr<Err = ParseError> + PartialEq
        + AutoTraits
}

implements! { Reception: Debug + Default + AutoTraits }
const _: () = {
    let _: fn(&mut Reception, &Header, bool, Duration, &mut Neighbours) -> (RateCode, u32) =
        Reception::receive;
};

exhaustive_enum! { Rule { Unbiased, Reno, MulTcp, Scalable, Custom { 0: [f64; 4] } } }
implements! {
    Rule: Clone + Copy + Debug + Default + Display + FromStr<Err = ParseError> + PartialEq
        + AutoTraits
}

exhaustive_struct! { Settled { rate: Rate, strain: f64 } }
implements! { Settled: Clone + Copy + Debug + AutoTraits }

const _: () = {
    let _: fn(&[(Settings, bool)], &[(&[usize], u32, Flow)]) -> Option<Vec<Settled>> =
        rcp_laws::laws::settle;
};

rcp_laws::choice! {
    /// A choice that another crate declares.
    Side, "a side":
    /// The default.
    Left = "left",
    /// The other.
    Right = "right",
}
fieldless_enum! { Side { Left = 0, Right = 1 } }
implements! { Side: Clone + Copy + Debug + Default + Display + Eq + FromStr<Err = ParseError> }
const _: &str = Side::Left.name();

// Second paths.
const _: () = {
    let _: fn(rcp_laws::laws::Law) -> Law = std::convert::identity;
    let _: fn(rcp_laws::laws::Params) -> Params = std::convert::identity;
};
