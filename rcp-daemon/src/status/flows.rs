//! `rcp-ctl flows`: the largest flows of the steered links.

use std::{cmp::Reverse, fmt, net::SocketAddr, sync::Arc};

use anyhow::{Result, ensure};
use rcp_common::{
    WeightCode,
    steer::{Hold, Key, Way},
};
use rcp_laws::{Rate, Steer};
use serde::{Deserialize, Serialize};

use super::socket;
use crate::{conntrack::Conntrack, datapath::SteerMemory, output, system, text};

/// The most that one answer lists.
pub(crate) const MAX_LIMIT: u16 = 10_000;

/// Arguments of `rcp-ctl flows`.
#[derive(clap::Args)]
pub struct Args {
    /// List at most this many flows
    #[arg(long, short = 'n', value_name = "N", default_value_t = 20,
          value_parser = clap::value_parser!(u16).range(1..=i64::from(MAX_LIMIT)))]
    limit: u16,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// `docs/commands.md` explains the keys.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Flows {
    /// The fastest first.
    pub flows: Vec<FlowStatus>,
    /// How many are sending, listed or not.
    pub active: usize,
    /// How many links are steered.
    pub steered_links: usize,
}

/// The data that one flow sends over one link.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct FlowStatus {
    pub(super) interface: String,
    pub(super) direction: String,
    protocol: String,
    source: Option<SocketAddr>,
    destination: Option<SocketAddr>,
    rate_bps: f64,
    rtt_s: Option<f64>,
    weight: f64,
    held_by: String,
    reason: Option<String>,
}

/// A link whose flows can be listed.
pub(crate) struct SteeredLink {
    pub interface: String,
    pub way: Way,
    /// What is done to its flows now.
    pub steer: Steer,
    pub memory: Arc<SteerMemory>,
}

/// Prints the largest flows of this namespace's router.
pub fn run(args: &Args) -> Result<()> {
    let flows = socket::ask_for_flows(args.limit)?;
    ensure!(
        flows.steered_links > 0,
        "the router follows no flows, since it steers no link: start it with --steer"
    );
    output::print(&flows, args.json)
}

impl Flows {
    /// The `limit` largest flows of these links. Only a client that `is_trusted` learns their addresses.
    pub(crate) fn of(links: &[SteeredLink], limit: usize, is_trusted: bool) -> Self {
        let now = system::now();
        let mut streams = Vec::new();
        for link in links {
            let rated = link
                .memory
                .recent_flows(now)
                .map(|flow| (flow.stream(link.way).rate(now.as_nanos() as u64), flow, link));
            streams.extend(rated.filter(|&(rate, ..)| rate > 0));
        }
        streams.sort_unstable_by_key(|&(rate, ..)| Reverse(rate));
        let mut conntrack = is_trusted.then(Conntrack::open).and_then(Result::ok);
        let listed = streams.iter().take(limit).map(|&(rate, flow, link)| {
            let (key, stream) = (flow.key(), flow.stream(link.way));
            let ends = is_trusted.then(|| ends(&key, link.way, conntrack.as_mut()));
            let (held_by, reason) = explain(stream.hold(), link.steer);
            FlowStatus {
                interface: link.interface.clone(),
                direction: link.way.to_string(),
                protocol: protocol_name(key.protocol()),
                source: ends.map(|[source, _]| source),
                destination: ends.map(|[_, destination]| destination),
                rate_bps: 8.0 * rate as f64,
                rtt_s: stream.rtt().map(|rtt| rtt.as_secs_f64()),
                weight: f64::from(stream.weight()) / f64::from(1 << WeightCode::FRACTION_BITS),
                held_by: held_by.to_owned(),
                reason: reason.map(str::to_owned),
            }
        });
        Self { flows: listed.collect(), active: streams.len(), steered_links: links.len() }
    }
}

/// The source and the destination of what goes this way, with any NAT undone.
fn ends(key: &Key, way: Way, conntrack: Option<&mut Conntrack>) -> [SocketAddr; 2] {
    let inner = conntrack.and_then(|conntrack| conntrack.inner_end(key).ok());
    let (inner, outer) = (inner.unwrap_or(key.source(Way::Out)), key.source(Way::In));
    if way == Way::Out { [inner, outer] } else { [outer, inner] }
}

/// What holds a flow, and why that is no window.
fn explain(hold: Hold, steer: Steer) -> (&'static str, Option<&'static str>) {
    match (hold, steer) {
        (_, Steer::Off) => ("nothing", Some("observing")),
        (Hold::Window | Hold::Stamp, _) => (hold.name(), None),
        (Hold::LeastWindow, _) => (Hold::Window.name(), Some(hold.name())),
        (_, Steer::On) => ("meter", Some(hold.name())),
        _ => ("nothing", Some(hold.name())),
    }
}

fn protocol_name(number: u8) -> String {
    let name = match i32::from(number) {
        libc::IPPROTO_TCP => "tcp",
        libc::IPPROTO_UDP => "udp",
        libc::IPPROTO_ICMP | libc::IPPROTO_ICMPV6 => "icmp",
        libc::IPPROTO_GRE => "gre",
        libc::IPPROTO_ESP => "esp",
        libc::IPPROTO_AH => "ah",
        _ => return number.to_string(),
    };
    name.to_owned()
}

impl FlowStatus {
    pub(super) const COLUMNS: [&str; 7] =
        ["link", "protocol", "source", "destination", "rate", "RTT", "held by"];

    pub(super) fn row(&self) -> [String; 7] {
        let end = |end: Option<SocketAddr>| match end {
            Some(end) if end.port() == 0 => end.ip().to_string(),
            Some(end) => end.to_string(),
            None => "hidden".to_owned(),
        };
        [
            format!("{} {}", self.interface, self.direction),
            self.protocol.clone(),
            end(self.source),
            end(self.destination),
            Rate::from_bps(self.rate_bps).to_string(),
            self.rtt_s.map_or("-".to_owned(), text::millis),
            match &self.reason {
                Some(reason) => format!("{} ({reason})", self.held_by),
                None => self.held_by.clone(),
            },
        ]
    }
}

impl fmt::Display for Flows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.flows.is_empty() {
            return writeln!(f, "no flow is sending");
        }
        writeln!(
            f,
            "{}\n",
            text::table(FlowStatus::COLUMNS, self.flows.iter().map(FlowStatus::row))
        )?;
        if self.active > self.flows.len() {
            let advice = if self.active <= MAX_LIMIT.into() {
                "--limit lists them".to_owned()
            } else {
                format!("--limit lists the {MAX_LIMIT} fastest at most")
            };
            writeln!(f, "{} more are sending: {advice}", self.active - self.flows.len())?;
        }
        if self.flows.iter().any(|flow| flow.source.is_none()) {
            writeln!(f, "only root and the router's user see addresses: use sudo")?;
        }
        Ok(())
    }
}
