//! Whether a link holds senders without RCP to its rate, and among whom it divides that.

use std::{fmt, str::FromStr};

use rcp_common::steer::Way;

use crate::units::{ParseError, expected};

/// What a link does to senders without RCP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Steer {
    /// Nothing.
    #[default]
    Off,
    /// It lowers TCP's windows, and never marks or drops.
    Windows,
    /// It lowers TCP's windows, and meters all else.
    On,
}

/// Whether a steering link delays a flow before it drops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// It has no queue of its own.
    #[default]
    Off,
    /// It has one, unless the kernel or another qdisc prevents that.
    Auto,
    /// It has one, or does not run.
    On,
}

/// Among whom a steering link divides its capacity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Share {
    /// Its flows.
    #[default]
    Flow,
    /// The addresses on the router's side, and then the flows of each.
    Host,
}

/// A ready-made set of classes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// No set.
    #[default]
    None,
    /// Voice, video and bulk, by their DSCP.
    Diffserv,
}

impl Steer {
    /// Whether it does anything.
    pub fn is_on(self) -> bool {
        self != Self::Off
    }
}

impl fmt::Display for Steer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Off => "false",
            Self::Windows => "windows",
            Self::On => "true",
        })
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Off => "false",
            Self::Auto => "auto",
            Self::On => "true",
        })
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Flow => "flow",
            Self::Host => "host",
        })
    }
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "none",
            Self::Diffserv => "diffserv",
        })
    }
}

impl FromStr for Preset {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        one_of(
            [Self::None, Self::Diffserv],
            text,
            "diffserv or none; your own classes are [[class]] tables",
        )
    }
}

impl FromStr for Steer {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        one_of([Self::Off, Self::Windows, Self::On], text, "true, false or windows")
    }
}

impl FromStr for Shape {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        one_of([Self::Off, Self::Auto, Self::On], text, "true, false or auto")
    }
}

impl FromStr for Share {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        one_of([Self::Flow, Self::Host], text, "flow or host")
    }
}

/// Reads a link's `direction`.
pub fn direction(text: &str) -> Result<Way, ParseError> {
    one_of(Way::BOTH, text, "a direction: in or out")
}

fn one_of<T: fmt::Display>(
    choices: impl IntoIterator<Item = T>,
    text: &str,
    what: &str,
) -> Result<T, ParseError> {
    let is_meant = |choice: &T| text.trim().eq_ignore_ascii_case(&choice.to_string());
    choices.into_iter().find(is_meant).ok_or_else(|| expected(text, what))
}
