//! A trace in the format of mahimahi: each line is a time in milliseconds at
//! which the link can deliver one packet. The trace begins again at its last time.

use std::{path::Path, time::Duration};

use anyhow::{Result, anyhow, bail, ensure};
use rcp_daemon::source;
use rcp_laws::Rate;

/// A packet of 1,500 bytes, with the Ethernet header that a link counts.
const PACKET_BYTES: u64 = 1514;
/// Enough for an hour at 30 Mbit/s.
const MAX_FILE_MIB: u64 = 64;
const MAX_MILLIS: u64 = 86_400_000;
/// An error shows this much of a line.
const SHOWN_CHARS: usize = 24;

/// A trace's times, in order. The last is above 0.
pub struct Deliveries(Vec<u64>);

impl Deliveries {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&path.display().to_string(), &source::read_up_to(path, "trace", MAX_FILE_MIB)?)
    }

    /// Empty lines, `#` comments and a first line that is a column's title are passed over.
    fn parse(path: &str, text: &str) -> Result<Self> {
        let mut times = Vec::new();
        for (index, line) in text.lines().enumerate() {
            let is_padding = |c: char| c.is_whitespace() || "\",;".contains(c);
            let word = line.split('#').next().unwrap_or_default().trim_matches(is_padding);
            if word.is_empty() || index == 0 && word.starts_with(char::is_alphabetic) {
                continue;
            }
            let time = time(word, times.last().copied().unwrap_or(0));
            times.push(time.map_err(|fault| anyhow!("{path}:{}: {fault}", index + 1))?);
        }
        ensure!(
            times.last().is_some_and(|&last| last > 0),
            "{path} has no time above 0: give one line for each packet, with its time in milliseconds"
        );
        Ok(Self(times))
    }

    pub fn length(&self) -> Duration {
        Duration::from_millis(self.0[self.0.len() - 1])
    }

    /// Its mean rate in each `step`, for ever from `start`.
    pub fn rates(&self, start: Duration, step: Duration) -> impl Iterator<Item = Rate> {
        let length = self.length().as_nanos();
        let until = move |time: Duration| {
            let (periods, rest) = (time.as_nanos() / length, time.as_nanos() % length);
            // A packet's time is the end of the millisecond in which it is delivered.
            let is_past = |&at: &u64| u128::from(at.max(1)) * 1_000_000 <= rest;
            periods as u64 * self.0.len() as u64 + self.0.partition_point(is_past) as u64
        };
        (0..).map(move |n| {
            let packets = until(start + step * (n + 1)) - until(start + step * n);
            Rate::of(packets * PACKET_BYTES, step)
        })
    }
}

fn time(word: &str, last: u64) -> Result<u64> {
    // A spreadsheet may add decimal places to a whole number.
    let whole = word.split_once('.').filter(|(_, rest)| matches!(*rest, "0" | "00"));
    let Ok(time) = whole.map_or(word, |(whole, _)| whole).parse::<u64>() else {
        let shown: String = word.chars().take(SHOWN_CHARS).collect();
        let more = if shown.len() < word.len() { "…" } else { "" };
        bail!("{shown:?}{more} is not a time: give one whole number of milliseconds on each line");
    };
    ensure!(time >= last, "{time} comes after {last}: sort the times");
    ensure!(
        time <= MAX_MILLIS,
        "{time} ms is over a day: count milliseconds from the trace's start"
    );
    Ok(time)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_of_any_length_and_start_keep_every_packet() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let mut times: Vec<_> = (0..random.usize(..300)).map(|_| random.u64(..=600)).collect();
            times.push(600);
            times.sort_unstable();
            let text: String = times.iter().map(|time| format!("{time}\n")).collect();
            let (start, step) = (random.u64(..2000), [1, 8, 100, 1200][random.usize(..4)]);
            let trace = Deliveries::parse("t", &text).unwrap();
            let rates = trace.rates(Duration::from_millis(start), Duration::from_millis(step));
            let bytes = rates.map(|rate| rate.bytes_in(Duration::from_millis(step)));
            let bytes: f64 = bytes.take((1200 / step) as usize).sum();
            assert_eq!(bytes.round() as u64, 2 * times.len() as u64 * PACKET_BYTES);
        }
    }

    #[test]
    fn any_text_is_read_or_refused_with_its_name() {
        let mut random = fastrand::Rng::with_seed(2);
        let pieces = ["0", "7", "99999999999", "\n", "\n", " ", "#", ",", ".", "-", "é", "\""];
        for _ in 0..5000 {
            let text: String = (0..8).map(|_| pieces[random.usize(..pieces.len())]).collect();
            match Deliveries::parse("name", &text) {
                Ok(trace) => assert!(trace.0.is_sorted() && !trace.length().is_zero()),
                Err(fault) => assert!(fault.to_string().starts_with("name"), "{fault}"),
            }
        }
    }
}
