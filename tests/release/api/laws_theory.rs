//! The released units and theory of `rcp-laws`.

use std::{
    error::Error,
    fmt::{Debug, Display},
    ops::{Add, Div, Mul},
    str::FromStr,
    time::Duration,
};

use rcp_common::{Framing, RateCode, WeightCode};
use rcp_laws::{
    Alpha, Rate, Weight,
    equilibrium::{Demand, Equilibrium},
    units::ParseError,
};

use crate::pins::*;

implements! {
    Alpha: Clone + Copy + Debug + Display + FromStr<Err = ParseError> + PartialEq + AutoTraits
}
const _: () = {
    let _: Alpha = Alpha::ONE;
    let _: Alpha = Alpha::MAX_MIN;
    let _: fn(f64) -> Result<Alpha, ParseError> = Alpha::new;
    let _: fn(Alpha) -> f64 = Alpha::get;
    const fn get(this: Alpha) -> f64 {
        Alpha::get(this)
    }
};

implements! {
    Rate: Add<Output = Rate> + Clone + Copy + Debug + Default + Display + Div<Output = f64>
        + Div<f64, Output = Rate> + FromStr<Err = ParseError> + Mul<f64, Output = Rate>
        + PartialEq + PartialOrd + AutoTraits
}
const _: () = {
    let _: Rate = Rate::ZERO;
    let _: fn(f64) -> Rate = Rate::from_bps;
    const fn from_bps(bps: f64) -> Rate {
        Rate::from_bps(bps)
    }
    let _: fn(u64, Duration) -> Rate = Rate::of;
    let _: fn(RateCode) -> Option<Rate> = Rate::from_code;
    let _: fn(Rate) -> RateCode = Rate::code;
    let _: fn(Rate) -> f64 = Rate::bps;
    const fn bps(this: Rate) -> f64 {
        Rate::bps(this)
    }
    let _: fn(Rate, f64) -> Duration = Rate::time_for;
    let _: fn(Rate, Duration) -> f64 = Rate::bytes_in;
    let _: fn(Rate, Rate) -> Rate = Rate::min;
    let _: fn(Rate, Rate) -> Rate = Rate::max;
};

implements! {
    Weight: Clone + Copy + Debug + FromStr<Err = ParseError> + PartialEq + PartialOrd
        + AutoTraits
}
const _: () = {
    let _: Weight = Weight::ONE;
    let _: f64 = Weight::MIN;
    let _: f64 = Weight::MAX;
    let _: fn(f64) -> Result<Weight, ParseError> = Weight::new;
    let _: fn(Weight) -> f64 = Weight::get;
    const fn get(this: Weight) -> f64 {
        Weight::get(this)
    }
    let _: fn(Weight) -> WeightCode = Weight::code;
};

exhaustive_struct! { Demand<'static> { route: &'static [usize], weight: f64 } }
implements! { Demand<'static>: Clone + Copy + Debug + AutoTraits }

exhaustive_struct! { Equilibrium { routes: Vec<Rate>, links: Vec<Rate> } }
implements! { Equilibrium: Clone + Debug + AutoTraits }

implements! { ParseError: Clone + Debug + Display + Eq + Error + PartialEq + AutoTraits }

const _: () = {
    let _: fn(&[Rate], &[Demand<'_>], Alpha) -> Equilibrium = rcp_laws::equilibrium::fair_rates;
    let _: fn(&[f64]) -> f64 = rcp_laws::equilibrium::jain_index;
};

const _: () = {
    let _: fn(&str) -> Result<Option<Framing>, ParseError> = rcp_laws::framing::parse;
    let _: fn(Option<Framing>) -> String = rcp_laws::framing::spell;
};

const _: () = {
    fn bisect(low: f64, high: f64, is_below: impl FnMut(f64) -> bool) -> f64 {
        rcp_laws::theory::bisect(low, high, is_below)
    }
    let _: fn(f64) -> (f64, f64) = rcp_laws::theory::classic_boundary;
    let _: fn(f64) -> Option<f64> = rcp_laws::theory::classic_fastest_gain;
    let _: fn(f64) -> Option<(f64, f64)> = rcp_laws::theory::classic_stable_gains;
    let _: fn(f64) -> Option<(f64, f64)> = rcp_laws::theory::classic_sufficient_gains;
    let _: fn(f64) -> f64 = rcp_laws::theory::fastest_gain;
    let _: fn(f64) -> f64 = rcp_laws::theory::loop_factor;
    let _: fn(f64) -> f64 = rcp_laws::theory::max_flow_increase;
    let _: fn() -> f64 = rcp_laws::theory::max_stable_beta;
    let _: fn(f64) -> f64 = rcp_laws::theory::max_stable_gain;
    let _: fn(f64) -> f64 = rcp_laws::theory::mean_queue;
    let _: fn(f64) -> f64 = rcp_laws::theory::queue_weight_for;
    let _: fn(f64) -> f64 = rcp_laws::theory::sufficient_gain;
    let _: fn(f64) -> f64 = rcp_laws::theory::utilization;
    let _: fn(f64) -> f64 = rcp_laws::theory::utilization_for_flow_increase;
};

const _: () = {
    let _: fn(&str, &str) -> ParseError = rcp_laws::units::expected;
    let _: fn(&str) -> Result<u64, ParseError> = rcp_laws::units::parse_bytes;
    let _: fn(&str) -> Result<Duration, ParseError> = rcp_laws::units::parse_duration;
};

// Second paths.
const _: () = {
    let _: fn(rcp_laws::units::Rate) -> Rate = std::convert::identity;
    let _: fn(rcp_laws::units::Weight) -> Weight = std::convert::identity;
};
