//! Households: what a home does to its line, under each treatment of its router.
//!
//! A household is a [`Scenario`] of two opposite links. It runs on real packets in `lab::home`, or in the
//! simulator. Either gives [`Samples`], which become the figures of [`Households`].

mod check;
mod draw;
mod present;
mod results;
mod samples;

use std::{fmt, path::Path, str::FromStr, time::Duration};

use anyhow::{Context, Error, Result, ensure};
use rcp_common::steer::Way;
use serde::{Deserialize, Serialize};

pub use self::results::Households;
pub(crate) use self::{results::Clock, samples::Samples};
use crate::{FlowGroup, Link, Scenario, ScenarioFlags};

macro_rules! built_in {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../households/", $name, ".toml")))),*]
    };
}

const BUILT_IN: [(&str, &str); 15] = built_in!(
    "downloads",
    "game-store",
    "both-ways",
    "pages",
    "evening-tcp",
    "evening-quic",
    "quic-cubic",
    "quic-bbr",
    "quic-upload",
    "television",
    "vpn",
    "slow-uplink",
    "wifi-upload",
    "no-timestamps",
    "policed-upload"
);

/// A scenario of one home's line, with its clients on one side and their servers on the other.
#[derive(Clone, Debug)]
pub struct Household {
    pub(crate) scenario: Scenario,
    /// The indices of its links, downwards and upwards.
    links: [usize; 2],
}

impl Household {
    /// Those that run unless others are named: one for each kind of traffic.
    pub const SELECTION: &[&str] = &["downloads", "quic-bbr", "vpn", "television"];

    /// The names of all that are built in.
    pub fn built_in() -> impl Iterator<Item = &'static str> {
        BUILT_IN.into_iter().map(|(name, _)| name)
    }

    /// Reads a built-in household, or a scenario's file.
    pub fn open(name_or_path: &str, flags: &ScenarioFlags) -> Result<Self> {
        if let Some((name, text)) = BUILT_IN.iter().find(|(name, _)| *name == name_or_path) {
            return Scenario::parse_with(name, text, flags)?.try_into();
        }
        ensure!(
            Path::new(name_or_path).exists(),
            "no household {name_or_path:?}: give a TOML file, or one of {}",
            Vec::from_iter(Self::built_in()).join(", ")
        );
        Scenario::open_with(name_or_path, flags)?.try_into()
    }

    /// Its links and flows.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// One direction of its line, with its index. Downloads go [`Way::In`].
    pub(crate) fn link(&self, way: Way) -> (usize, &Link) {
        let index = self.links[usize::from(way == Way::Out)];
        (index, &self.scenario.links[index])
    }

    /// The way that a group's data goes.
    pub(crate) fn way_of(&self, group: &FlowGroup) -> Way {
        if group.route[0] == self.links[0] { Way::In } else { Way::Out }
    }

    /// The round trip with empty queues.
    pub(crate) fn rtt(&self) -> Duration {
        self.link(Way::In).1.rtt
    }

    /// Its scenario with a router that steers, in the manner that it gives or else in full, with a queue.
    pub(crate) fn steered(&self) -> Scenario {
        let mut scenario = self.scenario.clone();
        scenario.steer();
        scenario.shape();
        scenario
    }
}

/// What a household's router does about the provider's queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Treatment {
    /// Nothing.
    None,
    /// htb and fq_codel, as SQM's `simplest.qos` sets them up.
    FqCodel,
    /// cake, as SQM's `piece_of_cake.qos` sets it up.
    Cake,
    /// `rcp-ctl router --steer --shape`.
    Rcp,
}

impl Treatment {
    /// In the order of the tables.
    pub const ALL: &[Self] = &[Self::None, Self::FqCodel, Self::Cake, Self::Rcp];
}

impl fmt::Display for Treatment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl FromStr for Treatment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_named = |one: &Self| text.trim().eq_ignore_ascii_case(&one.to_string());
        (Self::ALL.iter().copied().find(is_named))
            .with_context(|| format!("{text:?} is not a treatment: none, fq_codel, cake or rcp"))
    }
}
