//! One link of a configuration, in the form that other programs get it.

use std::fmt;

use anyhow::Result;
use rcp_common::{Framing, steer::Way};
use rcp_laws::{Hook, Settings, Tuning, keys::RouterKeys};

use super::{Capacity, WantedLink, config::plan_of, preflight::ResolvedLink};
use crate::{
    net::{interfaces::Interface, survey::Survey},
    settings::source::Source,
};

/// One link of a configuration, with the keys that this type has fields for.
#[derive(Clone, Debug, PartialEq)]
pub struct LinkPlan {
    /// The interface's name.
    pub interface: String,
    /// What it carries.
    pub capacity: Capacity,
    /// The law's parameters.
    pub tuning: Tuning,
    /// What a packet counts as.
    pub framing: Option<Framing>,
    /// Whether to stamp nothing.
    pub observe: bool,
    /// Whether the interface may be missing at the start.
    pub wait: bool,
}

/// Checks a configuration as far as that needs no interface, and returns its links. A [`LinkPlan`] has no
/// direction, so those with `direction = "in"` are checked and left out.
pub fn check_config(source: &Source<'_>) -> Result<Vec<LinkPlan>> {
    Ok(plan_of(source)?
        .links
        .into_iter()
        .filter(|link| link.way == Way::Out)
        .map(LinkPlan::of)
        .collect())
}

impl LinkPlan {
    fn of(WantedLink { interface, capacity, keys, .. }: WantedLink) -> Self {
        let (framing, observe, wait) =
            (keys.extra.framing(), keys.extra.observe(), keys.extra.wait());
        Self { interface, capacity, tuning: keys.tuning, framing, observe, wait }
    }

    fn wanted(&self) -> WantedLink {
        let mut keys = RouterKeys::from(self.tuning);
        keys.extra.framing = Some(self.framing);
        keys.extra.observe = Some(self.observe);
        keys.extra.wait = Some(self.wait);
        WantedLink {
            interface: self.interface.clone(),
            is_matched: false,
            way: Way::Out,
            capacity: self.capacity,
            has_bare_rate: false,
            keys,
        }
    }

    /// Where the link's packets are stamped.
    pub fn hook(&self) -> Hook {
        self.wanted().hook()
    }

    /// Checks the link's settings, as far as they are known without its interface.
    pub fn check(&self) -> Result<()> {
        self.wanted().check()
    }

    /// The link's settings on this interface, as that is now.
    pub fn settings(&self, interface: &Interface) -> Result<Settings> {
        Ok(ResolvedLink::new(&self.wanted(), interface, &Survey::take()?, false, None)?.settings)
    }
}

impl fmt::Display for LinkPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.wanted().fmt(f)
    }
}
