//! Discrete Kelly control: equations (1) and (5) of Zhang, Kang and Loguinov (2004).
//!
//! ```text
//! link     p = (y − C) / y
//! source   x(n) = x(n − 1) + κ (ω − x(n − D) Σ p)
//! ```

use std::{f64::consts::PI, time::Duration};

use rcp_common::Signal;

use super::{
    definition::{Defaults, Definition, Parameter, UsedBy},
    price::{Flow, MAX_GROWTH, PriceLaw, SenderLaw},
    stepping::{Step, SteppingSender},
};
use crate::{Rate, Settings, Tuning};

pub const SIGNAL: Signal = Signal::PRICE;

/// The load settles at C plus ω for each flow, so C leaves a tenth of the link for that.
pub(super) const DEFAULTS: Defaults = Defaults { gain: 0.5, utilization: 0.9, beta: 0.0 };
/// From this gain on, even a flow with no delay oscillates.
pub(super) const MAX_GAIN: f64 = 2.0;
/// The default ω. Twenty flows then fill the spare tenth of 100 Mbit/s.
const OMEGA: Rate = Rate::from_bps(500e3);
/// The header sums positive numbers. A price from 0 up is written as itself plus this, and a negative
/// one as a small part of this. So a link with room does not cancel another's price, and where all have
/// room, the sum is nearly that of the fullest.
const ZERO: f64 = 1.0 / 16384.0;
/// The power that squeezes negative prices below [`ZERO`], so that the fullest link dominates their sum.
const SQUEEZE: i32 = 4;
/// The rate that stands for the number 1.
const UNIT: f64 = 8192.0;
/// A lighter load counts as this share of the capacity, so that the price has a floor.
const LIGHTEST: f64 = 0.08;

/// The key `gain`, which Max-min Kelly Control shares.
pub(super) const GAIN: Parameter = Parameter {
    key: "gain",
    used_by: UsedBy::Senders,
    help: "how far a sender moves its rate in each step [default: 0.5]",
};
/// The key `utilization`, which Max-min Kelly Control shares.
pub(super) const UTILIZATION: Parameter =
    Parameter { key: "utilization", used_by: UsedBy::Routers, help: "[default: 0.9]" };
/// The key `step`, which Max-min Kelly Control shares.
pub(super) const STEP: Parameter =
    Parameter { key: "step", used_by: UsedBy::Both, help: "[default: 50ms]" };

/// Equation (5): the share of the load that is above C.
pub(super) fn excess(link: &Settings, load: Rate) -> f64 {
    1.0 - 1.0 / (load / link.virtual_capacity()).max(LIGHTEST)
}

/// The load at which equation (5) gives this price.
pub(super) fn load_at(link: &Settings, price: f64) -> Rate {
    link.virtual_capacity() / (1.0 - price).max(0.0)
}

#[derive(Debug)]
pub struct Kelly;

impl Definition for Kelly {
    fn summary(&self) -> &'static str {
        "routers add up a price for overload, and senders step against it; delay can make it unstable"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[
            GAIN,
            UTILIZATION,
            STEP,
            Parameter {
                key: "increase",
                used_by: UsedBy::Senders,
                help: "each step adds this rate times the gain [default: 500kbit]",
            },
        ]
    }

    fn defaults(&self, _: &Tuning) -> Defaults {
        DEFAULTS
    }

    fn stable_gains(&self, _: &Settings) -> Option<(f64, f64)> {
        Some((0.0, MAX_GAIN))
    }

    fn condition(&self) -> Option<&'static str> {
        Some("gain × priced links < 2 sin(π / (4D − 2)), where D = 1 + round trip / step")
    }

    fn stability_depends_on_network(&self) -> bool {
        true
    }

    fn prices(&self) -> Option<&dyn PriceLaw> {
        Some(self)
    }
}

impl PriceLaw for Kelly {
    fn tick(&self, link: &Settings, _: Duration) -> Duration {
        link.params.step()
    }

    fn price(&self, link: &Settings, _: &mut f64, load: Rate, _: Duration) -> f64 {
        excess(link, load)
    }

    fn encode(&self, price: f64) -> Rate {
        Rate::from_bps(
            UNIT / if price < 0.0 { ZERO / (1.0 - price).powi(SQUEEZE) } else { ZERO + price },
        )
    }

    fn supply(&self, link: &Settings, price: f64) -> Rate {
        load_at(link, price)
    }

    fn demand(&self, law: &Settings, flow: &Flow, price: f64) -> Rate {
        law.params.increase.unwrap_or(OMEGA) * flow.weight / price
    }

    /// Equation (3).
    fn stability_ratio(&self, law: &Settings, flow: &Flow, _: f64, priced: f64) -> f64 {
        let delay = 1.0 + flow.rtt.div_duration_f64(law.params.step());
        law.gain * priced / (2.0 * (PI / (4.0 * delay - 2.0)).sin())
    }

    fn sender(&self, law: &Settings) -> Box<dyn SenderLaw> {
        Box::new(SteppingSender::new(law, next_rate))
    }
}

/// The path's price that a header's rate stands for.
fn decode(echo: Rate) -> f64 {
    let number = UNIT / echo.bps();
    if number < ZERO { 1.0 - (ZERO / number).powf(1.0 / f64::from(SQUEEZE)) } else { number - ZERO }
}

/// Equation (1).
fn next_rate(law: &Settings, step: &Step) -> Rate {
    let omega = law.params.increase.unwrap_or(OMEGA) * step.weight;
    let last = step.last.min(step.sending * MAX_GROWTH);
    last + (omega + step.measured * -decode(step.echo)) * law.gain
}
