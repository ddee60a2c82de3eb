//! Why a link or a host daemon that is attached has no effect.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

/// One such cause. `docs/commands.md` lists them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct NoEffect {
    /// One of a few fixed words, for programs and as a metric's label.
    pub cause: Cow<'static, str>,
    /// What was seen, and what to do about it.
    pub reason: String,
}

impl NoEffect {
    pub fn new(cause: &'static str, reason: impl Into<String>) -> Self {
        Self { cause: cause.into(), reason: reason.into() }
    }
}
