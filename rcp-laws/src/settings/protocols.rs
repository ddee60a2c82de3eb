//! The key `protocols`: which parts of Warp control run.

use std::{fmt, str::FromStr};

use crate::units::{ParseError, expected};

const NAMES: [&str; 6] = ["rap", "bias", "prp", "rrp", "brp", "fairness"];

/// Which of Warp's parts run. RAP always does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protocols([bool; NAMES.len()]);

impl Protocols {
    pub(crate) const ALL: Self = Self([true; NAMES.len()]);

    /// Whether each part runs, in the order rap, bias, prp, rrp, brp, fairness.
    pub(crate) fn switches(self) -> [bool; NAMES.len()] {
        self.0
    }
}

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
