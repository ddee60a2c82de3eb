//! The delay-based dual algorithm of Kelly (2003): equation (29), with the demand (8) or (35).
//!
//! ```text
//! link     dμ/dt = gain × (y − C) / C, and μ ≥ 0: the delay of a virtual queue
//! source   x = backlog / Σ μ, or x = peak × exp(−π Σ μ / (2 T M))
//! ```

use std::{f64::consts::FRAC_PI_2, time::Duration};

use super::{Defaults, Flow, Heard, Parts, Source};
use crate::{Rate, Settings};

const BACKLOG_BYTES: u64 = 48_000;
/// At an α other than 1, (8) gives this rate at the same price.
const PIVOT: Rate = Rate::from_bps(10e6);
/// The M of (35), which a sender cannot know: it is stable with fewer full links than this on its path.
const MOST_FULL_LINKS: f64 = 3.0;
/// The rate that stands for a delay of a second.
const UNIT: f64 = 65536.0;
/// Traffic that ignores the price must not wind it up for ever.
const LONGEST_DELAY: f64 = 10.0;

#[derive(Debug)]
pub struct DelayDual;

impl Parts for DelayDual {
    fn defaults(&self) -> Defaults {
        Defaults {
            gain: 1.0,
            max_gain: f64::INFINITY,
            utilization: 0.95,
            beta: 0.0,
            keys: &["gain", "alpha", "utilization", "backlog", "peak"],
            condition: "Kelly's (33): gain × priced links × round trip × |d ln x / d price| < π/2",
        }
    }

    fn price(&self, link: &Settings, delay: &mut f64, load: Rate, elapsed: Duration) -> f64 {
        let growth = link.gain * (load / link.virtual_capacity() - 1.0) * elapsed.as_secs_f64();
        *delay = (*delay + growth).clamp(0.0, LONGEST_DELAY);
        *delay
    }

    fn encode(&self, price: f64) -> Rate {
        Rate::from_bps(UNIT / price)
    }

    fn supply(&self, link: &Settings, _: f64) -> Rate {
        link.virtual_capacity()
    }

    fn demand(&self, law: &Settings, flow: &Flow, price: f64) -> Rate {
        let rate = match law.params.peak {
            Some(peak) => peak * (-elasticity(law, flow, price) * price).exp(),
            None => {
                let bits = 8.0 * law.params.backlog.unwrap_or(BACKLOG_BYTES) as f64;
                PIVOT * (bits / price / PIVOT.bps()).powf(1.0 / law.alpha.get())
            }
        };
        rate * flow.weight
    }

    fn strain(&self, law: &Settings, flow: &Flow, price: f64, priced: f64) -> f64 {
        law.gain * priced * flow.rtt.as_secs_f64() * elasticity(law, flow, price) / FRAC_PI_2
    }

    fn source(&self, law: &Settings) -> Box<dyn Source> {
        Box::new(Sender { law: *law, shortest: Duration::MAX })
    }
}

/// −D′ / D.
fn elasticity(law: &Settings, flow: &Flow, price: f64) -> f64 {
    match law.params.peak {
        Some(_) => FRAC_PI_2 / (flow.rtt.as_secs_f64() * MOST_FULL_LINKS),
        None => 1.0 / (law.alpha.get() * price),
    }
}

#[derive(Debug)]
struct Sender {
    law: Settings,
    /// T is the round trip without queues: with them, a queue would raise the demand.
    shortest: Duration,
}

impl Source for Sender {
    fn respond(&mut self, heard: &Heard<'_>) -> Option<Rate> {
        self.shortest = self.shortest.min(heard.flow.rtt);
        let price = UNIT / Rate::from_code(heard.feedback.header.echo)?.bps();
        let demand = DelayDual.demand(&self.law, &Flow { rtt: self.shortest, ..heard.flow }, price);
        // At a price near 0 the demand is endless. The sender's limit then doubles each round trip.
        Some(demand.min((heard.sending * 2.0).max(heard.flow.window(2.0))))
    }
}
