//! How many flows a link's windows are really holding.
//!
//! A kept connection falls silent without a word, and the equation takes several round trips to hand its room to
//! the others. But what windows let through in a round trip is the share that they were given, times their flows.
//! That count bounds `n`. It also keeps the equation from lowering `R` further than a queue needs.

use std::{collections::VecDeque, time::Duration};

use rcp_common::steer::Way;

use crate::{
    Controller, Rate,
    scales::{MAX_TICKS, SAMPLE_BYTES},
};

/// `n` may be this multiple of the count, which leaves the equation free near the target.
const FREE_FACTOR: f64 = 1.13;
/// A stall looks like flows that leave, and a window cannot be taken back. So the count raises `R` by at most this
/// factor in a round trip, and not at all while as much of that has been silent.
const MAX_RISE: f64 = 2.0;

/// What a tick has brought.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// Its length in nanoseconds.
    pub ns: u64,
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

/// Those of the samples of the last span.
#[derive(Default)]
struct Sums {
    ns: u64,
    responsive: f64,
    cross: f64,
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
        let span = rtt.max(target.time_for(SAMPLE_BYTES));
        // What leaves comes from senders that are near, and have their windows at once.
        let delay = if way == Way::In { rtt } else { Duration::ZERO };
        let (mut last, mut age, mut silence, mut longest_silence) = (Sums::default(), 0, 0, 0);
        let (mut told_sum, mut told_ns, mut joined) = (0.0, 0, 0.0);
        let [span_ns, delay_ns] = [span, delay].map(|time| time.as_nanos() as u64);
        for one in &self.0 {
            if age >= delay_ns + span_ns {
                break;
            } else if age < span_ns {
                last = Sums {
                    ns: last.ns + one.ns,
                    responsive: last.responsive + one.responsive,
                    cross: last.cross + one.cross,
                };
                silence = if one.has_windows { 0 } else { silence + one.ns };
                longest_silence = longest_silence.max(silence);
            }
            age += one.ns;
            if age > delay_ns {
                (told_sum, told_ns) =
                    (told_sum + one.share.bps() * one.ns as f64, told_ns + one.ns);
            }
            joined += one.joined;
        }
        let left = target.bytes_in(Duration::from_nanos(last.ns)) - last.cross;
        if left <= 0.0
            || 2 * told_ns < span_ns
            || longest_silence as f64 > span_ns as f64 / MAX_RISE
        {
            return None;
        }
        let (told, rise) = (told_sum / told_ns as f64, (left / last.responsive).min(MAX_RISE));
        Some(FREE_FACTOR * target.bps() / (told * rise) + joined)
    }
}
