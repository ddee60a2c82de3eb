//! What `rcp-ctl status` shows of a namespace's router and host daemons.

use std::{collections::BTreeMap, fmt};

use rcp_common::steer::Way;
use rcp_laws::{Hook, Law, Rate};
use serde::{Deserialize, Serialize};

use super::{AddedDelay, DelayTotals, NoEffect, SteeringStatus, steering::counts};
use crate::base::{
    link_name,
    text::{millis, printable, table},
};

/// The source of a capacity that was given as a number.
pub(crate) const GIVEN: &str = "the configuration";

/// A link with less than this part of its capacity has no delay to speak of.
const BUSY_PARTS: f64 = 10.0;

/// `docs/commands.md` explains the keys.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// In the order of the command line.
    pub links: Vec<LinkStatus>,
    /// The links that are not attached.
    #[serde(default)]
    pub waiting: Vec<Waiting>,
    /// One for each `rcp-ctl host`.
    #[serde(default)]
    pub hosts: Vec<HostStatus>,
    /// What works less well than it seems to, each with its fix.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// Where the router serves its metrics.
    #[serde(default)]
    pub(crate) metrics: Option<String>,
}

/// A link that the router attaches to as soon as it can.
#[derive(PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Waiting {
    /// Its interface's name.
    pub interface: String,
    /// What is in the way.
    pub reason: String,
    /// Whether it is the link on TC ingress.
    #[serde(default)]
    ingress: bool,
}

impl Waiting {
    pub(crate) fn new(interface: &str, way: Way, reason: String) -> Self {
        Self { interface: interface.to_owned(), reason, ingress: way == Way::In }
    }

    pub(crate) fn is_for(&self, interface: &str, way: Way) -> bool {
        self.interface == interface && self.way() == way
    }

    pub(super) fn way(&self) -> Way {
        if self.ingress { Way::In } else { Way::Out }
    }

    pub(crate) fn note(&self) -> String {
        format!("waiting for {}: {}", link_name(&self.interface, self.way()), self.reason)
    }

    /// Tells the operator.
    pub fn log(&self) {
        tracing::warn!("{}", self.note());
    }
}

/// One host daemon.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct HostStatus {
    /// Its cgroup, as it was given.
    pub cgroup: String,
    /// Its connections' weight.
    pub weight: f64,
    /// What has happened to them.
    pub connections: BTreeMap<String, u64>,
    #[serde(default)]
    pub(crate) no_effect: Vec<NoEffect>,
}

impl HostStatus {
    fn notes(&self) -> impl Iterator<Item = String> {
        let cgroup = &self.cgroup;
        let faults = self.no_effect.iter();
        let faults = faults.map(move |why| format!("{cgroup} has no effect: {}", why.reason));
        [format!("connections of {cgroup}: {}", counts(&self.connections))]
            .into_iter()
            .chain(faults)
    }
}

/// One link.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkStatus {
    pub(crate) interface: String,
    pub(crate) hook: String,
    #[serde(default)]
    pub(crate) direction: String,
    pub(crate) capacity_bps: f64,
    #[serde(default)]
    pub(crate) capacity_source: String,
    #[serde(default)]
    pub(crate) shaper_bps: Option<f64>,
    pub(crate) target_bps: f64,
    /// The fair rate, in bit/s.
    pub rate_bps: f64,
    pub(crate) load_bps: f64,
    /// It is 0 while none has been measured.
    pub(crate) mean_rtt_s: f64,
    #[serde(default)]
    pub(crate) added_delay_ms: Option<AddedDelay>,
    /// For the metrics, where flows are timed.
    #[serde(skip)]
    pub(crate) delay_totals: Option<DelayTotals>,
    /// The time between two ticks.
    pub tick_s: f64,
    /// Whether no RCP flow uses it, and no steered one.
    pub idle: bool,
    pub(crate) alpha: String,
    pub(crate) gain: f64,
    pub(crate) queue_weight: f64,
    pub(crate) bytes: u64,
    pub(crate) rcp_bytes: u64,
    pub(crate) requests: u64,
    pub(crate) measured_capacity_bps: f64,
    #[serde(default)]
    pub(crate) adapt: bool,
    #[serde(default)]
    pub(crate) tracking: bool,
    pub(crate) queue_bytes: f64,
    #[serde(default)]
    pub(crate) reads_queue: bool,
    #[serde(default)]
    pub(crate) missed_queue_readings: u64,
    pub(crate) contested: bool,
    pub(crate) request_yield: f64,
    pub(crate) limited: BTreeMap<String, u64>,
    /// By outcome.
    pub packets: BTreeMap<String, u64>,
    /// Arriving packets, by whether XDP routed them or why not. It is empty unless XDP routes.
    pub routes: BTreeMap<String, u64>,
    pub(crate) law: String,
    pub(crate) price: Option<f64>,
    pub(crate) marked: u64,
    pub(crate) observe: bool,
    pub(crate) framing: String,
    /// Of the last 256 ticks.
    pub tick_lateness_median_s: f64,
    /// Of the last 256 ticks.
    pub tick_lateness_p99_s: f64,
    pub(crate) steering: Option<SteeringStatus>,
    #[serde(default)]
    pub(crate) no_effect: Vec<NoEffect>,
}

impl LinkStatus {
    /// The name of its interface, its direction, and whether its router has the XDP program there.
    pub(crate) fn place(&self) -> (&str, Way, bool) {
        (&self.interface, self.way(), self.hook == Hook::Xdp.name() || !self.routes.is_empty())
    }

    /// The packets that its meter has dropped.
    pub fn metered_drops(&self) -> u64 {
        self.steering.as_ref().map_or(0, |steering| steering.dropped)
    }

    /// Its direction on TC. A link on XDP is its interface's only one, and counts as the usual one.
    pub(super) fn way(&self) -> Way {
        let is_ingress = self.hook == Hook::Tc.name() && self.direction == Way::In.name();
        if is_ingress { Way::In } else { Way::Out }
    }

    pub(crate) fn name(&self) -> String {
        link_name(&self.interface, self.way())
    }

    /// Whether only steering holds its traffic, so that what is said of RCP's header would be noise.
    fn only_steers(&self) -> bool {
        self.steering.is_some() && self.rcp_bytes == 0
    }

    /// The titles of a table of these links, and its rows.
    pub(crate) fn table(links: &[Self]) -> (Vec<&'static str>, Vec<Vec<String>>) {
        let has_rcp = links.iter().any(|link| !link.only_steers());
        let is_timed = links.iter().any(|link| link.steering.is_some() || link.adapt);
        let columns = [
            ("interface", true),
            ("hook", has_rcp),
            ("capacity", true),
            ("load", true),
            ("fair rate", true),
            ("added delay p50 / p95", is_timed),
            ("mean RTT", true),
            ("requests", has_rcp),
        ];
        let row = |link: &Self| {
            let cells = link.row().into_iter().zip(columns);
            cells.filter_map(|(cell, (_, is_shown))| is_shown.then_some(cell)).collect()
        };
        let titles = columns.into_iter().filter_map(|(title, is_shown)| is_shown.then_some(title));
        (titles.collect(), links.iter().map(row).collect())
    }

    fn row(&self) -> [String; 8] {
        let rtt = if self.mean_rtt_s > 0.0 { millis(self.mean_rtt_s) } else { "-".to_owned() };
        [
            self.name(),
            self.hook.clone(),
            Rate::from_bps(self.capacity_bps).to_string(),
            Rate::from_bps(self.load_bps).to_string(),
            self.price.map_or(Rate::from_bps(self.rate_bps).to_string(), |price| {
                format!("price {price:.4}")
            }),
            AddedDelay::cell(self.added_delay_ms),
            if self.idle { "idle".to_owned() } else { rtt },
            self.requests.to_string(),
        ]
    }

    /// What its row does not say.
    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        let measured = Rate::from_bps(self.measured_capacity_bps);
        let by =
            if self.shaper_bps == Some(self.measured_capacity_bps) { "shaper" } else { "queue" };
        let (source, has_rcp) = (&self.capacity_source, !self.only_steers());
        let untimed = if self.steering.is_some() || self.adapt {
            "only TCP transfers can be timed, and it has none now"
        } else {
            "set `steer` for that, which with `observe` changes no packet"
        };
        let is_busy = self.load_bps > self.capacity_bps / BUSY_PARTS;
        let notes = [
            (
                self.added_delay_ms.is_none() && is_busy && (self.observe || !has_rcp),
                format!("has no measure of its delay: {untimed}"),
            ),
            (!["", GIVEN].contains(&source.as_str()), format!("has its capacity from {source}")),
            (has_rcp, format!("packets: {}", counts(&self.packets))),
            (!self.routes.is_empty(), format!("routes: {}", counts(&self.routes))),
            (has_rcp, format!("limited: {}", counts(&self.limited))),
            (self.law != Law::default().name(), format!("runs the law {}", self.law)),
            (self.marked > 0, format!("has marked {} packets by ECN", self.marked)),
            (self.observe, "only observes: no packet is changed".to_owned()),
            (
                self.contested && !self.idle && !self.observe && has_rcp,
                "is contested: RCP is down to its protected share".to_owned(),
            ),
            (
                self.measured_capacity_bps < self.capacity_bps.round() && !self.tracking,
                format!("carries only {measured}, by its {by}"),
            ),
            (
                self.tracking,
                format!(
                    "{}: it carries {measured} now, with {} of queue",
                    if self.adapt { "adapts to its line" } else { "follows a line that varies" },
                    millis(measured.time_for(self.queue_bytes).as_secs_f64())
                ),
            ),
        ];
        let notes = notes.into_iter().filter_map(|(is_due, note)| is_due.then_some(note));
        let steering = self.steering.iter().flat_map(SteeringStatus::notes);
        let faults = self.no_effect.iter().filter(|why| why.cause != "observing");
        let faults = faults.map(|why| format!("has no effect: {}", why.reason));
        faults.chain(steering).chain(notes).map(|note| format!("{} {note}", self.name()))
    }
}

impl Status {
    /// What there is to say beside the links.
    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        let warnings = self.warnings.iter().map(|warning| format!("warning: {warning}"));
        let hosts = self.hosts.iter().flat_map(HostStatus::notes);
        self.waiting
            .iter()
            .map(Waiting::note)
            .chain(hosts)
            .chain(warnings)
            .map(|note| printable(&note))
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.links.is_empty() {
            let (titles, rows) = LinkStatus::table(&self.links);
            writeln!(f, "{}\n", table(titles, rows))?;
        }
        let mut notes = self.links.iter().flat_map(LinkStatus::notes).chain(self.notes());
        notes.try_for_each(|note| writeln!(f, "{note}"))
    }
}
