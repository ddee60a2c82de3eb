//! Where a router sees a link's packets.

use std::{fmt, str::FromStr};

use crate::units::{ParseError, expected};

/// Before the link's queue or after it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hook {
    /// TC egress, ahead of the queue: it sees the packets that will be dropped too.
    #[default]
    Tc,
    /// XDP at the link's far end: it sees no more load than the link can carry.
    Xdp,
}

impl Hook {
    /// Its name on the command line and in scenarios.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Tc => "tc",
            Self::Xdp => "xdp",
        }
    }
}

impl fmt::Display for Hook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Hook {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        [Self::Tc, Self::Xdp]
            .into_iter()
            .find(|hook| text.trim().eq_ignore_ascii_case(hook.name()))
            .ok_or_else(|| expected(text, "a hook: tc or xdp"))
    }
}
