//! A built-in household on a random line.

use std::ops::RangeInclusive;

use anyhow::{Context, Result};
use fastrand::Rng;
use rcp_common::steer::Way;
use toml::{Table, Value};

use super::{BUILT_IN, Household};
use crate::{
    Scenario, ScenarioFlags,
    scenario::Udp,
    suite::{pick, rounded},
};

const DOWN_BPS: RangeInclusive<f64> = 2e6..=200e6;
/// The way down is this many times as fast as the way up, which still has room for a call and acknowledgements.
const ASYMMETRY: RangeInclusive<f64> = 1.0..=10.0;
const MIN_UP_BPS: f64 = 2e6;
const RTT_S: RangeInclusive<f64> = 5e-3..=0.15;
const CALL_GAP: &str = "20ms";

impl Household {
    /// The built-in ones in turn, by their `number` from 0, each on a line that is drawn from the `seed`. Buffers
    /// keep their time, and transfers and streams their share of the line.
    pub fn draw(seed: u32, number: u32, flags: &ScenarioFlags) -> Result<Self> {
        let (name, text) = BUILT_IN[number as usize % BUILT_IN.len()];
        let (usual, mut file) = (Self::open(name, flags)?, text.parse::<Table>()?);
        let random = &mut Rng::with_seed(u64::from(seed) << u32::BITS | u64::from(number)).fork();
        let (down_bps, rtt_s) = (pick(random, DOWN_BPS), pick(random, RTT_S));
        let up_bps = rounded(down_bps / pick(random, ASYMMETRY)).max(MIN_UP_BPS);
        let scale = |way| {
            (if way == Way::In { down_bps } else { up_bps })
                / usual.link(way).1.settings.capacity.bps()
        };
        let mut set = |kind: &str, index: usize, key: &str, value: String| {
            let table = file.get_mut(kind).and_then(|all| all.get_mut(index)?.as_table_mut());
            table
                .map(|table| drop(table.insert(key.to_owned(), Value::String(value))))
                .context("no such table")
        };
        for way in Way::BOTH {
            let (index, link) = usual.link(way);
            set(
                "link",
                index,
                "rate",
                format!("{:.0}bit", link.settings.capacity.bps() * scale(way)),
            )?;
            set("link", index, "rtt", format!("{rtt_s}s"))?;
            if link.bucket_bytes.is_none() {
                set(
                    "link",
                    index,
                    "buffer",
                    format!("{:.0}", link.buffer_bytes as f64 * scale(way)),
                )?;
            }
        }
        for (index, group) in usual.scenario.flows.iter().enumerate() {
            let scale = scale(usual.way_of(group));
            match (group.udp, group.size) {
                (Some(Udp::Call { .. }), _) => set("flow", index, "every", CALL_GAP.to_owned())?,
                (Some(Udp::Stream { rate }), _) => {
                    set("flow", index, "rate", format!("{:.0}bit", rate.bps() * scale))?
                }
                (_, Some(size)) => {
                    set("flow", index, "size", format!("{:.0}", size as f64 * scale))?
                }
                _ => {}
            }
        }
        Scenario::parse_with(&format!("{name}-{seed}-{number}"), &file.to_string(), flags)?
            .try_into()
    }
}
