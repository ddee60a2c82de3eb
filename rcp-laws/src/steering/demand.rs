//! How many flows a link's windows are really holding.
//!
//! A kept connection falls silent without a word, and the equation takes several round trips to hand its room to
//! the others. But what windows let through in a round trip is the share that they were given, times their flows.
//! That count bounds `n`. It also keeps the equation from lowering `R` further than a queue needs.

use std::{collections::VecDeque, time::Duration};

use rcp_common::steer::Way;

use crate::{Controller, Rate, units::FULL_FRAME};

/// The count spans a round trip, and at least so many frames.
const FRAMES: f64 = 32.0;
/// The equation is free up to this multiple of the count.
const FREE_FACTOR: f64 = 1.1;
/// A stall looks like flows that leave, and a window cannot be taken back. So the count raises `R` by at most this
/// factor in a round trip, and not at all while as much of that has been silent.
const MAX_RISE: f64 = 2.0;
/// Ticks that are remembered.
const MAX_TICKS: usize = 512;

/// What a tick has brought.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub time: Duration,
    /// The bytes that follow the rate, with those that a queue has withheld, and the bytes that do not.
    pub responsive: f64,
    pub cross: f64,
    /// Whether any window has let bytes through.
    pub has_windows: bool,
    /// The share of a flow of weight 1.
    pub share: Rate,
    /// The weight that has made its step.
    pub joined: f64,
}

/// The newest sample comes first.
#[derive(Clone, Debug, Default)]
pub struct Demand(VecDeque<Sample>);

impl Demand {
    pub fn push(&mut self, sample: Sample) {
        self.0.truncate(MAX_TICKS - 1);
        self.0.push_front(sample);
    }

    /// The most `n` that the load of a link that goes this `way` bears out, if it shows that.
    pub fn most_flows(&self, controller: &Controller, way: Way) -> Option<f64> {
        let (rtt, target) = (controller.mean_rtt(), controller.offered_target());
        let span = rtt.max(target.time_for(FRAMES * FULL_FRAME));
        // What leaves comes from senders that are near, and have their windows at once.
        let delay = if way == Way::In { rtt } else { Duration::ZERO };
        let time: Duration = self.aged(Duration::ZERO, span).map(|one| one.time).sum();
        let silences = self.aged(Duration::ZERO, span).scan(Duration::ZERO, |silence, one| {
            *silence = if one.has_windows { Duration::ZERO } else { *silence + one.time };
            Some(*silence)
        });
        let sum = |from, to, part: fn(&Sample) -> f64| self.aged(from, to).map(part).sum::<f64>();
        let left = target.bytes_in(time) - sum(Duration::ZERO, span, |one| one.cross);
        let told_s = sum(delay, delay + span, |one| one.time.as_secs_f64());
        if left <= 0.0
            || told_s < span.as_secs_f64() / 2.0
            || silences.max()? > span.div_f64(MAX_RISE)
        {
            return None;
        }
        let told =
            sum(delay, delay + span, |one| one.share.bps() * one.time.as_secs_f64()) / told_s;
        let rise = (left / sum(Duration::ZERO, span, |one| one.responsive)).min(MAX_RISE);
        let joined = sum(Duration::ZERO, delay + span, |one| one.joined);
        Some(FREE_FACTOR * target.bps() / (told * rise) + joined)
    }

    /// The samples that are from so old to so old.
    fn aged(&self, from: Duration, to: Duration) -> impl Iterator<Item = &Sample> {
        let mut age = Duration::ZERO;
        let samples = self.0.iter().map_while(move |one| {
            age += one.time;
            (age - one.time < to).then_some((age, one))
        });
        samples.filter_map(move |(age, one)| (age > from).then_some(one))
    }
}
