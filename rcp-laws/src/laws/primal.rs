//! The primal algorithms of Kelly (2003): equation (9), with ECN marks.
//!
//! ```text
//! link     marks with the probability (y / C)^β
//! source   cwnd += a cwnd^n for each packet without a mark, cwnd −= b cwnd^m for each with one
//! ```

use std::{f64::consts::FRAC_PI_2, ops::RangeInclusive, time::Duration};

use rcp_common::Signal;

use super::{
    definition::{Defaults, Definition, Parameter, UsedBy},
    price::{FIRST_WINDOW_PACKETS, FeedbackContext, Flow, MAX_GROWTH, PriceLaw, SenderLaw},
    reception::REPORT_MASK,
};
use crate::{
    Rate, Settings, SettingsError, Tuning, filter::smooth, settings::rule::Rule, units::FULL_FRAME,
};

pub const SIGNAL: Signal = Signal::MARKS;

/// A high power marks little until the link is nearly full, and narrows the stable region of (20).
const DEFAULT_BETA: f64 = 16.0;
/// Below 1, even a light load would be marked heavily.
const BETAS: RangeInclusive<f64> = 1.0..=1000.0;
/// A high power turns noise in the load into marks, so the load is a mean over this many packets.
const LOAD_PACKETS: f64 = 64.0;
/// Ticks within that mean's time, so that the filter is smooth.
const TICKS_PER_MEAN: f64 = 8.0;
/// A fast link would otherwise keep the control thread busy.
const SHORTEST_TICK: Duration = Duration::from_micros(500);
/// The w of Kelly's section 5.3, per unit of weight.
const MARKS_PER_SECOND: f64 = 50.0;
/// The unbiased rule's bound on a, which satisfies (20) at the default β.
const MAX_A: f64 = 0.05;
/// The unbiased rule's bound on b, so that one mark takes only a small part of a window.
const MAX_B: f64 = 0.04;
/// A receiver's counts must not keep the sender busy.
const MAX_MARKS_AT_ONCE: u64 = 1000;
/// The share of a window that one mark leaves at least, as in Reno, whatever a custom rule says.
const DEEPEST_CUT: f64 = 0.5;
/// A flow with this window still hears from its receiver every ten round trips.
const MIN_WINDOW_PACKETS: f64 = 0.1;

#[derive(Debug)]
pub struct Primal;

impl Definition for Primal {
    fn summary(&self) -> &'static str {
        "routers mark packets with ECN, and senders keep a window; stock TCP can take part"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[
            Parameter {
                key: "beta",
                used_by: UsedBy::Routers,
                help: "how steeply the share of marked packets rises with the load [default: 16]",
            },
            Parameter { key: "utilization", used_by: UsedBy::Routers, help: "[default: 1]" },
            Parameter { key: "rule", used_by: UsedBy::Senders, help: "[default: unbiased]" },
        ]
    }

    fn defaults(&self, _: &Tuning) -> Defaults {
        Defaults { gain: 1.0, utilization: 1.0, beta: DEFAULT_BETA }
    }

    fn check_beta(&self, beta: f64) -> Result<(), SettingsError> {
        if BETAS.contains(&beta) { Ok(()) } else { Err(SettingsError::Power(beta)) }
    }

    fn stable_gains(&self, _: &Settings) -> Option<(f64, f64)> {
        Some((0.0, f64::INFINITY))
    }

    fn condition(&self) -> Option<&'static str> {
        Some("Kelly's (20): a × cwnd^n < π / (2 beta)")
    }

    fn stability_depends_on_network(&self) -> bool {
        true
    }

    fn marks_ecn(&self) -> bool {
        true
    }

    fn prices(&self) -> Option<&dyn PriceLaw> {
        Some(self)
    }
}

/// The a, b, n and m of a rule, for a flow.
fn terms(rule: Rule, flow: &Flow) -> [f64; 4] {
    match rule {
        Rule::Unbiased => {
            let marks = MARKS_PER_SECOND * flow.weight * flow.rtt.as_secs_f64();
            let a = (marks * MAX_B).min(MAX_A);
            [a, a / marks, 0.0, 1.0]
        }
        Rule::Reno => [1.0, 0.5, -1.0, 1.0],
        Rule::MulTcp => [flow.weight, 0.5 / flow.weight, -1.0, 1.0],
        Rule::Scalable => [0.01, 0.125, 0.0, 1.0],
        Rule::Custom(terms) => terms,
    }
}

impl PriceLaw for Primal {
    /// Ordinary TCP tells no round trip to go by.
    fn tick(&self, link: &Settings, _: Duration) -> Duration {
        link.capacity.time_for(LOAD_PACKETS / TICKS_PER_MEAN * FULL_FRAME).max(SHORTEST_TICK)
    }

    fn price(&self, link: &Settings, mean: &mut f64, load: Rate, elapsed: Duration) -> f64 {
        smooth(
            mean,
            load / link.virtual_capacity(),
            elapsed,
            link.capacity.time_for(LOAD_PACKETS * FULL_FRAME),
        );
        mean.min(1.0).powf(link.beta)
    }

    /// The price is in the marks alone.
    fn encode(&self, _: f64) -> Rate {
        Rate::from_bps(f64::INFINITY)
    }

    /// Equation (10).
    fn combine(&self, first: f64, second: f64) -> f64 {
        1.0 - (1.0 - first.min(1.0)) * (1.0 - second.min(1.0))
    }

    fn supply(&self, link: &Settings, price: f64) -> Rate {
        link.virtual_capacity() * price.powf(1.0 / link.beta)
    }

    /// Equation (11).
    fn demand(&self, law: &Settings, flow: &Flow, price: f64) -> Rate {
        let [a, b, n, m] = terms(law.params.rule.unwrap_or_default(), flow);
        flow.window((a / b * (1.0 - price).max(0.0) / price).powf(1.0 / (m - n)))
    }

    fn stability_ratio(&self, law: &Settings, flow: &Flow, price: f64, _: f64) -> f64 {
        let [a, _, n, _] = terms(law.params.rule.unwrap_or_default(), flow);
        a * (self.demand(law, flow, price) / flow.window(1.0)).powf(n) * law.beta / FRAC_PI_2
    }

    fn sender(&self, law: &Settings) -> Box<dyn SenderLaw> {
        let rule = law.params.rule.unwrap_or_default();
        Box::new(Sender {
            rule,
            window: FIRST_WINDOW_PACKETS,
            is_starting: true,
            received: 0,
            marks: 0,
        })
    }
}

#[derive(Debug)]
struct Sender {
    rule: Rule,
    /// In packets.
    window: f64,
    /// Until its first mark it doubles each round trip, as TCP does.
    is_starting: bool,
    received: u64,
    marks: u32,
}

impl SenderLaw for Sender {
    fn respond(&mut self, feedback: &FeedbackContext) -> Option<Rate> {
        let flow = &feedback.flow;
        let packets = feedback.received.saturating_sub(self.received);
        let marks = u64::from(feedback.report.wrapping_sub(self.marks) & REPORT_MASK).min(packets);
        (self.received, self.marks) = (self.received.max(feedback.received), feedback.report);
        self.is_starting &= marks == 0;

        let [a, b, n, m] = terms(self.rule, flow);
        let each = if self.is_starting { 1.0 } else { a * self.window.powf(n) };
        // Where loss holds the flow back, the window must not run away from it.
        let most = (MAX_GROWTH * (feedback.sending / flow.window(1.0)))
            .max(MAX_GROWTH * FIRST_WINDOW_PACKETS);
        self.window = (self.window + each * (packets - marks) as f64).min(most);
        for _ in 0..marks.min(MAX_MARKS_AT_ONCE) {
            let least = (self.window * DEEPEST_CUT).max(MIN_WINDOW_PACKETS);
            self.window = (self.window - b * self.window.powf(m)).max(least);
        }
        Some(flow.window(self.window))
    }
}
