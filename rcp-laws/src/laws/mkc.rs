//! Max-min Kelly Control, after Zhang, Kang and Loguinov (2004). The equations are recalled and derived
//! again, and have not been checked against the paper.
//!
//! ```text
//! link     p = (y − C) / y
//! source   x(n) = x(n − D) + α − β x(n − D) max p
//! ```

use std::time::Duration;

use super::{Defaults, Flow, Heard, Parts, Source, kelly, steps::Steps};
use crate::{Alpha, Rate, Settings};

const ALPHA: Rate = Rate::from_bps(250e3);
/// The largest p is the smallest C / y. This rate stands for 1.
const UNIT: f64 = (1 << 26) as f64;

#[derive(Debug)]
pub struct Mkc;

impl Parts for Mkc {
    fn defaults(&self) -> Defaults {
        Defaults { condition: "gain < 2, at any delay", ..kelly::Kelly.defaults() }
    }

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

    fn strain(&self, law: &Settings, _: &Flow, _: f64, _: f64) -> f64 {
        law.gain / 2.0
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
        let price = 1.0 - Rate::from_code(heard.feedback.header.echo)?.bps() / UNIT;
        let rate = self.rate.get_or_insert(heard.flow.window(2.0));
        if let Some(measured) = self.steps.due(heard) {
            let alpha = self.law.params.increase.unwrap_or(ALPHA) * heard.flow.weight;
            let next = measured * (1.0 - self.law.gain * price) + alpha;
            *rate = next.max(Rate::of(heard.flow.wire_bytes.into(), self.steps.interval));
        }
        self.rate
    }

    fn step(&self) -> Duration {
        self.steps.interval
    }
}
