//! Max-min Kelly Control, after Zhang, Kang and Loguinov (2004). The equations are recalled and derived
//! again, and have not been checked against the paper.
//!
//! ```text
//! link     p = (y − C) / y
//! source   x(n) = x(n − D) + α − β x(n − D) max p
//! ```

use std::time::Duration;

use rcp_common::Signal;

use super::{
    definition::{Defaults, Definition, Parameter, UsedBy},
    kelly,
    price::{Flow, PriceLaw, SenderLaw},
    stepping::{Step, SteppingSender},
};
use crate::{Alpha, Rate, Settings, Tuning};

pub const SIGNAL: Signal = Signal::HIGHEST_PRICE;

/// The default α. At the default gain, α / β equals the default ω of discrete Kelly control.
const ALPHA: Rate = Rate::from_bps(250e3);
/// The largest p is the smallest C / y. This rate stands for 1.
const UNIT: f64 = (1 << 26) as f64;

#[derive(Debug)]
pub struct Mkc;

impl Definition for Mkc {
    fn summary(&self) -> &'static str {
        "senders step against the highest price on their path; it is stable at any delay"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[
            kelly::GAIN,
            kelly::UTILIZATION,
            kelly::STEP,
            Parameter {
                key: "increase",
                used_by: UsedBy::Senders,
                help: "each step adds this rate [default: 250kbit]",
            },
        ]
    }

    fn defaults(&self, _: &Tuning) -> Defaults {
        kelly::DEFAULTS
    }

    fn stable_gains(&self, _: &Settings) -> Option<(f64, f64)> {
        Some((0.0, kelly::MAX_GAIN))
    }

    fn condition(&self) -> Option<&'static str> {
        Some("gain < 2, at any delay")
    }

    fn prices(&self) -> Option<&dyn PriceLaw> {
        Some(self)
    }
}

impl PriceLaw for Mkc {
    fn tick(&self, link: &Settings, _: Duration) -> Duration {
        link.params.step()
    }

    fn price(&self, link: &Settings, _: &mut f64, load: Rate, _: Duration) -> f64 {
        kelly::excess(link, load)
    }

    fn encode(&self, price: f64) -> Rate {
        Rate::from_bps(UNIT * (1.0 - price))
    }

    fn combination(&self) -> Alpha {
        Alpha::MAX_MIN
    }

    fn combine(&self, first: f64, second: f64) -> f64 {
        first.max(second)
    }

    fn supply(&self, link: &Settings, price: f64) -> Rate {
        kelly::load_at(link, price)
    }

    fn demand(&self, law: &Settings, flow: &Flow, price: f64) -> Rate {
        law.params.increase.unwrap_or(ALPHA) * flow.weight / (law.gain * price)
    }

    fn stability_ratio(&self, law: &Settings, _: &Flow, _: f64, _: f64) -> f64 {
        law.gain / kelly::MAX_GAIN
    }

    fn sender(&self, law: &Settings) -> Box<dyn SenderLaw> {
        Box::new(SteppingSender::new(law, next_rate))
    }
}

/// The source's equation, with the gain as β.
fn next_rate(law: &Settings, step: &Step) -> Rate {
    let price = 1.0 - step.echo.bps() / UNIT;
    step.measured * (1.0 - law.gain * price) + law.params.increase.unwrap_or(ALPHA) * step.weight
}
