//! What a router is to do, from its flags and its configuration file, and whether it can do that here.

mod args;
mod classes;
pub mod config;
mod link_plan;
pub mod patterns;
pub mod preflight;
pub mod routes;

use std::{fmt, path::PathBuf, str::FromStr, sync::Arc};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rcp_common::steer::{Bucket, Way};
use rcp_laws::{
    Hook, KeyError, Rate, Settings, SettingsError, framing,
    keys::{ExtraKeys, RouterKeys},
};

pub use self::{
    args::{Args, PlanFiles},
    config::plan_of,
    link_plan::{LinkPlan, check_config},
};
use crate::{
    api::metrics,
    base::link_name,
    classes::{Files, Tree},
    datapath::{MAX_LINKS, XdpOptions},
};

/// By default, many interfaces divide the room for so many flows. Each has room for at least so many.
const FLOWS_OF_ALL_TABLES: u32 = 1 << 20;
const LEAST_USUAL_FLOWS: u32 = 1 << 12;
/// A table has room for so many for each subscriber, rounded up to a multiple of its usual size.
const FLOWS_PER_SUBSCRIBER: u32 = 64;

/// What the whole router is to do.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// In the order in which they were given.
    pub links: Vec<WantedLink>,
    /// Whether XDP routes between them.
    pub forward: bool,
    /// How XDP is attached.
    pub xdp: XdpOptions,
    /// The port of the UDP carrier.
    pub udp_port: u16,
    /// Where metrics are served.
    pub metrics: Option<metrics::Address>,
    /// The classes of all interfaces.
    pub classes: Arc<Tree>,
    /// Where its subscribers are from, and whether each has metrics.
    pub files: Option<Files>,
    pub subscriber_metrics: bool,
}

/// A link as the operator asks for it, before any interface is looked at.
#[derive(Clone, Debug, PartialEq)]
pub struct WantedLink {
    /// The interface's name, or a pattern.
    pub interface: String,
    /// Whether a pattern has found that name.
    pub is_matched: bool,
    /// Whether it is the link that leaves the interface or, on TC, the one that arrives there.
    pub way: Way,
    /// What the link carries.
    pub capacity: Capacity,
    /// Whether that was a number without a unit.
    pub has_bare_rate: bool,
    /// The link's keys, from the flags and the file.
    pub keys: RouterKeys,
}

/// A link's capacity as a user gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Capacity {
    /// Its shaper's rate, or else its speed.
    Auto,
    /// This.
    Fixed(Rate),
}

impl FromStr for Capacity {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(if text.trim().eq_ignore_ascii_case("auto") {
            Self::Auto
        } else {
            Self::Fixed(text.parse()?)
        })
    }
}

/// `IFACE=RATE`.
#[derive(Clone, Debug)]
pub struct LinkArg {
    /// The interface's name.
    pub interface: String,
    /// Its capacity.
    pub capacity: Capacity,
    /// Whether that was a number without a unit.
    pub has_bare_rate: bool,
}

impl FromStr for LinkArg {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (interface, rate) = text
            .rsplit_once('=')
            .filter(|(interface, _)| !interface.is_empty())
            .context("give an interface and its rate, such as eth0=100mbit")?;
        Ok(Self {
            interface: interface.to_owned(),
            capacity: rate.parse()?,
            has_bare_rate: is_bare(rate),
        })
    }
}

/// Whether a rate is written without a unit.
pub fn is_bare(rate: &str) -> bool {
    rate.trim().ends_with(|last: char| last.is_ascii_digit())
}

/// Where a pin folder is by default.
pub const PIN_FOLDER: &str = "/sys/fs/bpf/rcp";

/// Reads `true` for the usual folder, `false`, or a folder.
pub fn pin_folder(text: &str) -> Result<Option<PathBuf>> {
    match crate::settings::keys::boolean(text) {
        Ok(is_on) => Ok(is_on.then(|| PIN_FOLDER.into())),
        Err(_) if text.starts_with('/') => Ok(Some(text.into())),
        Err(_) => bail!("{text:?} is neither true, false nor a folder such as {PIN_FOLDER}"),
    }
}

impl Plan {
    /// The `max_flows` of a link that gives none, if its interface is one of so many with tables.
    pub fn max_flows_among(&self, interfaces: usize) -> u32 {
        let (usual, parts) =
            (ExtraKeys::default().max_flows(), interfaces.next_power_of_two() as u32);
        let subscribers = self.classes.plans.as_ref().map_or(0, |plans| plans.subscribers()) as u32;
        if FLOWS_PER_SUBSCRIBER * subscribers > usual {
            return (FLOWS_PER_SUBSCRIBER * subscribers)
                .next_multiple_of(usual)
                .min(Bucket::MOST_FLOWS);
        }
        (FLOWS_OF_ALL_TABLES / parts).clamp(LEAST_USUAL_FLOWS, usual)
    }

    /// Checks all that can be checked without the interfaces.
    pub fn check(&self) -> Result<()> {
        ensure!(self.links.len() <= MAX_LINKS, "a router has at most {MAX_LINKS} links");
        let has_xdp = self.forward || self.links.iter().any(|link| link.hook() == Hook::Xdp);
        ensure!(
            has_xdp || self.xdp == XdpOptions::default(),
            "--xdp-generic and --keep-xdp need --hook xdp or --xdp-forward"
        );
        let mut laws = self.links.iter().map(|link| link.keys.law());
        if let Some(law) = laws.find(|law| self.forward && law.needs_backlog()) {
            bail!(
                "{law} reads the qdisc's backlog, which --xdp-forward bypasses: drop one of them"
            );
        }
        for link in self.links.iter().filter(|_| self.forward) {
            ensure!(
                link.way == Way::Out && !link.keys.extra.follows_flows(),
                "--ingress, --steer and --adapt work on TC, which --xdp-forward bypasses: drop one of them"
            );
        }
        self.links.iter().try_for_each(WantedLink::check)?;
        self.check_minimums().map_err(|(_, fault)| anyhow!(fault))?;
        for link in self.links.iter().filter(|link| link.way == Way::In) {
            let name = &link.interface;
            ensure!(
                self.links.iter().all(|other| other.interface != *name || other.hook() == Hook::Tc),
                "{name} has two links for what arrives, one of them on XDP: keep one"
            );
        }
        Ok(())
    }
}

impl fmt::Display for WantedLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.capacity {
            Capacity::Auto => f.write_str("auto")?,
            Capacity::Fixed(rate) => write!(f, "{rate}")?,
        }
        if let Ok(settings) = self.settings_at(Settings::MIN_CAPACITY) {
            let share = 100.0 * (settings.target() / settings.capacity);
            write!(f, " on {}, target {share:.1}%, {}", settings.hook, settings.describe_law())?;
        }
        write!(f, ", framing {}", framing::spell(self.keys.extra.framing()))?;
        f.write_str(if self.keys.extra.observe() { ", only observing" } else { "" })
    }
}

impl WantedLink {
    /// Where its packets are stamped.
    pub fn hook(&self) -> Hook {
        self.keys.tuning.hook.unwrap_or_default()
    }

    /// What messages call it.
    pub fn name(&self) -> String {
        link_name(&self.interface, self.way)
    }

    /// Checks its settings, as far as they are known.
    pub fn check(&self) -> Result<()> {
        let law = self.keys.law();
        ensure!(law.has_router(), "the law {law} has no router: give it to `rcp-ctl send` alone");
        ensure!(
            !law.needs_backlog() || self.hook() == Hook::Tc,
            "{law} reads the qdisc's backlog, which XDP has none of: use --hook tc"
        );
        let settings = self.settings_at(match self.capacity {
            Capacity::Fixed(rate) => rate,
            Capacity::Auto => Settings::MIN_CAPACITY,
        })?;
        if self.way == Way::In { settings.check_behind_queue() } else { Ok(()) }
            .map_err(|fault| anyhow!("{}: {fault}", self.name()))
    }

    /// The direction of its packets at the interface, whatever the hook.
    pub fn side(&self) -> Way {
        if self.hook() == Hook::Xdp { Way::In } else { self.way }
    }

    /// Its settings for a capacity.
    fn settings_at(&self, capacity: Rate) -> Result<Settings> {
        Settings::from_keys(capacity, self.keys).map_err(|error| match error {
            KeyError::Settings(SettingsError::Capacity(_)) => {
                anyhow!("{}: {error}", self.name())
            }
            KeyError::Settings(error) => error.into(),
            _ => error.into(),
        })
    }
}
