//! The key `rule`: how a sender's window answers ECN marks.

use std::{fmt, ops::RangeInclusive, str::FromStr};

use crate::units::{ParseError, expected};

/// The factors a and b of a custom rule. Outside this range a window stands still or jumps.
const FACTORS: RangeInclusive<f64> = 1e-6..=100.0;
/// The size of the powers n and m of a custom rule. The published rules need only -1 to 1.
const MAX_POWER: f64 = 2.0;

/// How a window grows and shrinks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Rule {
    /// The rule of Kelly's (2003) section 5.3, which has no bias by round trip.
    #[default]
    Unbiased,
    /// Jacobson's rule, as in TCP Reno.
    Reno,
    /// As many Reno flows as the flow's weight.
    MulTcp,
    /// The rule of Scalable TCP.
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

impl FromStr for Rule {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let preset = PRESETS.iter().find(|(name, _)| text.trim().eq_ignore_ascii_case(name));
        let words = text.split([',', ' ']).filter(|word| !word.is_empty());
        let terms = words.map(str::parse).collect::<Result<Vec<f64>, _>>().unwrap_or_default();
        let factor = |value| FACTORS.contains(value);
        match (preset, &terms[..]) {
            (Some(&(_, rule)), _) => Ok(rule),
            (_, [a, b, n, m])
                if factor(a) && factor(b) && -MAX_POWER <= *n && n < m && *m <= MAX_POWER =>
            {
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
                PRESETS.iter().find(|(_, rule)| rule == self).map_or("", |(name, _)| name),
            ),
        }
    }
}
