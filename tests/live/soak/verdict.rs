//! Whether what the daemons hold has stayed flat.
//!
//! The first eighth of the samples is warm-up. Each gauge's median over the next quarter is compared
//! with its median over the last quarter, so a moment's extra descriptor counts for nothing.

use std::fmt;

use anyhow::{Result, ensure};
use comfy_table::{Table, presets};

use super::sample::{Gauge, Reading, Sample};

/// One to warm up, and three for each median.
pub const FEWEST_SAMPLES: usize = 1 + 2 * FEWEST_IN_A_WINDOW;
const FEWEST_IN_A_WINDOW: usize = 3;

struct Row {
    name: String,
    early: u64,
    late: u64,
    bound: u64,
    highest: u64,
}

impl Row {
    fn has_grown(&self) -> bool {
        self.late > self.bound
    }
}

/// Without rows if the samples are too few.
pub struct Verdict(Vec<Row>);

impl Verdict {
    pub fn of(samples: &[Sample]) -> Self {
        if samples.len() < FEWEST_SAMPLES {
            return Self(Vec::new());
        }
        let warm_up = samples.len().div_ceil(8);
        let window = (samples.len() / 4).max(FEWEST_IN_A_WINDOW);
        let row = |(place, Reading { owner, gauge, .. }): (usize, &Reading)| {
            let values: Vec<_> = samples.iter().map(|sample| sample.0[place].value).collect();
            let early = median(&values[warm_up..][..window]);
            Row {
                name: format!("{owner}: {}", gauge.name),
                early,
                late: median(&values[values.len() - window..]),
                bound: early + gauge.slack,
                highest: values.into_iter().max().unwrap_or_default(),
            }
        };
        Self(samples[0].0.iter().enumerate().map(row).collect())
    }

    /// Fails unless all is flat.
    pub fn check(&self) -> Result<()> {
        ensure!(!self.0.is_empty(), "a verdict takes {FEWEST_SAMPLES} rounds");
        let grown = self.0.iter().filter(|row| row.has_grown());
        let grown: Vec<_> = grown
            .map(|row| format!("{} grew from {} to {}", row.name, row.early, row.late))
            .collect();
        ensure!(grown.is_empty(), "{}", grown.join("; "));
        Ok(())
    }
}

fn median(values: &[u64]) -> u64 {
    *values.to_vec().select_nth_unstable(values.len() / 2).1
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return writeln!(f, "Too few rounds for a verdict.");
        }
        let mut table = Table::new();
        table.load_preset(presets::NOTHING);
        table.set_header(["", "early median", "late median", "its bound", "highest", "verdict"]);
        for row in &self.0 {
            let figures = [row.early, row.late, row.bound, row.highest].map(|it| it.to_string());
            let verdict = if row.has_grown() { "GROWS" } else { "flat" };
            table.add_row([row.name.clone()].into_iter().chain(figures).chain([verdict.into()]));
        }
        writeln!(f, "{}", table.trim_fmt())
    }
}

/// The verdict on a gauge that is always flat, and one with a slack of 10 that reads `value(round)`.
fn judge(rounds: u64, value: impl Fn(u64) -> u64) -> Result<()> {
    let sample = |round| {
        Sample(vec![
            Reading { owner: "router", gauge: &Gauge { name: "maps", slack: 0 }, value: 5 },
            Reading { owner: "host", gauge: &Gauge { name: "kB", slack: 10 }, value: value(round) },
        ])
    };
    Verdict::of(&(0..rounds).map(sample).collect::<Vec<_>>()).check()
}

#[test]
fn warming_up_a_spike_noise_and_a_fall_pass() {
    for rounds in [7, 8, 9, 200] {
        judge(rounds, |round| if round == 0 { 0 } else { 100 }).unwrap();
        judge(rounds, |round| if round == rounds - 1 { 9000 } else { 100 }).unwrap();
        judge(rounds, |round| 100 + round * 7 % 11).unwrap();
        judge(rounds, |round| 9000 - 20 * round).unwrap();
    }
}

#[test]
fn a_leak_fails_and_is_named_also_behind_a_high_start_or_an_early_spike() {
    let slow = judge(200, |round| 100 + round / 10).unwrap_err();
    assert_eq!(slow.to_string(), "host: kB grew from 105 to 117");
    for rounds in [7, 8, 9, 200] {
        for spike in [0, rounds / 4] {
            judge(rounds, |round| if round == spike { 9000 } else { 20 * round }).unwrap_err();
        }
    }
}

#[test]
fn a_step_passes_up_to_the_slack_and_too_short_a_run_does_not_pass() {
    judge(40, |round| if round < 20 { 100 } else { 110 }).unwrap();
    judge(40, |round| if round < 20 { 100 } else { 111 }).unwrap_err();
    judge(FEWEST_SAMPLES as u64 - 1, |_| 100).unwrap_err();
}
