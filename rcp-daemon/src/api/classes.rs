//! What `rcp-ctl classes` and `rcp-ctl classify` show.

use std::{fmt, net::IpAddr};

use rcp_laws::Rate;
use serde::{Deserialize, Serialize};

use crate::base::text;

/// What the flows that fit no class are called.
const NO_CLASS: &str = "(no class)";

/// `docs/commands.md` explains the keys.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Classes {
    /// Link by link, each before those beneath it.
    pub(crate) classes: Vec<ClassStatus>,
}

/// One class on one link, with all beneath it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ClassStatus {
    pub interface: String,
    pub direction: String,
    pub name: Option<String>,
    pub host: Option<IpAddr>,
    pub parent: Option<String>,
    pub depth: usize,
    pub min_bps: Option<f64>,
    pub max_bps: Option<f64>,
    pub weight: Option<f64>,
    pub exempt: bool,
    pub rate_bps: Option<f64>,
    pub allowed_bps: Option<f64>,
    pub load_bps: f64,
    pub flows: usize,
    pub bytes: u64,
    pub waited: u64,
    pub waited_s: f64,
    pub marked: u64,
    pub dropped: u64,
}

impl ClassStatus {
    pub const COLUMNS: [&str; 10] = [
        "class",
        "load",
        "allowed",
        "fair rate",
        "flows",
        "waited",
        "mean wait",
        "marked",
        "dropped",
        "settings",
    ];
    /// No answer of a router is deeper.
    const MAX_DEPTH: usize = 16;

    /// Takes in the totals of one beneath it.
    pub fn add(&mut self, other: &Self) {
        self.flows += other.flows;
        self.bytes = self.bytes.wrapping_add(other.bytes);
        self.waited += other.waited;
        self.waited_s += other.waited_s;
        self.marked += other.marked;
        self.dropped += other.dropped;
    }

    pub fn row(&self) -> [String; 10] {
        let name =
            self.host.map(|host| host.to_string()).or(self.name.as_deref().map(text::printable));
        let rate = |bps: f64| Rate::from_bps(bps).to_string();
        let held = |bps: Option<f64>| bps.filter(|_| !self.exempt).map_or("-".to_owned(), rate);
        let settings = [
            self.min_bps.map(|bps| format!("min {}", rate(bps))),
            self.max_bps.map(|bps| format!("max {}", rate(bps))),
            self.weight.map(|weight| format!("weight {weight}")),
            self.exempt.then(|| "exempt".to_owned()),
        ];
        [
            "  ".repeat(self.depth.min(Self::MAX_DEPTH)) + name.as_deref().unwrap_or(NO_CLASS),
            rate(self.load_bps),
            held(self.allowed_bps),
            held(self.rate_bps),
            self.flows.to_string(),
            self.waited.to_string(),
            if self.waited == 0 {
                "-".to_owned()
            } else {
                text::millis(self.waited_s / self.waited as f64)
            },
            self.marked.to_string(),
            self.dropped.to_string(),
            settings.into_iter().flatten().collect::<Vec<_>>().join(", "),
        ]
    }
}

impl fmt::Display for Classes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_same = |one: &ClassStatus, next: &ClassStatus| {
            one.interface == next.interface && one.direction == next.direction
        };
        for link in self.classes.chunk_by(is_same) {
            let ClassStatus { interface, direction, .. } = &link[0];
            let keys = if direction == "in" { "down" } else { "up" };
            writeln!(f, "{} ({keys})", text::printable(&format!("{interface} {direction}")))?;
            writeln!(
                f,
                "{}\n",
                text::table(ClassStatus::COLUMNS, link.iter().map(ClassStatus::row))
            )?;
        }
        Ok(())
    }
}

/// The class that a connection gets on one interface.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verdict {
    pub(crate) interface: String,
    class: Option<String>,
    /// With those above it, from the top.
    path: Vec<String>,
}

impl Verdict {
    pub(crate) fn new(interface: &str, path: &[&str]) -> Self {
        let path: Vec<_> = path.iter().map(|&name| name.to_owned()).collect();
        Self { interface: interface.to_owned(), class: path.last().cloned(), path }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.path.iter().rev().map(String::as_str).collect();
        let class = if names.is_empty() { NO_CLASS.to_owned() } else { names.join(", under ") };
        f.write_str(&text::printable(&format!("{}: {class}", self.interface)))
    }
}
