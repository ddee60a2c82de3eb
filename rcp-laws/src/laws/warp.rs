//! Warp control (Park, 1993). The time between two packets' arrivals, over that between their
//! departures, is the utilization of the queue that they crossed: his equation (7).

use std::{collections::VecDeque, f64::consts::FRAC_PI_2, fmt, str::FromStr, time::Duration};

use super::{
    Defaults, Flow, Heard, Parts, Source,
    reception::{CENSUS, REPORT_MASK},
    steps::History,
};
use crate::{
    Rate, Settings,
    units::{ParseError, expected},
};

/// The θ of (14).
const BIAS: f64 = 0.05;
/// PRP looks for a plateau in this many steps.
const PLATEAU_STEPS: usize = 5;
/// RRP acts above the first, BRP below the second.
const THRESHOLDS: (f64, f64) = (1.3, 0.85);
/// RRP's sleep, in round trips for each unit of warp above 1.
const LOCK: f64 = 6.0;
/// A flow that sleeps still sends this share, to hear when it may wake.
const ASLEEP: f64 = 1.0 / 16.0;
const STEPS_PER_EXCHANGE: u32 = 8;

const NAMES: [&str; 6] = ["rap", "bias", "prp", "rrp", "brp", "fairness"];

/// Which of Warp's parts run. RAP always does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protocols([bool; NAMES.len()]);

impl FromStr for Protocols {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let lower = text.to_lowercase();
        let words: Vec<_> = lower.split([',', '+', ' ']).filter(|word| !word.is_empty()).collect();
        if words.is_empty() || words.iter().any(|word| !NAMES.contains(word)) {
            return Err(expected(
                text,
                &format!("a list of Warp's protocols: any of {}", NAMES.join(" ")),
            ));
        }
        Ok(Self(NAMES.map(|name| name == "rap" || words.contains(&name))))
    }
}

impl fmt::Display for Protocols {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = NAMES.into_iter().zip(self.0).filter_map(|(name, is_on)| is_on.then_some(name));
        f.write_str(&names.collect::<Vec<_>>().join(" "))
    }
}

#[derive(Debug)]
pub struct Warp;

/// Links have no part in it. For its theory, they are full, and flows share them equally.
impl Parts for Warp {
    fn defaults(&self) -> Defaults {
        Defaults {
            gain: 0.4,
            max_gain: FRAC_PI_2,
            utilization: 1.0,
            beta: 0.0,
            keys: &["gain", "step", "protocols"],
            condition: "Park's (11): gain < π/2, where the gain is his τε/μ",
        }
    }

    fn price(&self, _: &Settings, _: &mut f64, _: Rate, _: Duration) -> f64 {
        0.0
    }

    fn encode(&self, _: f64) -> Rate {
        Rate::from_bps(f64::INFINITY)
    }

    fn combine(&self, first: f64, second: f64) -> f64 {
        first.max(second)
    }

    fn supply(&self, link: &Settings, _: f64) -> Rate {
        link.capacity
    }

    fn demand(&self, _: &Settings, flow: &Flow, price: f64) -> Rate {
        Rate::from_bps(flow.weight / price)
    }

    fn strain(&self, law: &Settings, _: &Flow, _: f64, _: f64) -> f64 {
        law.gain / FRAC_PI_2
    }

    fn source(&self, law: &Settings) -> Box<dyn Source> {
        Box::new(Sender {
            gain: law.gain,
            interval: law.params.step(),
            protocols: law.params.protocols.unwrap_or(Protocols([true; NAMES.len()])),
            shortest: Duration::MAX,
            is_climbing: true,
            rate: Rate::ZERO,
            last: None,
            jumped: Duration::ZERO,
            wakes: Duration::ZERO,
            logs: VecDeque::new(),
            history: History::default(),
            steps: 0,
        })
    }
}

#[derive(Debug)]
struct Sender {
    gain: f64,
    interval: Duration,
    protocols: Protocols,
    rate: Rate,
    /// When the last step's packet was sent, and when it arrived by the receiver's clock.
    last: Option<(Duration, u32)>,
    /// Packets from before this say nothing about the rate that RRP or BRP has set.
    jumped: Duration,
    wakes: Duration,
    /// Whether θ is on.
    is_climbing: bool,
    shortest: Duration,
    /// The logarithms of the last steps' rates.
    logs: VecDeque<f64>,
    history: History,
    steps: u32,
}

impl Source for Sender {
    fn respond(&mut self, heard: &Heard<'_>) -> Option<Rate> {
        let (sent, arrived) = (heard.feedback.sent, heard.feedback.report);
        self.shortest = self.shortest.min(heard.now - sent);
        self.history.record(heard, 2 * CENSUS);
        if self.last.is_none() {
            self.rate = heard.flow.window(4.0);
        }
        let (last_sent, last_arrived) = *self.last.get_or_insert((sent, arrived));
        if last_sent < self.jumped {
            self.last = Some((sent, arrived));
        } else if sent >= last_sent + self.interval {
            self.last = Some((sent, arrived));
            let apart =
                Duration::from_micros((arrived.wrapping_sub(last_arrived) & REPORT_MASK).into());
            self.advance(heard, apart.div_duration_f64(sent - last_sent), sent - last_sent);
        }
        Some(if heard.now < self.wakes { self.rate * ASLEEP } else { self.rate })
    }

    fn step(&self) -> Duration {
        self.interval
    }
}

impl Sender {
    fn advance(&mut self, heard: &Heard<'_>, warp: f64, elapsed: Duration) {
        let Protocols([_, bias, prp, rrp, brp, fairness]) = self.protocols;
        let rtt = heard.now - heard.feedback.sent;
        let is_sharp_rise = rrp && warp > THRESHOLDS.0;
        // Where loss holds the flow back, its rate must not run away from that. After a sleep it is
        // only doubling its way back.
        if heard.now > self.wakes + 6 * heard.flow.rtt {
            self.rate = self.rate.min(heard.sending);
        }
        if is_sharp_rise || brp && warp < THRESHOLDS.1 {
            // Park's BRP multiplies by 1 + warp, which would overshoot by most where least is missing.
            self.rate = self.rate * (2.0 - warp).max(0.5);
            self.wakes = heard.now + rtt.mul_f64(LOCK * (warp - 1.0).clamp(0.0, 1.0));
            self.jumped = self.wakes;
            return self.logs.clear();
        }

        // RAP, with ε = gain × rate / τ: a flow knows neither μ nor how many others there are.
        let pull = self.gain * elapsed.div_duration_f64(rtt + self.interval).min(1.0);
        let theta = if bias && self.is_climbing { BIAS } else { 0.0 };
        let least = Rate::of(heard.flow.wire_bytes.into(), self.interval);
        let growth = (1.0 + pull * (1.0 + theta - warp)).max(0.5);
        self.rate = (self.rate * growth).max(least);

        self.logs.push_back(self.logs.back().unwrap_or(&0.0) + growth.ln());
        if self.logs.len() > PLATEAU_STEPS {
            self.logs.pop_front();
            self.is_climbing &= !(prp && slope(&self.logs).abs() < pull * BIAS / 2.0);
        }
        // An empty FIFO gives a warp of 1 at any load, so only θ can fill it again.
        self.is_climbing |= rtt < self.shortest.mul_f64(1.1);

        self.steps += 1;
        if let Some(mean) = Rate::from_code(heard.feedback.header.echo)
            && fairness
            && self.steps.is_multiple_of(STEPS_PER_EXCHANGE)
        {
            // The mean is up to two censuses old. What RAP has done since must stay.
            let own =
                self.history.mean(heard.feedback.sent.saturating_sub(CENSUS), CENSUS).max(least);
            self.rate = self.rate * (mean * heard.flow.weight / own).clamp(0.5, 2.0);
        }
    }
}

/// By least squares, for each step.
fn slope(values: &VecDeque<f64>) -> f64 {
    let offsets = || (0..values.len()).map(|at| at as f64 - (values.len() - 1) as f64 / 2.0);
    offsets().zip(values).map(|(offset, value)| offset * value).sum::<f64>()
        / offsets().map(|offset| offset * offset).sum::<f64>()
}
