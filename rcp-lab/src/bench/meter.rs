//! How many cores are busy, whatever with.
//!
//! The kernel samples the time of interrupts, or counts it as idle if they come to an idle CPU, and a shaped download
//! is mostly interrupts. So a thread of the lowest priority spins on each CPU, and adds up the time that it is left.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, ensure};

use super::rig::{cpus, stay_on};
use crate::{is_emulated, lab::give_way, stats::quantile};

/// A longer step of the clock is no turn of the loop, but someone else's time.
const LONGEST_TURN: Duration = Duration::from_micros(1);
const LONGEST_EMULATED_TURN: Duration = Duration::from_micros(20);
/// The result is the median of such windows, which leaves out a hypervisor's stalls.
const WINDOW: Duration = Duration::from_millis(100);
const BACKGROUND_TIME: Duration = Duration::from_millis(1000);
/// A virtual machine's own clock takes a few hundredths of each core.
const MOST_BACKGROUND_SHARE: f64 = 0.15;

/// It knows what the machine does when it has nothing to do.
pub struct Meter {
    background_cores: f64,
}

impl Meter {
    /// Nothing of the benchmark may be running.
    pub fn new() -> Result<Self> {
        let background_cores =
            Self { background_cores: 0.0 }.busy_cores(BACKGROUND_TIME, || Ok(()))?;
        if background_cores > MOST_BACKGROUND_SHARE * cpus()?.len() as f64 {
            tracing::warn!(
                "other work takes {background_cores:.1} cores, so CPU times are unreliable: stop that"
            );
        }
        Ok(Self { background_cores })
    }

    /// The cores that are busy for the next `time`, in which this thread does its `work`.
    pub fn busy_cores(&self, time: Duration, work: impl FnOnce() -> Result<()>) -> Result<f64> {
        let (start, windows) = (Instant::now(), time.div_duration_f64(WINDOW).ceil() as usize);
        let cpus = cpus()?;
        let free = thread::scope(|scope| {
            let spin = |&cpu| scope.spawn(move || free_times(cpu, start, windows));
            let threads: Vec<_> = cpus.iter().map(spin).collect();
            work()?;
            let failed = |_| anyhow!("a thread of the benchmark failed");
            threads
                .into_iter()
                .map(|thread| thread.join().map_err(failed)?)
                .collect::<Result<Vec<_>>>()
        })?;
        let busy =
            |window: usize| free.iter().map(|cpu| 1.0 - cpu[window].div_duration_f64(WINDOW)).sum();
        Ok(quantile(&(0..windows).map(busy).collect::<Vec<_>>(), 0.5) - self.background_cores)
    }
}

/// The time that nothing else wants of a CPU, in each of so many windows.
fn free_times(cpu: usize, start: Instant, windows: usize) -> Result<Vec<Duration>> {
    stay_on(cpu)?;
    ensure!(give_way(), "cannot give a thread the lowest priority, which measuring CPU time takes");
    let longest = if is_emulated() { LONGEST_EMULATED_TURN } else { LONGEST_TURN };
    let mut last = start.elapsed();
    let window = |number: usize| {
        let (end, mut free) = (WINDOW * number as u32, Duration::ZERO);
        while last < end {
            let now = start.elapsed();
            free += Some(now - last).filter(|&turn| turn < longest).unwrap_or_default();
            last = now;
        }
        free
    };
    Ok((1..=windows).map(window).collect())
}
