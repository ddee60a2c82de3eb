//! Which of a link's rules are switched off, and which have acted.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rcp_common::rules::{Rule, Rules};

#[derive(Debug, Default)]
pub struct Ruling {
    pub off: Rules,
    /// A `Cell` would do, but a controller is `Sync`.
    acted: AtomicU64,
}

impl Clone for Ruling {
    fn clone(&self) -> Self {
        Self { off: self.off, acted: self.acted.load(Relaxed).into() }
    }
}

impl Ruling {
    /// Whether a rule acts that `is_due`.
    pub fn acts(&self, rule: Rule, is_due: bool) -> bool {
        let acts = is_due && !self.off.has(rule);
        if acts {
            self.acted.store(self.acted.load(Relaxed) | Rules::from(rule).bits(), Relaxed);
        }
        acts
    }

    /// What a rule makes of a value, unless it is switched off.
    pub fn apply<T: PartialEq>(&self, rule: Rule, without: T, with: T) -> T {
        if self.acts(rule, with != without) { with } else { without }
    }

    /// Those that have acted since this was last asked.
    pub fn take_acted(&mut self) -> Rules {
        Rules::from_bits(std::mem::take(self.acted.get_mut()))
    }
}
