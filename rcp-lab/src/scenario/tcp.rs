//! The kinds of TCP that a scenario can run.

use std::{fmt, str::FromStr};

use anyhow::{Context, Error, Result};
use serde::Serialize;

/// What controls a TCP flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Tcp {
    /// The routers' rate, through `rcp-ctl exec`.
    Rcp,
    /// The kernel's CUBIC.
    Cubic,
    /// The kernel's BBR.
    Bbr,
    /// The kernel's Reno.
    Reno,
}

impl Tcp {
    /// Its name in scenarios, and to the kernel.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Rcp => "rcp",
            Self::Cubic => "cubic",
            Self::Bbr => "bbr",
            Self::Reno => "reno",
        }
    }
}

impl fmt::Display for Tcp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::Reno {
            f.write_str("Reno")
        } else {
            f.write_str(&self.name().to_uppercase())
        }
    }
}

impl FromStr for Tcp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        [Self::Rcp, Self::Cubic, Self::Bbr, Self::Reno]
            .into_iter()
            .find(|tcp| text.trim().eq_ignore_ascii_case(tcp.name()))
            .with_context(|| format!("{text:?} is not a kind of TCP: rcp, cubic, bbr or reno"))
    }
}
