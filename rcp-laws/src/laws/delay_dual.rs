//! The delay-based dual algorithm of Kelly (2003): equation (29), with the demand (8) or (35).
//!
//! ```text
//! link     dμ/dt = gain × (y − C) / C, and μ ≥ 0: the delay of a virtual queue
//! source   x = backlog / Σ μ, or x = peak × exp(−π Σ μ / (2 T M))
//! ```

use std::{f64::consts::FRAC_PI_2, time::Duration};

use rcp_common::Signal;

use super::{
    definition::{DEFAULT_UTILIZATION, Defaults, Definition, Parameter, UsedBy},
    price::{FIRST_WINDOW_PACKETS, FeedbackContext, Flow, MAX_GROWTH, PriceLaw, SenderLaw},
};
use crate::{Alpha, Rate, Settings, SettingsError, Tuning};

pub const SIGNAL: Signal = Signal::DELAY;

/// The default backlog, about 32 full packets. Less makes the price smaller, and the loop less stable by (33).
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

impl Definition for DelayDual {
    fn summary(&self) -> &'static str {
        "routers tell the delay of a virtual queue, and senders slow down as it grows"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[
            Parameter {
                key: "gain",
                used_by: UsedBy::Routers,
                help: "how fast the virtual queue's delay follows the load [default: 1]",
            },
            Parameter {
                key: "alpha",
                used_by: UsedBy::Senders,
                help: "the senders take this setting, and max-min is not allowed",
            },
            Parameter { key: "utilization", used_by: UsedBy::Routers, help: "" },
            Parameter { key: "backlog", used_by: UsedBy::Senders, help: "[default: 48kB]" },
            Parameter {
                key: "peak",
                used_by: UsedBy::Senders,
                help: "give it in place of --backlog and --alpha",
            },
        ]
    }

    fn defaults(&self, _: &Tuning) -> Defaults {
        Defaults { gain: 1.0, utilization: DEFAULT_UTILIZATION, beta: 0.0 }
    }

    /// The demand is either (35), or (8) at a finite α.
    fn check(&self, given: &Tuning) -> Result<(), SettingsError> {
        let Tuning { alpha, params, .. } = *given;
        let has_both = params.peak.is_some() && (params.backlog.is_some() || alpha.is_some());
        if has_both || alpha == Some(Alpha::MAX_MIN) { Err(SettingsError::Demand) } else { Ok(()) }
    }

    fn stable_gains(&self, _: &Settings) -> Option<(f64, f64)> {
        Some((0.0, f64::INFINITY))
    }

    fn condition(&self) -> Option<&'static str> {
        Some("Kelly's (33): gain × priced links × round trip × |d ln x / d price| < π/2")
    }

    fn stability_depends_on_network(&self) -> bool {
        true
    }

    fn prices(&self) -> Option<&dyn PriceLaw> {
        Some(self)
    }
}

impl PriceLaw for DelayDual {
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

    fn stability_ratio(&self, law: &Settings, flow: &Flow, price: f64, priced: f64) -> f64 {
        law.gain * priced * flow.rtt.as_secs_f64() * elasticity(law, flow, price) / FRAC_PI_2
    }

    fn sender(&self, law: &Settings) -> Box<dyn SenderLaw> {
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

impl SenderLaw for Sender {
    fn respond(&mut self, feedback: &FeedbackContext) -> Option<Rate> {
        self.shortest = self.shortest.min(feedback.flow.rtt);
        let price = UNIT / Rate::from_code(feedback.echo)?.bps();
        let demand =
            DelayDual.demand(&self.law, &Flow { rtt: self.shortest, ..feedback.flow }, price);
        // At a price near 0 the demand is endless. The sender's limit then doubles each round trip.
        Some(
            demand.min(
                (feedback.sending * MAX_GROWTH).max(feedback.flow.window(FIRST_WINDOW_PACKETS)),
            ),
        )
    }
}
