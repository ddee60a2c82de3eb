//! The packet engine's own speed and memory.

use std::{fmt, sync::atomic::AtomicBool, time::Instant};

use anyhow::Result;
use serde::Serialize;

use super::{monitor::Monitor, packet};
use crate::{Scenario, stats::quantile, text::table};

const ROUNDS: usize = 5;

/// Seconds, and what they were spent on.
type Run = (f64, packet::Work);

/// The figures of `rcp-ctl bench --simulator`.
#[derive(Serialize)]
pub struct Speed {
    cases: Vec<Case>,
}

#[derive(Serialize)]
struct Case {
    name: &'static str,
    packet_hops_per_second: f64,
    /// The long run has ten times the packets of the short one.
    time_growth: f64,
    memory_growth: f64,
}

impl Speed {
    /// Times short and long runs of three networks in turn, on one thread.
    pub fn measure(stop: &AtomicBool) -> Result<Self> {
        let cases = [
            ("8 flows, 1 link", 8, "['a']", "tick"),
            ("1,000 flows, 3 links", 1000, "['a', 'b', 'c']", "tick"),
            ("100 flows, 1 link, per-event", 100, "['a']", "per-event"),
        ];
        let measure = |(name, count, route, update)| {
            let run = |seconds: u32| -> Result<_> {
                let link = |name| {
                    format!("{{ name = '{name}', rate = '1gbit', rtt = '10ms', buffer = '1MB' }}")
                };
                let text = format!(
                    "duration = '{seconds}s'\nsim.update = '{update}'\nlink = [{}]\n\
                     flow = [{{ route = {route}, count = {count}, stagger = '100us' }}]",
                    ["a", "b", "c"].map(link).join(", ")
                );
                let scenario = Scenario::parse("built-in", &text, &Default::default())?;
                let start = Instant::now();
                let (_, work) = packet::run(&scenario, &Monitor { stop, bar: None })?;
                Ok((start.elapsed().as_secs_f64(), work))
            };
            let rounds =
                (0..ROUNDS).map(|_| Ok((run(3)?, run(30)?))).collect::<Result<Vec<_>>>()?;
            let median = |figure: fn(&(Run, Run)) -> f64| {
                quantile(&rounds.iter().map(figure).collect::<Vec<_>>(), 0.5)
            };
            Ok(Case {
                name,
                packet_hops_per_second: median(|(_, (seconds, work))| {
                    work.packet_hops as f64 / seconds
                })
                .round(),
                time_growth: median(|(short, long)| long.0 / short.0),
                memory_growth: median(|(short, long)| {
                    long.1.in_flight_bytes as f64 / short.1.in_flight_bytes as f64
                }),
            })
        };
        Ok(Self { cases: cases.into_iter().map(measure).collect::<Result<_>>()? })
    }
}

impl fmt::Display for Speed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header =
            ["network", "packet-hops a second", "time for 10 times the packets", "memory for them"];
        let rows = self.cases.iter().map(|case| {
            let times = |growth: f64| format!("{growth:.1} times");
            [
                case.name.to_owned(),
                format!("{:.1} million", case.packet_hops_per_second / 1e6),
                times(case.time_growth),
                times(case.memory_growth),
            ]
        });
        f.write_str(&table(header, rows))
    }
}
