//! The part of a link's status that is steering's.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::text;

/// `docs/commands.md` explains the keys.
#[derive(Serialize, Deserialize)]
pub(crate) struct SteeringStatus {
    pub meters: bool,
    pub share: String,
    pub flows: usize,
    pub max_flows: usize,
    pub bytes: u64,
    #[serde(default)]
    pub acknowledged_bytes: u64,
    pub lowered_windows: u64,
    pub marked: u64,
    pub dropped: u64,
    pub packets: BTreeMap<String, u64>,
    #[serde(default)]
    pub merged_acknowledgements: u64,
    #[serde(default)]
    pub evicted: BTreeMap<String, u64>,
    #[serde(default)]
    pub shapes: bool,
    #[serde(default)]
    pub waited: u64,
    #[serde(default)]
    pub waited_s: f64,
}

impl SteeringStatus {
    /// What to say of it, after the link's name.
    pub fn notes(&self) -> [String; 2] {
        let Self { flows, max_flows, lowered_windows, marked, dropped, .. } = self;
        let shapes = if self.shapes { " and shapes" } else { "" };
        let among = if self.share == "host" { ", among hosts" } else { "" };
        let metered = if self.shapes {
            let mean = text::millis(self.waited_s / self.waited.max(1) as f64);
            format!(
                "{} packets waited {mean} on average, {marked} marked, {dropped} dropped",
                self.waited
            )
        } else if self.meters {
            format!("{marked} packets marked, {dropped} dropped")
        } else {
            "no meter".to_owned()
        };
        let evicted = if self.evicted.values().any(|&count| count > 0) {
            format!(" (evicted: {})", counts(&self.evicted))
        } else {
            String::new()
        };
        [
            format!(
                "steers{shapes}{among}: {flows} of {max_flows} flows{evicted}, {lowered_windows} windows lowered, {metered}"
            ),
            format!("steered packets: {}", counts(&self.packets)),
        ]
    }
}

/// The counts that are not 0.
pub(super) fn counts(counts: &BTreeMap<String, u64>) -> String {
    let seen: Vec<_> = counts
        .iter()
        .filter(|&(_, &count)| count > 0)
        .map(|(name, count)| format!("{count} {name}"))
        .collect();
    if seen.is_empty() { "none".to_owned() } else { seen.join(", ") }
}
