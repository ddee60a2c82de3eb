//! Watching a run: its progress, and the points at which it is recorded.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use anyhow::{Result, ensure};
use indicatif::ProgressBar;

use crate::{Interrupted, Scenario};

/// Who hears of a run's progress, and may end it.
pub struct Monitor<'a> {
    pub stop: &'a AtomicBool,
    pub bar: Option<&'a ProgressBar>,
}

impl Monitor<'_> {
    pub fn report(&self, time: Duration) -> Result<()> {
        ensure!(!self.stop.load(Relaxed), Interrupted);
        self.bar.inspect(|bar| bar.set_position(time.as_millis() as u64));
        Ok(())
    }
}

/// A run is recorded in a fixed number of points, so that its memory does not follow its length.
pub struct Sampling {
    duration: Duration,
    /// Between two points of a flow's progress.
    pub interval: Duration,
}

impl Sampling {
    const PROGRESS_POINTS: u32 = 400;
    const LINK_SAMPLES: u32 = 4800;

    /// For an engine whose points are at `least` this far apart.
    pub fn of(scenario: &Scenario, least: Duration) -> Self {
        Self {
            duration: scenario.duration,
            interval: (scenario.duration / Self::PROGRESS_POINTS).max(least),
        }
    }

    pub fn times(&self) -> impl Iterator<Item = Duration> + use<> {
        let duration = self.duration;
        (0..=Self::LINK_SAMPLES).map(move |n| duration * n / Self::LINK_SAMPLES)
    }
}
