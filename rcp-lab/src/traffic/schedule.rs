//! When the flows of `send` and `fetch` run, and the record of their progress.

use std::{
    mem,
    time::{Duration, SystemTime},
};

use anyhow::{Result, anyhow, ensure};
use rcp_daemon::system;
use rcp_laws::units::parse_duration;

const MAX_TIME: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_SERIES_POINTS: f64 = 1e7;

/// How many flows, and when.
#[derive(clap::Args)]
pub struct Schedule {
    /// The number of flows to run at once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    flows: u32,
    /// How long to run, counted from the start of the first flow
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds, allow_negative_numbers = true)]
    pub time: Duration,
    /// The time from the start of one flow to the start of the next
    #[arg(long, value_name = "SECONDS", default_value = "0", value_parser = seconds)]
    stagger: Duration,
    /// Start the first flow at this Unix time, so that several commands can start together
    #[arg(long, value_name = "SECONDS")]
    start_at: Option<f64>,
    /// Record each flow's progress at this interval, as a series in the JSON results
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub interval: Option<Duration>,
}

/// A number of seconds, or a time with its unit.
pub fn seconds(text: &str) -> Result<Duration> {
    let time = parse_duration(text).or_else(|_| parse_duration(&format!("{text}s")));
    let time = time.map_err(|_| anyhow!("give seconds, such as 2.5, or a time such as 20ms"))?;
    ensure!(time <= MAX_TIME, "the limit is 30 days");
    Ok(time)
}

impl Schedule {
    /// Checks the schedule, and returns when the first flow starts.
    pub fn origin(&self) -> Result<Duration> {
        ensure!(!self.time.is_zero(), "--time is 0: give the seconds to run for");
        ensure!(
            self.stagger * (self.flows - 1) < self.time,
            "the last flow would start after the end: lower --stagger, or raise --time"
        );
        let points = self.interval.map_or(0.0, |interval| self.time.div_duration_f64(interval));
        ensure!(
            points * f64::from(self.flows) <= MAX_SERIES_POINTS,
            "--interval would record more than {MAX_SERIES_POINTS} points: make it longer"
        );
        let Some(start_at) = self.start_at else { return Ok(system::now()) };
        let wait = start_at - SystemTime::UNIX_EPOCH.elapsed()?.as_secs_f64();
        ensure!(
            (-self.time.as_secs_f64()..MAX_TIME.as_secs_f64()).contains(&wait),
            "--start-at is {wait:.0} s from now: give a Unix time in the next 30 days"
        );
        Ok(Duration::from_secs_f64((system::now().as_secs_f64() + wait).max(0.0)))
    }

    /// When each flow starts.
    pub fn starts(&self, origin: Duration) -> impl Iterator<Item = Duration> {
        (0..self.flows).map(move |n| origin + self.stagger * n)
    }
}

/// A flow's total at each multiple of an interval, if the user asked for one.
pub struct Series {
    origin: Duration,
    interval: Option<Duration>,
    totals: Vec<u64>,
}

impl Series {
    /// One that starts at `origin`.
    pub fn new(origin: Duration, interval: Option<Duration>) -> Self {
        Self { origin, interval, totals: Vec::new() }
    }

    /// Notes that the total has stood at `total` until now.
    pub fn fill(&mut self, now: Duration, total: u64) {
        if let Some(interval) = self.interval {
            let points = now.saturating_sub(self.origin).div_duration_f64(interval) as usize + 1;
            self.totals.resize(points.max(self.totals.len()), total);
        }
    }

    /// The totals up to the point nearest to `end`.
    pub fn finish(&mut self, end: Duration, total: u64) -> Option<Vec<u64>> {
        self.fill(end + self.interval? / 2, total);
        Some(mem::take(&mut self.totals))
    }
}
