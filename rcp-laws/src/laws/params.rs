//! The parameters that only some laws have.

use std::time::Duration;

use super::{Protocols, Rule};
use crate::{
    Rate,
    units::{ParseError, expected, parse_bytes, parse_duration},
};

/// As a user gives them. Each law has its own defaults.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Params {
    /// The time between two steps.
    pub step: Option<Duration>,
    /// Kelly's ω, or MKC's α, per unit of weight.
    pub increase: Option<Rate>,
    /// The bytes that a flow keeps in virtual queues, for the demand (8).
    pub backlog: Option<u64>,
    /// The rate at no price, which selects the demand (35).
    pub peak: Option<Rate>,
    /// The primal rule.
    pub rule: Option<Rule>,
    /// The parts of Warp that run.
    pub protocols: Option<Protocols>,
}

impl Params {
    /// Their names, as flags and in files.
    pub const KEYS: [&str; 6] = ["step", "increase", "backlog", "peak", "rule", "protocols"];

    /// Reads one of them.
    pub fn one(key: &str, text: &str) -> Result<Self, ParseError> {
        let within = |holds: bool, range| if holds { Ok(()) } else { Err(expected(text, range)) };
        let rate = || {
            let rate: Rate = text.parse()?;
            within((1e3..=1e12).contains(&rate.bps()), "a rate from 1kbit to 1tbit")
                .map(|()| Some(rate))
        };
        let none = Self::default();
        Ok(match key {
            "step" => {
                let time = parse_duration(text)?;
                within((0.001..=1.0).contains(&time.as_secs_f64()), "a step from 1ms to 1s")?;
                Self { step: Some(time), ..none }
            }
            "backlog" => {
                let bytes = parse_bytes(text)?;
                within(
                    (100..=10_000_000_000).contains(&bytes),
                    "a backlog from 100 bytes to 10GB",
                )?;
                Self { backlog: Some(bytes), ..none }
            }
            "increase" => Self { increase: rate()?, ..none },
            "peak" => Self { peak: rate()?, ..none },
            "rule" => Self { rule: Some(text.parse()?), ..none },
            "protocols" => Self { protocols: Some(text.parse()?), ..none },
            _ => return Err(expected(key, "a law's parameter")),
        })
    }

    /// These, and those of `other` where there are none.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self {
            step: self.step.or(other.step),
            increase: self.increase.or(other.increase),
            backlog: self.backlog.or(other.backlog),
            peak: self.peak.or(other.peak),
            rule: self.rule.or(other.rule),
            protocols: self.protocols.or(other.protocols),
        }
    }

    /// Those that are given, as [`Self::one`] reads them.
    pub fn given(&self) -> impl Iterator<Item = (&'static str, String)> {
        let texts = [
            self.step.map(|time| format!("{}ms", 1e3 * time.as_secs_f64())),
            self.increase.map(|rate| rate.bps().to_string()),
            self.backlog.map(|bytes| bytes.to_string()),
            self.peak.map(|rate| rate.bps().to_string()),
            self.rule.map(|rule| rule.to_string()),
            self.protocols.map(|protocols| protocols.to_string()),
        ];
        Self::KEYS.into_iter().zip(texts).filter_map(|(key, text)| Some((key, text?)))
    }

    pub(super) fn step(&self) -> Duration {
        self.step.unwrap_or(Duration::from_millis(50))
    }
}
