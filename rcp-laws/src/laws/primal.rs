//! The primal algorithms of Kelly (2003): equation (9), with ECN marks.
//!
//! ```text
//! link     marks with the probability (y / C)^β
//! source   cwnd += a cwnd^n for each packet without a mark, cwnd −= b cwnd^m for each with one
//! ```

use std::{f64::consts::FRAC_PI_2, fmt, str::FromStr, time::Duration};

use super::{Defaults, Flow, Heard, Parts, Source, reception::REPORT_MASK};
use crate::{
    Rate, Settings,
    filter::smooth,
    units::{FULL_FRAME, ParseError, expected},
};

/// A high power turns noise in the load into marks, so the load is a mean over this many packets.
const LOAD_PACKETS: f64 = 64.0;
const SHORTEST_TICK: Duration = Duration::from_micros(500);
/// Section 5.3's w, per unit of weight, and its bounds on a and b.
const MARKS_PER_SECOND: f64 = 50.0;
const MOST_A: f64 = 0.05;
const MOST_B: f64 = 0.04;

/// How a window grows and shrinks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Rule {
    /// That of section 5.3, which has no bias by round trip.
    #[default]
    Unbiased,
    /// Jacobson's.
    Reno,
    /// As many of those as the flow's weight.
    MulTcp,
    /// Scalable TCP's.
    Scalable,
    /// Any a, b, n and m.
    Custom([f64; 4]),
}

const PRESETS: [(&str, Rule); 4] = [
    ("unbiased", Rule::Unbiased),
    ("reno", Rule::Reno),
    ("multcp", Rule::MulTcp),
    ("scalable", Rule::Scalable),
];

impl Rule {
    /// a, b, n and m.
    fn terms(self, flow: &Flow) -> [f64; 4] {
        match self {
            Self::Unbiased => {
                let marks = MARKS_PER_SECOND * flow.weight * flow.rtt.as_secs_f64();
                let a = (marks * MOST_B).min(MOST_A);
                [a, a / marks, 0.0, 1.0]
            }
            Self::Reno => [1.0, 0.5, -1.0, 1.0],
            Self::MulTcp => [flow.weight, 0.5 / flow.weight, -1.0, 1.0],
            Self::Scalable => [0.01, 0.125, 0.0, 1.0],
            Self::Custom(terms) => terms,
        }
    }
}

impl FromStr for Rule {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let preset = PRESETS.iter().find(|(name, _)| text.trim().eq_ignore_ascii_case(name));
        let words = text.split([',', ' ']).filter(|word| !word.is_empty());
        let terms = words.map(str::parse).collect::<Result<Vec<f64>, _>>().unwrap_or_default();
        let factor = |value| (1e-6..=100.0).contains(value);
        match (preset, &terms[..]) {
            (Some(&(_, rule)), _) => Ok(rule),
            (_, [a, b, n, m]) if factor(a) && factor(b) && -2.0 <= *n && n < m && *m <= 2.0 => {
                Ok(Self::Custom([*a, *b, *n, *m]))
            }
            _ => Err(expected(
                text,
                "a rule: unbiased, reno, multcp, scalable, or \"a b n m\" with a and b from 1e-6 to 100 and -2 ≤ n < m ≤ 2",
            )),
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Custom([a, b, n, m]) => write!(f, "{a} {b} {n} {m}"),
            _ => f.write_str(
                PRESETS.iter().find(|preset| preset.1 == *self).map_or("", |preset| preset.0),
            ),
        }
    }
}

#[derive(Debug)]
pub struct Primal;

impl Parts for Primal {
    fn defaults(&self) -> Defaults {
        Defaults {
            gain: 1.0,
            max_gain: f64::INFINITY,
            utilization: 1.0,
            beta: 16.0,
            keys: &["beta", "utilization", "rule"],
            condition: "Kelly's (20): a × cwnd^n < π / (2 beta)",
        }
    }

    /// Ordinary TCP tells no round trip to go by.
    fn tick(&self, link: &Settings, _: Duration) -> Duration {
        link.capacity.time_for(LOAD_PACKETS / 8.0 * FULL_FRAME).max(SHORTEST_TICK)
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
        let [a, b, n, m] = law.params.rule.unwrap_or_default().terms(flow);
        flow.window((a / b * (1.0 - price).max(0.0) / price).powf(1.0 / (m - n)))
    }

    fn strain(&self, law: &Settings, flow: &Flow, price: f64, _: f64) -> f64 {
        let [a, _, n, _] = law.params.rule.unwrap_or_default().terms(flow);
        a * (self.demand(law, flow, price) / flow.window(1.0)).powf(n) * law.beta / FRAC_PI_2
    }

    fn source(&self, law: &Settings) -> Box<dyn Source> {
        let rule = law.params.rule.unwrap_or_default();
        Box::new(Sender { rule, window: 2.0, is_starting: true, received: 0, marks: 0 })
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

impl Source for Sender {
    fn respond(&mut self, Heard { feedback, flow, sending, .. }: &Heard<'_>) -> Option<Rate> {
        /// A receiver's counts must not keep the sender busy.
        const MOST_MARKS: u64 = 1000;

        let packets = feedback.received.saturating_sub(self.received);
        let marks = u64::from(feedback.report.wrapping_sub(self.marks) & REPORT_MASK).min(packets);
        (self.received, self.marks) = (self.received.max(feedback.received), feedback.report);
        self.is_starting &= marks == 0;

        let [a, b, n, m] = self.rule.terms(flow);
        let each = if self.is_starting { 1.0 } else { a * self.window.powf(n) };
        // Where loss holds the flow back, the window must not run away from it.
        let most = (2.0 * (*sending / flow.window(1.0))).max(4.0);
        self.window = (self.window + each * (packets - marks) as f64).min(most);
        for _ in 0..marks.min(MOST_MARKS) {
            self.window = (self.window - b * self.window.powf(m)).max(self.window / 2.0).max(0.1);
        }
        Some(flow.window(self.window))
    }
}
