//! `rcp-ctl status`: what the router and the host daemons of a network namespace know.

pub mod socket;

use std::{collections::BTreeMap, fmt};

use anyhow::Result;
use rcp_common::Outcome;
use rcp_lab::text::{millis, table};
use rcp_laws::{Controller, Rate, Totals};
use serde::{Deserialize, Serialize};

use crate::{datapath::Memory, host::Counts, output};

/// Arguments of `rcp-ctl status`.
#[derive(clap::Args)]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Prints the status of this namespace's router and host daemons.
pub fn run(args: &Args) -> Result<()> {
    output::print(&socket::ask_all()?, args.json)
}

/// `docs/commands.md` explains the keys.
#[derive(Default, Serialize, Deserialize)]
pub struct Status {
    /// In the order of the command line.
    pub links: Vec<LinkStatus>,
    /// One for each `rcp-ctl host`.
    #[serde(default)]
    pub hosts: Vec<HostStatus>,
}

/// One host daemon.
#[derive(Serialize, Deserialize)]
pub struct HostStatus {
    /// Its cgroup, as it was given.
    pub cgroup: String,
    /// Its connections' weight.
    pub weight: f64,
    /// What has happened to them.
    pub connections: Counts,
}

/// One link.
#[derive(Serialize, Deserialize)]
pub struct LinkStatus {
    interface: String,
    hook: String,
    capacity_bps: f64,
    target_bps: f64,
    rate_bps: f64,
    load_bps: f64,
    mean_rtt_s: f64,
    tick_s: f64,
    idle: bool,
    alpha: String,
    gain: f64,
    queue_weight: f64,
    bytes: u64,
    rcp_bytes: u64,
    requests: u64,
    measured_capacity_bps: f64,
    queue_bytes: f64,
    contested: bool,
    request_yield: f64,
    limited: BTreeMap<String, u64>,
    packets: BTreeMap<String, u64>,
}

impl LinkStatus {
    /// Describes a link as it is now.
    pub fn new(interface: &str, controller: &Controller, memory: &Memory) -> Self {
        let settings = controller.settings();
        let totals = Totals::read(memory.cpus());
        Self {
            interface: interface.to_owned(),
            hook: settings.hook.to_string(),
            capacity_bps: settings.capacity.bps(),
            target_bps: settings.target().bps().round(),
            rate_bps: Rate::from_code(memory.state().rate()).unwrap_or_default().bps().round(),
            load_bps: controller.load().bps().round(),
            mean_rtt_s: controller.mean_rtt().as_secs_f64(),
            tick_s: controller.tick_interval().as_secs_f64(),
            idle: controller.is_idle(),
            alpha: settings.alpha.to_string(),
            gain: settings.gain,
            queue_weight: settings.queue_weight,
            bytes: totals.bytes(),
            rcp_bytes: totals.rcp_bytes,
            requests: totals.steps.requests,
            measured_capacity_bps: controller.real_capacity().bps().round(),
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
        }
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

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = ["interface", "hook", "capacity", "load", "fair rate", "mean RTT", "requests"];
        let rows = self.links.iter().map(|link| {
            [
                link.interface.clone(),
                link.hook.clone(),
                Rate::from_bps(link.capacity_bps).to_string(),
                Rate::from_bps(link.load_bps).to_string(),
                Rate::from_bps(link.rate_bps).to_string(),
                if link.idle { "idle".to_owned() } else { millis(link.mean_rtt_s) },
                link.requests.to_string(),
            ]
        });
        if !self.links.is_empty() {
            writeln!(f, "{}\n", table(header, rows))?;
        }
        for link in &self.links {
            writeln!(f, "{} packets: {}", link.interface, counts(&link.packets))?;
            writeln!(f, "{} limited: {}", link.interface, counts(&link.limited))?;
            if link.contested {
                writeln!(f, "{} is contested: RCP is down to its protected share", link.interface)?;
            }
            if link.measured_capacity_bps < link.capacity_bps {
                let measured = Rate::from_bps(link.measured_capacity_bps);
                writeln!(f, "{} carries only {measured}, by its queue", link.interface)?;
            }
        }
        for host in &self.hosts {
            writeln!(f, "connections of {}: {}", host.cgroup, counts(&host.connections))?;
        }
        Ok(())
    }
}
