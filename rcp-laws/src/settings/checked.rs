//! A link's settings, with every default filled in.

use super::{keys::ExtraKeys, law::Law, params::Params, tuning::Hook};
use crate::{Alpha, Rate, theory};

/// What keeps short flows, other traffic and false headers from taking a link from its flows.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Guards {
    /// The share of the target that RCP does not give up to other traffic.
    pub protected_share: f64,
    /// The most that one packet's weight counts for.
    pub max_weight: f64,
    /// Requests a second that may make a step.
    pub max_request_rate: f64,
}

/// Everything that a law needs to know about a link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The link's real capacity.
    pub capacity: Rate,
    /// The law.
    pub law: Law,
    /// β; 0 under a law that has none.
    pub beta: f64,
    /// α.
    pub alpha: Alpha,
    /// The virtual capacity over the real one.
    pub utilization: f64,
    /// The gain a.
    pub gain: f64,
    /// The queue weight b.
    pub queue_weight: f64,
    /// Where the load is measured.
    pub hook: Hook,
    /// What the link does beyond the paper, if anything.
    pub guards: Option<Guards>,
    /// Whether the link runs its law's equation with no guard at all.
    pub literal: bool,
    /// The parameters that only some laws have.
    pub params: Params,
    /// The keys that [`crate::Tuning`] has no field for.
    pub extra: ExtraKeys,
}

impl Settings {
    /// The slowest link.
    pub const MIN_CAPACITY: Rate = Rate::from_bps(64e3);
    /// The fastest link.
    pub const MAX_CAPACITY: Rate = Rate::from_bps(1.6e12);

    /// The C of (6).
    pub fn virtual_capacity(&self) -> Rate {
        self.capacity * self.utilization
    }

    /// The most that a link which shapes lets through. It lies between the target and the capacity, so that the
    /// fair rate divides the link, and yet the line has no queue.
    pub fn shaped_rate(&self) -> Rate {
        const HEADROOM_SHARE: f64 = 0.7;
        self.target() * (1.0 - HEADROOM_SHARE) + self.capacity * HEADROOM_SHARE
    }

    /// The load at which the link settles: the y of (19).
    pub fn target(&self) -> Rate {
        self.virtual_capacity() * theory::utilization(self.queue_weight)
    }
}
