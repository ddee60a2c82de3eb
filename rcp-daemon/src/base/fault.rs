//! What is wrong, in parts that `check` can print apart.

use std::fmt;

use anyhow::Error;

/// Something that is wrong, and what to do about it.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    /// What it is about, such as `eth0: capacity`.
    pub subject: String,
    pub found: String,
    pub fix: String,
    /// Whether the router starts in spite of it, and waits for it to pass.
    pub may_pass: bool,
}

impl Fault {
    pub fn new(
        subject: impl fmt::Display,
        found: impl fmt::Display,
        fix: impl fmt::Display,
    ) -> Self {
        let [subject, found, fix] = [subject.to_string(), found.to_string(), fix.to_string()];
        Self { subject, found, fix, may_pass: false }
    }

    /// From an error that ends with its fix, after a colon.
    pub fn of(subject: impl fmt::Display, error: &Error) -> Self {
        let text = format!("{error:#}");
        let (found, fix) = text.rsplit_once(": ").unwrap_or((&text, "correct the configuration"));
        Self::new(subject, found, fix)
    }

    /// What stays the same while only its figures change, as a shaper's rate may every second.
    pub fn gist(&self) -> (String, String) {
        (self.subject.clone(), self.found.replace(|c: char| c.is_ascii_digit() || c == '.', ""))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.found, self.fix)
    }
}

impl std::error::Error for Fault {}
