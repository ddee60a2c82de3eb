//! Steering in a scenario: the kind of TCP `steered`, and where the routers then stand.

use std::{fmt, str::FromStr};

use anyhow::{Error, Result};
use rcp_common::steer::Way;
use rcp_laws::{Settings, Shape, Steer};
use serde::{Serialize, Serializer};

use super::{Link, Scenario, Tcp};

/// What a scenario's flows can run under: a [`Tcp`], or stock TCP that the routers steer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The hosts and the queues that this names.
    Plain(Tcp),
    /// Stock hosts, behind routers that run with `--steer`.
    Steered,
}

impl Kind {
    /// Its name in scenarios.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Plain(tcp) => tcp.name(),
            Self::Steered => "steered",
        }
    }

    /// What its hosts run. Steered ones use their group's `congestion`, or else CUBIC.
    pub(crate) fn hosts(self, congestion: Option<Tcp>) -> Tcp {
        match self {
            Self::Plain(tcp) => tcp,
            Self::Steered => congestion.unwrap_or(Tcp::Cubic),
        }
    }
}

impl From<Tcp> for Kind {
    fn from(tcp: Tcp) -> Self {
        Self::Plain(tcp)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plain(tcp) => tcp.fmt(f),
            Self::Steered => f.write_str(self.name()),
        }
    }
}

impl FromStr for Kind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().eq_ignore_ascii_case(Self::Steered.name()) {
            return Ok(Self::Steered);
        }
        text.parse().map(Self::Plain)
    }
}

impl Serialize for Kind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl Scenario {
    /// All that it compares, in order: the kinds of TCP in `compare`, and `steered` if it names that.
    pub fn kinds(&self) -> Vec<Kind> {
        let mut kinds: Vec<_> = self.compare.iter().copied().map(Kind::Plain).collect();
        if let Some(at) = self.steered_at {
            kinds.insert(at.min(kinds.len()), Kind::Steered);
        }
        kinds
    }

    /// The scenario under one of the kinds that it compares.
    #[must_use]
    pub fn under_kind(&self, kind: Kind) -> Self {
        let mut scenario = Self { compare: Vec::new(), steered_at: None, ..self.clone() };
        for group in &mut scenario.flows {
            let is_udp = group.udp.is_some();
            group.is_steered |= (is_udp || group.tcp.is_none()) && kind == Kind::Steered;
            if !is_udp && *group.tcp.get_or_insert(kind.hosts(group.congestion)) != Tcp::Rcp {
                group.weight = rcp_laws::Weight::ONE;
            }
        }
        if scenario.has_steered_flows() {
            scenario.steer();
        } else if self.steered_at.is_some() {
            // The key `steer` says how the steered run steers.
            scenario.set_steer(None);
        }
        scenario
    }

    /// Has its routers steer, in the manner that it gives or else in full.
    pub(crate) fn steer(&mut self) {
        self.set_steer(self.extra.steer.filter(|steer| steer.is_on()).or(Some(Steer::On)));
    }

    /// Has routers that steer in full shape too, unless it says otherwise.
    pub(crate) fn shape(&mut self) {
        let shape = self.extra.shape.or((self.extra.steer() == Steer::On).then_some(Shape::On));
        self.extra.shape = shape;
        self.links.iter_mut().for_each(|link| link.settings.extra.shape = shape);
    }

    fn set_steer(&mut self, steer: Option<Steer>) {
        self.extra.steer = steer;
        self.links.iter_mut().for_each(|link| link.settings.extra.steer = steer);
    }

    /// Checks that its routers can steer.
    pub(crate) fn check_steering(&self) -> Result<()> {
        let mut keys = self.keys();
        keys.extra.steer = Some(Steer::On);
        let settings = Settings::from_keys(Settings::MIN_CAPACITY, keys)?;
        let is_behind = self.links.iter().any(|link| link.rcp && link.way.is_none());
        let checked = if is_behind { settings.check_behind_queue() } else { Ok(()) };
        checked.map_err(|fault| anyhow::anyhow!("{fault}, or give the links `direction = \"out\"`"))
    }

    pub(super) fn has_steered_flows(&self) -> bool {
        self.flows.iter().any(|group| group.is_steered)
    }

    /// Whether its routers steer.
    pub(crate) fn steers(&self) -> bool {
        self.extra.steer().is_on()
    }

    /// Whether its routers follow each flow, for which acknowledgements have to pass them too.
    pub(crate) fn follows_flows(&self) -> bool {
        self.extra.follows_flows()
    }

    /// Whether a link's router on TC sends into the link, or receives from it as a home router does a
    /// download. That is the harder place, and so the one for steered flows unless the link says otherwise.
    pub(crate) fn way_of(&self, link: &Link) -> Way {
        link.way.unwrap_or(if self.has_steered_flows() { Way::In } else { Way::Out })
    }
}
