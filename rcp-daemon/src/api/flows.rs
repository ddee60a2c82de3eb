//! What `rcp-ctl flows` shows: the largest flows of the steered links.

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
};

use rcp_laws::Rate;
use serde::{Deserialize, Serialize};

use crate::base::text;

/// The most that one answer lists.
pub(crate) const MAX_LIMIT: u16 = 10_000;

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
    /// The busiest first.
    #[serde(default)]
    pub(crate) hosts: Vec<HostTotal>,
}

/// What the flows of one address on the router's side carry by one interface.
#[derive(Serialize, Deserialize)]
pub(crate) struct HostTotal {
    pub interface: String,
    pub address: IpAddr,
    pub down_bps: f64,
    pub up_bps: f64,
    pub flows: usize,
}

impl HostTotal {
    pub const COLUMNS: [&str; 5] = ["host", "interface", "down", "up", "flows"];

    pub fn row(&self) -> Vec<String> {
        let [down, up] = [self.down_bps, self.up_bps].map(|bps| Rate::from_bps(bps).to_string());
        vec![self.address.to_string(), self.interface.clone(), down, up, self.flows.to_string()]
    }
}

/// The data that one flow sends over one link.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct FlowStatus {
    pub(crate) interface: String,
    pub(crate) direction: String,
    pub(crate) protocol: String,
    pub(crate) source: Option<SocketAddr>,
    pub(crate) destination: Option<SocketAddr>,
    pub(crate) rate_bps: f64,
    pub(crate) rtt_s: Option<f64>,
    pub(crate) weight: f64,
    pub(crate) held_by: String,
    pub(crate) reason: Option<String>,
    pub(crate) wait_s: Option<f64>,
    pub(crate) marked: Option<u16>,
    pub(crate) dropped: Option<u16>,
    #[serde(default)]
    pub(crate) class: Option<String>,
}

impl FlowStatus {
    fn row(&self) -> [String; 8] {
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
            self.class.as_deref().map_or("-".to_owned(), text::printable),
            self.hold(),
        ]
    }

    /// What holds it, and what that has cost it.
    fn hold(&self) -> String {
        let reason = self.reason.as_ref().map(|reason| format!(" ({reason})"));
        let wait = self
            .wait_s
            .filter(|&wait| wait > 0.0)
            .map(|wait| format!(", waits {}", text::millis(wait)));
        let [marked, dropped] =
            [(self.marked, "marked"), (self.dropped, "dropped")].map(|(count, what)| {
                count.filter(|&count| count > 0).map(|count| format!(", {count} {what}"))
            });
        [reason, wait, marked, dropped]
            .into_iter()
            .flatten()
            .fold(self.held_by.clone(), |all, part| all + &part)
    }
}

impl Flows {
    /// A table of its hosts, unless it has none.
    pub(crate) fn hosts_table(&self) -> Option<String> {
        let rows = self.hosts.iter().map(HostTotal::row);
        (!self.hosts.is_empty()).then(|| text::table(HostTotal::COLUMNS, rows))
    }

    /// The titles of a table, and its rows for those flows that `is_listed` holds for.
    pub(crate) fn table(
        &self,
        is_listed: impl Fn(&FlowStatus) -> bool,
    ) -> (Vec<&'static str>, Vec<Vec<String>>) {
        const COLUMNS: [&str; 8] =
            ["link", "protocol", "source", "destination", "rate", "RTT", "class", "held by"];
        let has_classes = self.flows.iter().any(|flow| flow.class.is_some());
        let is_shown = |title: &&str| has_classes || *title != "class";
        let row = |flow: &FlowStatus| {
            COLUMNS
                .iter()
                .zip(flow.row())
                .filter(|(title, _)| is_shown(title))
                .map(|(_, cell)| cell)
                .collect()
        };
        let rows = self.flows.iter().filter(|flow| is_listed(flow)).map(row);
        (COLUMNS.into_iter().filter(is_shown).collect(), rows.collect())
    }
}

impl fmt::Display for Flows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.flows.is_empty() {
            return writeln!(f, "no flow is sending");
        }
        let (titles, rows) = self.table(|_| true);
        writeln!(f, "{}\n", text::table(titles, rows))?;
        if self.active > self.flows.len() {
            let advice = if self.active <= MAX_LIMIT.into() {
                "--limit lists them".to_owned()
            } else {
                format!("--limit lists the {MAX_LIMIT} fastest at most")
            };
            writeln!(f, "{} more are sending: {advice}", self.active - self.flows.len())?;
        }
        self.hosts_table().into_iter().try_for_each(|hosts| writeln!(f, "{hosts}"))?;
        if self.flows.iter().any(|flow| flow.source.is_none()) {
            writeln!(f, "only root and the router's user see addresses: use sudo")?;
        }
        Ok(())
    }
}
