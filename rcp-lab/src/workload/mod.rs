//! Flows that arrive at random.

mod layout;
mod sizes;

use std::{
    fmt::{self, Write},
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result};
use rcp_daemon::source;

pub(crate) use self::sizes::Sizes;

/// One flow of a workload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrival {
    /// When it starts, from the workload's start.
    pub after: Duration,
    /// Its size.
    pub bytes: u64,
}

/// A workload's payload, as a share of a link's capacity in the time that its flows arrive in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Load {
    /// What its keys ask for.
    pub asked: f64,
    /// What the flows that were drawn come to.
    pub offered: f64,
}

impl Load {
    /// From here on the results are those of another experiment.
    const MOST_ERROR: f64 = 0.1;

    pub fn is_missed(&self) -> bool {
        (self.offered / self.asked - 1.0).abs() > Self::MOST_ERROR
    }
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals =
            (1.0 - self.offered.min(self.asked).log10().floor()).clamp(2.0, 9.0) as usize;
        write!(f, "{:.decimals$}", self.offered)?;
        if self.is_missed() {
            write!(f, ", and not the {:.decimals$} that was asked for", self.asked)?;
        }
        Ok(())
    }
}

/// A Poisson process, given that `count` flows arrive in `span`.
///
/// One size comes from each of `count` equal slices of the distribution. A short run then comes nearer
/// to its load than with independent sizes. It still misses it if the last slice holds most of the bytes.
pub(crate) fn arrivals(sizes: &Sizes, count: u32, span: Duration, seed: u64) -> Vec<Arrival> {
    let mut random = fastrand::Rng::with_seed(seed);
    let arrival = |slice| Arrival {
        after: span.mul_f64(random.f64()),
        bytes: sizes.quantile((f64::from(slice) + random.f64()) / f64::from(count)),
    };
    let mut arrivals: Vec<_> = (0..count).map(arrival).collect();
    arrivals.sort_by_key(|arrival| arrival.after);
    arrivals
}

/// The text that [`read_plan`] reads.
pub(crate) fn plan(arrivals: &[Arrival]) -> String {
    arrivals.iter().fold(String::new(), |mut text, Arrival { after, bytes }| {
        let _ = writeln!(text, "{:.6} {bytes}", after.as_secs_f64());
        text
    })
}

/// Reads a file with a line for each flow: its start in seconds, and its size in bytes.
pub fn read_plan(path: &Path) -> Result<Vec<Arrival>> {
    let text = source::read(path, "plan")?;
    let source = source::Source { path: &path.to_string_lossy(), text: &text };
    source.pairs("a start in seconds and a size in bytes, such as `0.5 20000`", |seconds, bytes| {
        let after = Duration::try_from_secs_f64(seconds).ok().context("this start is too late")?;
        Ok(Arrival { after, bytes: bytes.round() as u64 })
    })
}
