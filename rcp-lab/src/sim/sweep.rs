//! A scenario simulated once for each combination of some values, in parallel.

use std::{collections::BTreeMap, fmt, str::FromStr, sync::atomic::AtomicBool};

use anyhow::{Context, Error, Result, bail, ensure};
use rayon::prelude::*;
use rcp_laws::keys::Reader;
use serde::Serialize;
use toml::Value;

use super::{
    monitor::Monitor,
    run::{as_simulated, trace},
};
use crate::{
    Overrides, Results, Scenario, ScenarioFlags,
    report::{Axis, Block, Chart, Line, Page},
    results::{LinkResult, VERSION},
    table::{Section, Table, write_sections},
    text::{millis, progress_bar},
};

const MAX_POINTS: usize = 1000;
/// The values of a range are rounded to nine decimals, so that 0.2 plus 0.1 reads as 0.3.
const RANGE_SCALE: f64 = 1e9;

/// `KEY=A,B,C` or `KEY=FROM:TO:COUNT`.
#[derive(Clone, Debug)]
pub struct SweptKey {
    /// As a scenario has it, such as `router.gain`, `link.rtt` or `duration`.
    key: String,
    values: Vec<String>,
}

impl FromStr for SweptKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const EXAMPLES: &str =
            "give a key and its values, such as gain=0.2:1.8:9 or link.rtt=10ms,50ms";
        let (key, values) = text.split_once('=').context(EXAMPLES)?;
        let key = match key.trim().replace('-', "_") {
            key if Reader::Scenario.key(&key).is_some() => format!("router.{key}"),
            key if key == "seed" => "sim.seed".to_owned(),
            key => key,
        };
        let values = match values.split(':').collect::<Vec<_>>()[..] {
            [list] => list.split(',').map(|value| value.trim().to_owned()).collect(),
            [from, to, count] => {
                let (Ok(from), Ok(to), Ok(count @ 2..=MAX_POINTS)) =
                    (from.parse::<f64>(), to.parse::<f64>(), count.parse())
                else {
                    bail!(
                        "a range is two plain numbers and a count from 2 to {MAX_POINTS}, such as 0.2:1.8:9"
                    );
                };
                let value = |n: usize| from + (to - from) * n as f64 / (count - 1) as f64;
                (0..count)
                    .map(|n| ((value(n) * RANGE_SCALE).round() / RANGE_SCALE).to_string())
                    .collect()
            }
            _ => bail!(EXAMPLES),
        };
        Ok(Self { key, values })
    }
}

/// The results at each point.
#[derive(Serialize)]
pub struct Sweep {
    version: u32,
    scenario: String,
    /// The first one is the charts' horizontal axis.
    keys: Vec<String>,
    points: Vec<Point>,
}

#[derive(Serialize)]
struct Point {
    values: BTreeMap<String, String>,
    #[serde(flatten)]
    results: Results,
}

impl Sweep {
    /// Checks every point, and then runs them.
    pub fn run(
        scenario: &Scenario,
        overrides: &Overrides,
        swept: &[SweptKey],
        stop: &AtomicBool,
    ) -> Result<Self> {
        Self::run_with(scenario, &(*overrides).into(), swept, stop)
    }

    /// Checks every point under flags that may set any key of a router, and then runs them.
    pub fn run_with(
        scenario: &Scenario,
        flags: &ScenarioFlags,
        swept: &[SweptKey],
        stop: &AtomicBool,
    ) -> Result<Self> {
        let mut points = vec![BTreeMap::new()];
        for SweptKey { key, values } in swept {
            ensure!(
                !points[0].contains_key(key),
                "{key} is swept twice: give all its values at once"
            );
            ensure!(
                points.len() * values.len() <= MAX_POINTS,
                "a sweep has at most {MAX_POINTS} points: give fewer values"
            );
            let with = |point: &BTreeMap<_, _>, value: &String| {
                point.clone().into_iter().chain([(key.clone(), value.clone())]).collect()
            };
            points = points
                .iter()
                .flat_map(|point| values.iter().map(move |value| with(point, value)))
                .collect();
        }
        let at = |values: &BTreeMap<String, String>| {
            let scenario =
                edited(scenario, values, flags).and_then(|scenario| as_simulated(&scenario));
            scenario.with_context(|| format!("at {}", describe(values)))
        };
        let scenarios = points.iter().map(at).collect::<Result<Vec<_>>>()?;
        for (values, scenario) in points.iter().zip(&scenarios) {
            scenario
                .missed_loads()
                .for_each(|warning| tracing::warn!("at {}: {warning}", describe(values)));
        }

        let bar = progress_bar(&scenario.name, points.len() as u64)?;
        let run = |(values, scenario): (_, &Scenario)| {
            let results =
                Results::new(scenario, None, trace(scenario, &Monitor { stop, bar: None })?)
                    .without_trace();
            bar.inc(1);
            Ok(Point { values, results })
        };
        let points = points.into_par_iter().zip(&scenarios).map(run).collect::<Result<_>>()?;
        Ok(Self {
            version: VERSION,
            scenario: scenario.name.clone(),
            keys: swept.iter().map(|swept| swept.key.clone()).collect(),
            points,
        })
    }

    fn section(&self) -> Section {
        let columns = ["load", "swing of R", "median queue", "p99 queue", "drops", "Jain's index"];
        let row = |point: &Point| {
            let figures = point.busiest().map_or(
                vec!["-".to_owned(); columns.len()],
                |(link, jain_index)| {
                    vec![
                        format!("{:.1}%", 100.0 * link.utilization),
                        format!("{:.1}%", 100.0 * link.rate_swing),
                        millis(link.queue_delay_median_s),
                        millis(link.queue_delay_p99_s),
                        link.drops.to_string(),
                        format!("{jain_index:.3}"),
                    ]
                },
            );
            self.keys.iter().map(|key| point.values[key].clone()).chain(figures).collect()
        };
        let header = self.keys.iter().cloned().chain(columns.map(str::to_owned)).collect();
        Section {
            title: "The busiest link in the last phase".to_owned(),
            tables: vec![Table { header, rows: self.points.iter().map(row).collect() }],
        }
    }

    /// The table, and charts if the first key's values are numbers.
    pub fn report(&self) -> Page {
        let chart = |title, unit, figure: fn(&LinkResult) -> f64| {
            let mut lines: BTreeMap<String, Vec<_>> = BTreeMap::new();
            for point in &self.points {
                let mut others = point.values.clone();
                let x = others.remove(&self.keys[0])?.parse().ok()?;
                lines.entry(describe(&others)).or_default().push((x, figure(point.busiest()?.0)));
            }
            let lines: Vec<_> =
                lines.into_iter().map(|(name, points)| Line::measured(name, points)).collect();
            Some(Block::Chart(Chart::new(
                title,
                "",
                (Axis::across(&lines), &self.keys[0]),
                (Axis::up_to_highest(&lines), unit),
                lines,
            )))
        };
        let charts = [
            chart("Load", "% of capacity", |link| 100.0 * link.utilization),
            chart("Swing of R", "% of its mean", |link| 100.0 * link.rate_swing),
            chart("p99 queueing delay", "ms", |link| 1e3 * link.queue_delay_p99_s),
        ];
        Page {
            title: format!("rcp sweep: {}", self.scenario),
            blocks: charts.into_iter().flatten().chain([Block::Section(self.section())]).collect(),
        }
    }
}

impl Point {
    fn busiest(&self) -> Option<(&LinkResult, f64)> {
        let phase = self.results.phases.last()?;
        Some((
            phase
                .links
                .iter()
                .max_by(|a, b| a.predicted_utilization.total_cmp(&b.predicted_utilization))?,
            phase.jain_index,
        ))
    }
}

fn describe(values: &BTreeMap<String, String>) -> String {
    values.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(", ")
}

/// The scenario with these values in its file. A key of `link` or `flow` goes into every such table.
fn edited(
    scenario: &Scenario,
    values: &BTreeMap<String, String>,
    flags: &ScenarioFlags,
) -> Result<Scenario> {
    let mut file: toml::Table = scenario.source.parse()?;
    for (key, value) in values {
        ensure!(!flags.sets(key), "a flag sets {key} too: drop the flag");
        let Some((table, key)) = key.split_once('.') else {
            file.insert(key.clone(), value.clone().into());
            continue;
        };
        let tables = match file.entry(table).or_insert(Value::Table(Default::default())) {
            Value::Array(tables) => &mut tables[..],
            table => std::slice::from_mut(table),
        };
        for table in tables {
            table
                .as_table_mut()
                .context("that is not a key of a table")?
                .insert(key.to_owned(), value.clone().into());
        }
    }
    // Lines of the rewritten text would mean nothing to the user.
    Scenario::parse_with(&scenario.path, &file.to_string(), flags).map_err(|error| {
        let text = error.to_string();
        Error::msg(
            text.strip_prefix(&format!("{}:", scenario.path))
                .and_then(|rest| rest.split_once(": "))
                .map_or(text.clone(), |(_, cause)| cause.to_owned()),
        )
    })
}

impl fmt::Display for Sweep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_sections(f, &[self.section()])
    }
}
