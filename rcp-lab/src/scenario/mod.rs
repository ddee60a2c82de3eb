//! A network and its traffic. `docs/research/lab.md` describes the file.

mod arrivals;
mod bursts;
mod check;
mod classes;
mod file;
mod framing;
mod habits;
mod lines;
mod links;
mod overrides;
mod predict;
mod sim_options;
mod steering;
mod tables;
mod tcp;
mod udp;
mod values;

use std::{path::Path, sync::Arc, time::Duration};

use anyhow::{Result, bail};
use rcp_common::{rules::Rules, steer::Way};
use rcp_daemon::{classes::Tree, source};
use rcp_laws::{
    Law, Pacing, Settings, Tuning, Weight,
    keys::{ExtraKeys, Reader, RouterKeys},
};

pub(crate) use self::{bursts::Bursts, habits::parse_low_water, sim_options::TcpModel, udp::Udp};
pub use self::{
    habits::Repeat,
    overrides::{Overrides, ScenarioFlags},
    sim_options::{Engine, SimOptions, Update},
    steering::Kind,
    tcp::Tcp,
    values::IpVersion,
};
use crate::{Arrival, line::Line, workload::Load};

const BUILT_IN: [(&str, &str); 9] = [
    ("cellular", include_str!("../../scenarios/cellular.toml")),
    ("classes", include_str!("../../scenarios/classes.toml")),
    ("compare", include_str!("../../scenarios/compare.toml")),
    ("dumbbell", include_str!("../../scenarios/dumbbell.toml")),
    ("laws", include_str!("../../scenarios/laws.toml")),
    ("parking-lot", include_str!("../../scenarios/parking-lot.toml")),
    ("queues", include_str!("../../scenarios/queues.toml")),
    ("short-flows", include_str!("../../scenarios/short-flows.toml")),
    ("step-change", include_str!("../../scenarios/step-change.toml")),
];

/// The keys of which [`Scenario::has_home_keys`] tells.
pub(crate) const HOME_KEYS: &str =
    "classes, `udp`, `tunnel`, `timestamps`, `reconnect`, `bucket`, `bursts` and `lan_bursts`";

/// A checked scenario.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// Its title.
    pub name: String,
    /// What it shows.
    pub description: String,
    /// Its file's name without the extension, or its built-in name.
    pub file_stem: String,
    /// Its file, or its built-in name.
    pub path: String,
    /// Its file's text.
    pub source: String,
    /// How long it runs.
    pub duration: Duration,
    /// What its flows use.
    pub ip: IpVersion,
    /// The parameters of every router.
    pub tuning: Tuning,
    /// The other keys of every router.
    pub extra: ExtraKeys,
    /// How to simulate it. The lab ignores this.
    pub sim: SimOptions,
    /// What the simulator takes its TCP flows for.
    pub(crate) tcp_model: TcpModel,
    /// The rules that its simulated routers do without.
    pub(crate) without: Rules,
    /// The kinds of TCP to run it under, one after the other. [`Self::kinds`] has `steered` too.
    pub compare: Vec<Tcp>,
    /// The place of `steered` among those.
    steered_at: Option<usize>,
    /// The laws to run it under, one after the other; none to run it once.
    pub laws: Vec<Law>,
    /// Its links. There is at least one.
    pub links: Vec<Link>,
    /// Its flows. There is at least one group.
    pub flows: Vec<FlowGroup>,
    /// The classes of every router that steers.
    pub(crate) classes: Tree,
}

/// A queue and the line that it feeds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// Its name.
    pub name: String,
    /// Its capacity, and its router's settings.
    pub settings: Settings,
    /// What it adds to a round trip.
    pub rtt: Duration,
    /// The size of its queue.
    pub buffer_bytes: u64,
    /// Whether it has an RCP router.
    pub rcp: bool,
    /// The direction that its router has it in, if the scenario gives one.
    way: Option<Way>,
    /// The share of its packets that the line loses at random, after the queue.
    pub loss: f64,
    /// Park's link: past this backlog it slows down. Only the simulator has it.
    pub optimal_load_bytes: Option<u64>,
    /// The other direction of its line, in whose queue its acknowledgements wait.
    pub(crate) opposite: Option<usize>,
    /// What it carries, if that varies. Its router is still told the capacity in `settings`.
    pub(crate) line: Option<Arc<Line>>,
    /// Whether its queue is in a modem, where a router that sends into it cannot read it.
    pub(crate) is_behind_modem: bool,
    /// What passes at once after a pause, if the scenario says. With a small buffer the link is then a policer.
    pub(crate) bucket_bytes: Option<u64>,
    /// How the line holds back what has left its queue.
    pub(crate) bursts: Option<Bursts>,
    /// How the hop between its router and the clients holds packets back, in both directions.
    pub(crate) lan_bursts: Option<Bursts>,
}

/// Flows that are alike.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FlowGroup {
    /// Its name.
    pub name: String,
    /// The links that its data crosses, as indices.
    pub route: Vec<usize>,
    /// How many flows.
    pub count: u32,
    /// Their class's place among the scenario's.
    pub(crate) class: Option<usize>,
    /// The weight of each.
    pub weight: Weight,
    /// The round-trip time with empty queues.
    pub rtt: Duration,
    /// The most that is added to that at random. Only the simulator has it.
    pub jitter: Duration,
    /// When the first flow starts.
    pub start: Duration,
    /// The time between two starts.
    pub stagger: Duration,
    /// When all stop.
    pub stop: Duration,
    /// How they space their packets.
    pub pacing: Pacing,
    /// The IP length of their packets.
    pub packet_bytes: u32,
    /// Their kind of TCP. Without one they are RCP over UDP, or what the scenario compares.
    pub tcp: Option<Tcp>,
    /// Whether their kind is `steered`. `tcp` is then what their hosts run.
    pub(crate) is_steered: bool,
    /// What they are, if they are UDP without RCP. For QUIC, `tcp` is the congestion control.
    pub(crate) udp: Option<Udp>,
    /// Whether they go through the scenario's tunnel, of which a router sees only one flow of UDP.
    pub(crate) in_tunnel: bool,
    /// Whether their TCP has timestamps.
    pub(crate) has_timestamps: bool,
    /// Whether each repeated transfer opens a connection of its own.
    pub(crate) reconnects: bool,
    /// The bytes after which each ends. Such flows are timed, and take no part in predictions.
    pub size: Option<u64>,
    /// Whether the client sends the data, and not the server.
    pub upload: bool,
    /// When each connection moves its `size` again, if it is kept open for that.
    pub repeat: Option<Repeat>,
    /// The senders' own congestion control beneath RCP, if it is not the machine's.
    pub congestion: Option<Tcp>,
    /// The senders' `TCP_NOTSENT_LOWAT`: a socket takes no more data while this much is unsent.
    pub notsent_lowat_bytes: Option<u32>,
    /// In a workload, each flow's own start and size. `size` is then their mean.
    pub arrivals: Option<Arc<[Arrival]>>,
    /// In a workload, what it puts on its narrowest link.
    pub(crate) load: Option<Load>,
}

impl FlowGroup {
    /// When the last flow starts.
    pub fn last_start(&self) -> Duration {
        self.start.saturating_add(self.stagger.saturating_mul(self.count - 1))
    }

    /// When the `n`th flow starts, and its size.
    pub fn member(&self, n: u32) -> (Duration, Option<u64>) {
        match self.arrivals.as_ref().and_then(|arrivals| arrivals.get(n as usize)) {
            Some(arrival) => (self.start + arrival.after, Some(arrival.bytes)),
            None => (self.start + self.stagger * n, self.size),
        }
    }

    /// Whether its flows follow the routers.
    pub fn obeys(&self) -> bool {
        self.udp.is_none() && self.tcp.is_none_or(|tcp| tcp == Tcp::Rcp)
    }

    /// The kind of TCP whose congestion control its senders use, if the scenario names one.
    pub(crate) fn own_control(&self) -> Option<Tcp> {
        self.tcp.filter(|&tcp| tcp != Tcp::Rcp).or(self.congestion)
    }

    /// Whether its flows take all that they get, without end.
    pub(crate) fn is_long(&self) -> bool {
        self.size.is_none() && !self.is_inelastic()
    }

    /// Whether the group is of long flows that have started by `time`, and not yet stopped.
    ///
    /// Calls and streams are not: they take what they take, and no share.
    pub fn is_active(&self, time: Duration) -> bool {
        self.is_long() && (self.start..self.stop).contains(&time)
    }
}

impl Scenario {
    /// Reads a built-in scenario or a file.
    pub fn open(name_or_path: &str, overrides: &Overrides) -> Result<Self> {
        Self::open_with(name_or_path, &(*overrides).into())
    }

    /// Reads a built-in scenario or a file, under flags that may set any key of a router.
    pub fn open_with(name_or_path: &str, flags: &ScenarioFlags) -> Result<Self> {
        match BUILT_IN.iter().find(|(name, _)| *name == name_or_path) {
            Some((name, text)) => Self::parse_with(name, text, flags),
            None if Path::new(name_or_path).try_exists().is_ok_and(|exists| !exists) => {
                let known = BUILT_IN.map(|(name, _)| name).join(", ");
                bail!("no scenario {name_or_path:?}: give a TOML file, or one of {known}")
            }
            None => Self::parse_with(
                name_or_path,
                &source::read(Path::new(name_or_path), "scenario")?,
                flags,
            ),
        }
    }

    /// Reads a scenario's text. Errors name `path`, the line and the cause.
    pub fn parse(path: &str, text: &str, overrides: &Overrides) -> Result<Self> {
        Self::parse_with(path, text, &(*overrides).into())
    }

    /// Reads a scenario's text, under flags that may set any key of a router.
    pub fn parse_with(path: &str, text: &str, flags: &ScenarioFlags) -> Result<Self> {
        check::scenario(&source::Source { path, text }, flags)
    }

    /// All keys of its routers.
    pub fn keys(&self) -> RouterKeys {
        let mut keys = RouterKeys::from(self.tuning);
        keys.extra = self.extra;
        keys
    }

    /// The flags with which the lab starts `rcp-ctl router`.
    pub fn router_flags(&self) -> Vec<String> {
        self.forced_keys().flags(Reader::Scenario.keys())
    }

    /// The flags that give the lab's `rcp-ctl send` its part of the law.
    pub fn sender_flags(&self) -> Vec<String> {
        self.forced_keys().sender_flags()
    }

    /// Its keys with any gain accepted, since its own check has refused an unstable one unless forced.
    fn forced_keys(&self) -> RouterKeys {
        let mut keys = self.keys();
        keys.tuning.force = true;
        keys
    }

    /// Whether it has what only the simulator has: `optimal_load`, `opposite` or `jitter`.
    pub(crate) fn needs_simulator(&self) -> bool {
        self.links.iter().any(|link| link.optimal_load_bytes.is_some() || link.opposite.is_some())
            || self.flows.iter().any(|group| !group.jitter.is_zero())
    }

    /// Whether it has what real packets have only in a [`Household`](crate::Household).
    pub(crate) fn has_household_keys(&self) -> bool {
        let is_plain = |group: &FlowGroup| {
            group.udp.is_none() && !group.in_tunnel && group.has_timestamps && !group.reconnects
        };
        self.links.iter().any(|link| link.bursts.or(link.lan_bursts).is_some())
            || !self.flows.iter().all(is_plain)
    }

    /// Whether it has what neither theory nor an engine without real senders knows. [`HOME_KEYS`] names that.
    pub(crate) fn has_home_keys(&self) -> bool {
        self.has_household_keys()
            || self.has_classes()
            || self.links.iter().any(|link| link.bucket_bytes.is_some())
    }

    /// The index of the slowest link of a route.
    pub(crate) fn narrowest(&self, route: &[usize]) -> usize {
        let capacity = |link: usize| self.links[link].settings.capacity.bps();
        route
            .iter()
            .copied()
            .min_by(|&a, &b| capacity(a).total_cmp(&capacity(b)))
            .unwrap_or_default()
    }

    /// The times in which no group of long flows starts or stops.
    pub(crate) fn phases(&self) -> Vec<(Duration, Duration)> {
        let long = self.flows.iter().filter(|group| group.size.is_none());
        let mut events: Vec<_> = long.flat_map(|group| [group.start, group.stop]).collect();
        events.sort_unstable();
        events.dedup();
        events.windows(2).map(|pair| (pair[0], pair[1])).collect()
    }

    /// The scenario under one of the kinds of TCP that it compares.
    #[must_use]
    pub fn under(&self, tcp: Tcp) -> Self {
        self.under_kind(tcp.into())
    }

    /// The scenario under one of its laws.
    pub fn under_law(&self, law: Law) -> Result<Self> {
        let tuning = Tuning { law: Some(law), ..self.tuning };
        let mut scenario = Self { laws: Vec::new(), tuning, ..self.clone() };
        let keys = scenario.keys();
        for link in &mut scenario.links {
            link.settings = Settings::from_keys(link.settings.capacity, keys)?;
        }
        Ok(scenario)
    }

    /// Its routers' law.
    pub fn law(&self) -> Law {
        self.tuning.law.unwrap_or_default()
    }
}
