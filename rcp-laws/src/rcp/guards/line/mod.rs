//! What a link's line carries, and which way of finding that is in use.
//!
//! A line that keeps its rate is left with no queue, and [`CapacityEstimate`] probes it now and then. One that
//! varies, or may under `adapt`, has a [`Tracker`], which sees each change at the cost of short queues.

mod remote;
mod route;
mod service;
mod steady;
mod tracker;

use std::time::Duration;

use self::steady::CapacityEstimate;
pub use self::tracker::Tracker;
use crate::{
    Rate, Settings,
    rcp::{arrivals::QueueReading, measure::Tick},
};

/// Without `min_rate`, the estimate stays above this share of the configured capacity.
const MIN_SHARE: f64 = 1.0 / 256.0;
/// The capacity has changed once it is off by this factor, which is beyond any probe's.
const CHANGE_FACTOR: f64 = 1.3;
/// A line varies from a change that follows a fall within this time, until it has had none for as long.
const MEMORY: Duration = Duration::from_secs(5);
/// On a long path that is so many round trips.
const MEMORY_RTTS: u32 = 125;
/// No path is longer, though a stall makes it seem so.
const MAX_RTT: Duration = Duration::from_millis(700);
/// A fall takes up to so many round trips to be measured, in steps that are all one change.
const FALL_RTTS: u32 = 8;

/// The shares of the configured capacity between which a line's lies.
#[derive(Clone, Copy, Debug)]
pub struct Range {
    pub least: f64,
    pub most: f64,
}

#[derive(Clone, Debug)]
pub struct Line {
    steady: CapacityEstimate,
    tracker: Option<Tracker>,
    /// The rate of the shaper that its queue waits for.
    shaper: Option<Rate>,
    /// The share at the last change, and when that was.
    level: f64,
    changed_at: Option<Duration>,
}

impl Line {
    pub fn new() -> Self {
        Self::at(1.0, Duration::ZERO)
    }

    /// One that is known to carry this share of the configured capacity.
    pub fn at(share: f64, now: Duration) -> Self {
        let steady = CapacityEstimate::new(share, now);
        Self { steady, tracker: None, shaper: None, level: share, changed_at: None }
    }

    /// The share of the configured capacity that it carries.
    pub fn share(&self) -> f64 {
        self.tracker.as_ref().map_or(self.steady.share(), Tracker::share)
    }

    pub fn tracker(&self) -> Option<&Tracker> {
        self.tracker.as_ref()
    }

    fn range(&self, settings: &Settings) -> Range {
        let given = settings.extra.min_rate.map(|rate| (rate / settings.capacity).min(1.0));
        let least = given.unwrap_or(MIN_SHARE);
        Range {
            least,
            most: self.shaper.map_or(1.0, |rate| (rate / settings.capacity).clamp(least, 1.0)),
        }
    }

    pub fn observe_shaper(&mut self, settings: &Settings, rate: Option<Rate>, now: Duration) {
        let before = self.range(settings).most;
        self.shaper = rate.filter(|_| settings.extra.follow_shaper());
        let most = self.range(settings).most;
        if most != before {
            self.steady = CapacityEstimate::new(most, now);
            self.tracker.iter_mut().for_each(|tracker| tracker.announce(most));
        }
    }

    /// Takes in a reading that was due `interval` after the last, while RCP's packets had this size.
    pub fn read(
        &mut self,
        settings: &Settings,
        reading: QueueReading,
        interval: Duration,
        packet_bytes: f64,
    ) {
        let range = self.range(settings);
        match &mut self.tracker {
            Some(tracker) => tracker.read(reading),
            None => self.steady.read(reading, (settings.capacity, range), interval, packet_bytes),
        }
    }

    /// Moves on by a tick. `on_offer` gives the mean share of the configured target that was, in a recent time.
    pub fn update(&mut self, tick: &Tick<'_>, on_offer: impl FnOnce(Duration) -> f64) {
        let (range, now) = (self.range(tick.settings), tick.now);
        match &mut self.tracker {
            Some(tracker) => tracker.update(tick, range, on_offer),
            None => self.steady.probe(now, tick.elapsed, tick.rtt, range.most),
        }
        let (share, last) = (self.share(), self.changed_at);
        let has_changed = (share / self.level).max(self.level / share) > CHANGE_FACTOR;
        let has_risen = has_changed && share > self.level;
        if has_changed {
            (self.level, self.changed_at) = (share, Some(now));
        }
        let is_recent = |at: Duration| now < at + MEMORY.max(MEMORY_RTTS * tick.rtt.min(MAX_RTT));
        let varies = match self.tracker {
            Some(_) => self.changed_at.is_some_and(is_recent),
            None => last.is_some_and(|at| {
                is_recent(at) && (has_risen || has_changed && now > at + FALL_RTTS * tick.rtt)
            }),
        };
        match (&self.tracker, varies || tick.settings.extra.adapt()) {
            (None, true) => self.tracker = Some(Tracker::new(share, tick.rtt)),
            (Some(_), false) => {
                (self.steady, self.tracker) = (CapacityEstimate::new(share, now), None)
            }
            _ => {}
        }
    }
}
