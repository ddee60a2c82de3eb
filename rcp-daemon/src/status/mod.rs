//! `rcp-ctl status`: what the router and the host daemons of a network namespace know.

mod ask;
mod change;
mod clients;
mod command;
mod effect;
pub mod flows;
pub mod metrics;
pub(crate) mod names;
mod series;
pub mod socket;
mod steering;
pub mod top;

use std::{collections::BTreeMap, fmt};

use rcp_common::{Outcome, Route, steer::Way};
use rcp_laws::{Hook, Law, Link, Rate, Totals, framing};
use serde::{Deserialize, Serialize};

use self::steering::SteeringStatus;
pub use self::{
    change::Change,
    command::{Args, run},
    flows::Flows,
};
pub(crate) use self::{effect::NoEffect, flows::SteeredLink};
use crate::{
    datapath::{Memory, Options, SteerMemory},
    router::link_name,
    stats::quantile,
    text::{millis, printable, table},
};

/// The source of a capacity that was given as a number.
pub(crate) const GIVEN: &str = "the configuration";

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

    fn way(&self) -> Way {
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
    interface: String,
    hook: String,
    #[serde(default)]
    direction: String,
    capacity_bps: f64,
    #[serde(default)]
    capacity_source: String,
    #[serde(default)]
    shaper_bps: Option<f64>,
    target_bps: f64,
    /// The fair rate, in bit/s.
    pub rate_bps: f64,
    load_bps: f64,
    mean_rtt_s: f64,
    /// The time between two ticks.
    pub tick_s: f64,
    /// Whether no RCP flow uses it, and no steered one.
    pub idle: bool,
    alpha: String,
    gain: f64,
    queue_weight: f64,
    bytes: u64,
    rcp_bytes: u64,
    requests: u64,
    measured_capacity_bps: f64,
    #[serde(default)]
    adapt: bool,
    #[serde(default)]
    tracking: bool,
    queue_bytes: f64,
    #[serde(default)]
    reads_queue: bool,
    #[serde(default)]
    missed_queue_readings: u64,
    contested: bool,
    request_yield: f64,
    limited: BTreeMap<String, u64>,
    /// By outcome.
    pub packets: BTreeMap<String, u64>,
    /// Arriving packets, by whether XDP routed them or why not. It is empty unless XDP routes.
    pub routes: BTreeMap<String, u64>,
    law: String,
    price: Option<f64>,
    marked: u64,
    observe: bool,
    framing: String,
    /// Of the last 256 ticks.
    pub tick_lateness_median_s: f64,
    /// Of the last 256 ticks.
    pub tick_lateness_p99_s: f64,
    steering: Option<SteeringStatus>,
    #[serde(default)]
    no_effect: Vec<NoEffect>,
}

impl LinkStatus {
    /// Describes a link as it is now.
    pub fn new(
        interface: &str,
        options: &Options,
        link: &Link,
        memory: &Memory,
        lateness: &[f64],
    ) -> Self {
        let (controller, settings) = (link.controller(), link.controller().settings());
        let totals = Totals::read(memory.cpus());
        Self {
            interface: interface.to_owned(),
            hook: settings.hook.to_string(),
            direction: if settings.hook == Hook::Xdp { Way::In } else { Way::Out }.to_string(),
            capacity_bps: settings.capacity.bps(),
            target_bps: settings.target().bps().round(),
            rate_bps: Rate::from_code(memory.state().rate())
                .filter(|_| link.price().is_none())
                .unwrap_or_default()
                .bps()
                .round(),
            load_bps: controller.load().bps().round(),
            mean_rtt_s: controller.mean_rtt().as_secs_f64(),
            tick_s: link.tick_interval().as_secs_f64(),
            idle: controller.is_idle(),
            alpha: settings.alpha.to_string(),
            gain: settings.gain,
            queue_weight: settings.queue_weight,
            bytes: totals.bytes(),
            rcp_bytes: totals.rcp_bytes,
            requests: totals.steps.requests,
            measured_capacity_bps: controller.real_capacity().bps().round(),
            adapt: settings.extra.adapt(),
            tracking: controller.is_tracking(),
            queue_bytes: controller.queue_bytes().round(),
            contested: controller.is_contested(),
            request_yield: controller.terms().step_share,
            limited: [
                ("requests", totals.steps.limited_requests),
                ("weights", totals.steps.limited_weights),
                ("grants", totals.steps.limited_grants),
                ("rtt_bytes", totals.limited_rtt_bytes),
            ]
            .map(|(name, count)| (name.to_owned(), count))
            .into(),
            packets: Outcome::ALL
                .map(|(outcome, name)| (name.to_owned(), totals.count(outcome)))
                .into(),
            routes: (Route::ALL.into_iter().filter(|_| options.forward))
                .map(|(route, name)| (name.to_owned(), memory.routed(route)))
                .collect(),
            law: settings.law.to_string(),
            price: link.price(),
            marked: memory.cpus().iter().map(|cpu| cpu.marked.get()).sum(),
            observe: memory.state().observing.get() != 0,
            framing: framing::spell(options.framing),
            tick_lateness_median_s: quantile(lateness, 0.5),
            tick_lateness_p99_s: quantile(lateness, 0.99),
            steering: None,
            capacity_source: String::new(),
            shaper_bps: None,
            reads_queue: false,
            missed_queue_readings: 0,
            no_effect: Vec::new(),
        }
    }

    /// Adds the direction of a `link` on TC, and its steering.
    pub(crate) fn on(self, way: Way, link: &Link, steering: Option<&SteerMemory>) -> Self {
        let settings = link.controller().settings();
        Self {
            direction: if way == Way::In { way.to_string() } else { self.direction },
            steering: steering.map(|memory| SteeringStatus::new(settings, memory, way)),
            ..self
        }
    }

    /// Adds what is known of its shaper and its queue.
    pub(crate) fn with_queue(self, shaper: Option<Rate>, reads_queue: bool, missed: u64) -> Self {
        Self {
            shaper_bps: shaper.map(Rate::bps),
            reads_queue,
            missed_queue_readings: missed,
            ..self
        }
    }

    /// Adds where its capacity came from, and why it has no effect.
    pub(crate) fn explain(&mut self, capacity_source: &str, no_effect: Vec<NoEffect>) {
        (self.capacity_source, self.no_effect) = (capacity_source.to_owned(), no_effect);
    }

    /// The name of its interface, its direction, and whether its router has the XDP program there.
    pub(crate) fn place(&self) -> (&str, Way, bool) {
        (&self.interface, self.way(), self.hook == Hook::Xdp.name() || !self.routes.is_empty())
    }

    /// The packets that its meter has dropped.
    pub fn metered_drops(&self) -> u64 {
        self.steering.as_ref().map_or(0, |steering| steering.dropped)
    }

    /// Its direction on TC. A link on XDP is its interface's only one, and counts as the usual one.
    fn way(&self) -> Way {
        let is_ingress = self.hook == Hook::Tc.name() && self.direction == Way::In.name();
        if is_ingress { Way::In } else { Way::Out }
    }

    fn name(&self) -> String {
        link_name(&self.interface, self.way())
    }

    const COLUMNS: [&str; 7] =
        ["interface", "hook", "capacity", "load", "fair rate", "mean RTT", "requests"];

    fn row(&self) -> [String; 7] {
        [
            self.name(),
            self.hook.clone(),
            Rate::from_bps(self.capacity_bps).to_string(),
            Rate::from_bps(self.load_bps).to_string(),
            self.price.map_or(Rate::from_bps(self.rate_bps).to_string(), |price| {
                format!("price {price:.4}")
            }),
            if self.idle { "idle".to_owned() } else { millis(self.mean_rtt_s) },
            self.requests.to_string(),
        ]
    }

    /// What its row does not say.
    fn notes(&self) -> impl Iterator<Item = String> {
        let measured = Rate::from_bps(self.measured_capacity_bps);
        let by =
            if self.shaper_bps == Some(self.measured_capacity_bps) { "shaper" } else { "queue" };
        let source = &self.capacity_source;
        let notes = [
            (!["", GIVEN].contains(&source.as_str()), format!("has its capacity from {source}")),
            (true, format!("packets: {}", counts(&self.packets))),
            (!self.routes.is_empty(), format!("routes: {}", counts(&self.routes))),
            (true, format!("limited: {}", counts(&self.limited))),
            (self.law != Law::default().name(), format!("runs the law {}", self.law)),
            (self.marked > 0, format!("has marked {} packets by ECN", self.marked)),
            (self.observe, "only observes: nothing is stamped".to_owned()),
            (
                self.contested && !self.idle && !self.observe,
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
        let faults = self.no_effect.iter().filter(|_| !self.observe);
        let faults = faults.map(|why| format!("has no effect: {}", why.reason));
        faults.chain(steering).chain(notes).map(|note| format!("{} {note}", self.name()))
    }
}

/// The counts that are not 0.
fn counts(counts: &BTreeMap<String, u64>) -> String {
    let seen: Vec<_> = counts
        .iter()
        .filter(|&(_, &count)| count > 0)
        .map(|(name, count)| format!("{count} {name}"))
        .collect();
    if seen.is_empty() { "none".to_owned() } else { seen.join(", ") }
}

impl Status {
    /// What there is to say beside the links.
    fn notes(&self) -> impl Iterator<Item = String> {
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
            writeln!(
                f,
                "{}\n",
                table(LinkStatus::COLUMNS, self.links.iter().map(LinkStatus::row))
            )?;
        }
        let mut notes = self.links.iter().flat_map(LinkStatus::notes).chain(self.notes());
        notes.try_for_each(|note| writeln!(f, "{note}"))
    }
}
