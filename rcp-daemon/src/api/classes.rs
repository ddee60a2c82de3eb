//! What `rcp-ctl classes` and `rcp-ctl classify` show.

use std::{cmp::Ordering, fmt, net::IpAddr};

use rcp_laws::Rate;
use serde::{Deserialize, Serialize};

use super::AddedDelay;
use crate::{base::text, classes::Kind};

/// What the flows that fit no class are called.
const NO_CLASS: &str = "(no class)";

/// `docs/commands.md` explains the keys.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Classes {
    /// Link by link, each before those beneath it.
    pub(crate) classes: Vec<ClassStatus>,
    #[serde(default)]
    pub(crate) unlisted_subscribers: usize,
}

/// Which of them a client asks for.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ClassQuery {
    /// A part of the name of a class or of one above it, or an address.
    pub(crate) search: String,
    /// The most subscribers for each link, and the most hosts for each class.
    pub(crate) limit: Option<usize>,
    pub(crate) order: Order,
}

/// Which subscribers come first.
#[derive(Clone, Copy, Default, Serialize, Deserialize, clap::ValueEnum)]
pub(crate) enum Order {
    /// Those with the most added delay
    #[default]
    Delay,
    /// Those with the most drops for their bytes
    Drops,
    /// The busiest
    Load,
}

impl Order {
    pub fn compare(self, one: &ClassStatus, other: &ClassStatus) -> Ordering {
        let badness = |class: &ClassStatus| {
            let delay = class.added_delay_ms.map_or(-1.0, |delay| delay.p95);
            let drops = class.dropped as f64 / class.bytes.max(1) as f64;
            match self {
                Self::Delay => [delay, drops * class.load_bps.min(1.0), class.load_bps],
                Self::Drops => [drops, delay, class.load_bps],
                Self::Load => [class.load_bps, delay, drops],
            }
        };
        badness(other).partial_cmp(&badness(one)).unwrap_or(Ordering::Equal)
    }
}

/// One class on one link, with all beneath it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ClassStatus {
    pub interface: String,
    pub direction: String,
    pub name: Option<String>,
    pub label: Option<String>,
    #[serde(default)]
    pub kind: Kind,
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
    pub added_delay_ms: Option<AddedDelay>,
    pub flows: usize,
    pub bytes: u64,
    pub waited: u64,
    pub waited_s: f64,
    pub marked: u64,
    pub dropped: u64,
}

impl ClassStatus {
    pub const COLUMNS: [&str; 11] = [
        "class",
        "load",
        "allowed",
        "delay p50 / p95",
        "dropped",
        "flows",
        "fair rate",
        "waited",
        "mean wait",
        "marked",
        "settings",
    ];
    /// No answer of a router is deeper.
    const MAX_DEPTH: usize = 34;

    /// Takes in the totals of one beneath it.
    pub fn add(&mut self, other: &Self) {
        self.flows += other.flows;
        self.bytes = self.bytes.wrapping_add(other.bytes);
        self.waited += other.waited;
        self.waited_s += other.waited_s;
        self.marked += other.marked;
        self.dropped += other.dropped;
    }

    pub fn row(&self) -> [String; 11] {
        let label = self.label.as_ref().map(|label| format!(" ({label})")).unwrap_or_default();
        let name = self.host.map(|host| host.to_string()).or(self.name.clone());
        let name = text::printable(&(name.unwrap_or(NO_CLASS.to_owned()) + &label));
        let rate = |bps: f64| Rate::from_bps(bps).to_string();
        let held = |bps: Option<f64>| bps.filter(|_| !self.exempt).map_or("-".to_owned(), rate);
        // Subscribers are listed apart from the tree.
        let is_apart = self.kind == Kind::Subscriber;
        let site = self.parent.as_deref().filter(|_| is_apart);
        let settings = [
            self.min_bps.map(|bps| format!("min {}", rate(bps))),
            self.max_bps.map(|bps| format!("max {}", rate(bps))),
            self.weight.filter(|_| !is_apart).map(|weight| format!("weight {weight}")),
            self.exempt.then(|| "exempt".to_owned()),
            site.map(|site| format!("under {}", text::printable(site))),
        ];
        [
            "  ".repeat(if is_apart { 0 } else { self.depth.min(Self::MAX_DEPTH) }) + &name,
            rate(self.load_bps),
            held(self.allowed_bps),
            AddedDelay::cell(self.added_delay_ms),
            self.dropped.to_string(),
            self.flows.to_string(),
            held(self.rate_bps),
            self.waited.to_string(),
            if self.waited == 0 {
                "-".to_owned()
            } else {
                text::millis(self.waited_s / self.waited as f64)
            },
            self.marked.to_string(),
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
        if let count @ 1.. = self.unlisted_subscribers {
            writeln!(f, "{count} more subscribers: as root, search for one, or raise --limit")?;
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
