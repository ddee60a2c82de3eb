//! What is wrong, in parts that `check` can print apart.

use std::fmt;

use anyhow::Error;

/// Something that is wrong, and what to do about it.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    /// What it is about, such as `eth0: capacity`.
    pub subject: String,
    /// What tells it from its subject's other faults: by default, all that was found.
    pub kind: String,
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
        Self { subject, kind: found.clone(), found, fix, may_pass: false }
    }

    /// The fault that caused an error, with the error's context ahead of what it found.
    pub fn behind(error: &Error) -> Option<Self> {
        let fault: &Self = error.root_cause().downcast_ref()?;
        let context = error.chain().take_while(|cause| !cause.is::<Self>());
        let context: String = context.map(|cause| format!("{cause}: ")).collect();
        Some(Self { found: context + &fault.found, ..fault.clone() })
    }

    /// The same, for a fault whose words have figures that change, as a shaper's rate may every second.
    pub fn of_kind(self, kind: impl Into<String>) -> Self {
        Self { kind: kind.into(), ..self }
    }

    /// What two faults share if they differ at most in their figures.
    pub fn identity(&self) -> (String, String) {
        (self.subject.clone(), self.kind.clone())
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.found, self.fix)
    }
}

impl std::error::Error for Fault {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fault_keeps_its_parts_behind_any_context_and_any_colon() {
        let fault = Fault::new("eth0", "class 1: full", "run `tc class del classid 1: `");
        let error = Error::from(fault.clone()).context("inner").context("outer");
        let found = "outer: inner: class 1: full".to_owned();
        assert_eq!(Fault::behind(&error), Some(Fault { found, ..fault }));
        assert_eq!(Fault::behind(&anyhow::anyhow!("it failed (why): fix it")), None);
    }

    #[test]
    fn only_its_kind_makes_a_fault_the_same_under_other_figures() {
        let fault = |found| Fault::new("eth0", found, "mend it");
        assert_ne!(fault("ifb1 is slow").identity(), fault("ifb2 is slow").identity());
        let [fast, slow] = ["1 Mbit/s", "900 kbit/s"].map(|rate| fault(rate).of_kind("too_fast"));
        assert_eq!(fast.identity(), slow.identity());
    }
}
