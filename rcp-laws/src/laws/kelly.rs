//! Discrete Kelly control: equations (1) and (5) of Zhang, Kang and Loguinov (2004).
//!
//! ```text
//! link     p = (y − C) / y
//! source   x(n) = x(n − 1) + κ (ω − x(n − D) Σ p)
//! ```

use std::{f64::consts::PI, time::Duration};

use super::{Defaults, Flow, Heard, Parts, Source, steps::Steps};
use crate::{Rate, Settings};

const OMEGA: Rate = Rate::from_bps(500e3);
/// The header sums positive numbers. A price from 0 up is written as itself plus this, and a negative
/// one as a small part of this. So a link with room does not cancel another's price, and where all have
/// room, the sum is nearly that of the fullest.
const ZERO: f64 = 1.0 / 16384.0;
/// The rate that stands for the number 1.
const UNIT: f64 = 8192.0;
/// A lighter load counts as this share of the capacity.
const LIGHTEST: f64 = 0.08;

/// Equation (5).
pub(super) fn excess(link: &Settings, load: Rate) -> f64 {
    1.0 - 1.0 / (load / link.virtual_capacity()).max(LIGHTEST)
}

/// Its inverse.
pub(super) fn load_at(link: &Settings, price: f64) -> Rate {
    link.virtual_capacity() / (1.0 - price).max(0.0)
}

#[derive(Debug)]
pub struct Kelly;

impl Parts for Kelly {
    fn defaults(&self) -> Defaults {
        Defaults {
            gain: 0.5,
            max_gain: 2.0,
            utilization: 0.9,
            beta: 0.0,
            keys: &["gain", "utilization", "step", "increase"],
            condition: "gain × priced links < 2 sin(π / (4D − 2)), where D = 1 + round trip / step",
        }
    }

    fn tick(&self, link: &Settings, _: Duration) -> Duration {
        link.params.step()
    }

    fn price(&self, link: &Settings, _: &mut f64, load: Rate, _: Duration) -> f64 {
        excess(link, load)
    }

    fn encode(&self, price: f64) -> Rate {
        Rate::from_bps(UNIT / if price < 0.0 { ZERO / (1.0 - price).powi(4) } else { ZERO + price })
    }

    fn supply(&self, link: &Settings, price: f64) -> Rate {
        load_at(link, price)
    }

    fn demand(&self, law: &Settings, flow: &Flow, price: f64) -> Rate {
        law.params.increase.unwrap_or(OMEGA) * flow.weight / price
    }

    /// Equation (3).
    fn strain(&self, law: &Settings, flow: &Flow, _: f64, priced: f64) -> f64 {
        let delay = 1.0 + flow.rtt.div_duration_f64(law.params.step());
        law.gain * priced / (2.0 * (PI / (4.0 * delay - 2.0)).sin())
    }

    fn source(&self, law: &Settings) -> Box<dyn Source> {
        Box::new(Sender { law: *law, steps: Steps::new(law.params.step()), rate: None })
    }
}

#[derive(Debug)]
struct Sender {
    law: Settings,
    steps: Steps,
    rate: Option<Rate>,
}

impl Source for Sender {
    fn respond(&mut self, heard: &Heard<'_>) -> Option<Rate> {
        let number = UNIT / Rate::from_code(heard.feedback.header.echo)?.bps();
        let price = if number < ZERO { 1.0 - (ZERO / number).powf(0.25) } else { number - ZERO };
        let rate = self.rate.get_or_insert(heard.flow.window(2.0));
        if let Some(measured) = self.steps.due(heard) {
            let omega = self.law.params.increase.unwrap_or(OMEGA) * heard.flow.weight;
            let next = rate.min(heard.sending * 2.0) + (omega + measured * -price) * self.law.gain;
            *rate = next.max(Rate::of(heard.flow.wire_bytes.into(), self.steps.interval));
        }
        self.rate
    }

    fn step(&self) -> Duration {
        self.steps.interval
    }
}
