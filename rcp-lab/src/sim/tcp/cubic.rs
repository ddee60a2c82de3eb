//! CUBIC (RFC 9438), with the HyStart of Ha and Rhee (2011) that Linux runs in its slow start.

use super::{MILLISECOND, SECOND};

/// The share of the window that a loss leaves.
const BETA: f64 = 0.7;
/// The curve's scale, in segments per second cubed.
const C: f64 = 0.4;
/// HyStart leaves a smaller window alone.
const HYSTART_LOW_WINDOW: u32 = 16;
/// It judges a round by the least of so many samples.
const HYSTART_SAMPLES: u32 = 8;
/// Acknowledgements that are closer than this belong to one train.
const TRAIN_GAP: u64 = 2 * MILLISECOND;
/// The growth in delay that ends slow start is an eighth of the round trip, but at least this.
const MIN_DELAY_GROWTH: u64 = 4 * MILLISECOND;
const MAX_DELAY_GROWTH: u64 = 16 * MILLISECOND;

#[derive(Clone, Debug, Default)]
pub struct Cubic {
    /// The window before the last loss.
    last_max: f64,
    epoch: Option<Epoch>,
    /// 0 until the first sample.
    least_rtt: u64,
    round: Round,
}

/// The time since the last loss.
#[derive(Clone, Debug)]
struct Epoch {
    start: u64,
    /// Where the curve is flat, and after how many seconds.
    plateau: f64,
    plateau_after: f64,
    /// The window that Reno would have.
    reno_window: f64,
}

/// One round trip of slow start.
#[derive(Clone, Debug, Default)]
struct Round {
    /// The segment whose acknowledgement ends it.
    end: u64,
    start: u64,
    last_of_train: u64,
    least_rtt: u64,
    samples: u32,
}

/// What HyStart needs to know of an acknowledgement.
pub struct RttSample {
    pub now: u64,
    pub rtt: u64,
    pub acknowledged: u64,
    pub next_to_send: u64,
    pub is_paced: bool,
}

impl Cubic {
    /// The slow-start threshold after a loss at this window.
    pub fn on_loss(&mut self, window: u32) -> u32 {
        let window = f64::from(window);
        // A flow that is losing ground gives way sooner.
        self.last_max = if window < self.last_max { window * (1.0 + BETA) / 2.0 } else { window };
        self.epoch = None;
        (window * BETA) as u32
    }

    /// Moves the curve past a time in which nothing was sent.
    pub fn skip(&mut self, idle: u64, now: u64) {
        if let Some(epoch) = &mut self.epoch {
            epoch.start = (epoch.start + idle).min(now);
        }
    }

    /// How many acknowledged segments it takes to grow by one.
    pub fn segments_per_step(&mut self, window: u32, acknowledged: u32, now: u64) -> u32 {
        let (window, last_max) = (f64::from(window), self.last_max);
        let epoch = self.epoch.get_or_insert_with(|| Epoch {
            start: now,
            plateau: last_max.max(window),
            plateau_after: ((last_max - window).max(0.0) / C).cbrt(),
            reno_window: window,
        });
        epoch.reno_window += 3.0 * (1.0 - BETA) / (1.0 + BETA) * f64::from(acknowledged) / window;
        let seconds = (now - epoch.start + self.least_rtt) as f64 / SECOND as f64;
        let target = epoch.plateau + C * (seconds - epoch.plateau_after).powi(3);
        // Before any loss it grows by a twentieth in each round trip at least.
        let least_growth = if last_max == 0.0 { window / 20.0 } else { 0.01 };
        let growth = (target.max(epoch.reno_window) - window).max(least_growth);
        ((window / growth) as u32).max(2)
    }

    /// Takes in a round trip. In slow start, says whether that is to end.
    pub fn on_rtt(&mut self, sample: &RttSample, window: u32, is_slow_start: bool) -> bool {
        let RttSample { now, rtt, .. } = *sample;
        self.least_rtt = if self.least_rtt == 0 { rtt } else { self.least_rtt.min(rtt) };
        if !is_slow_start {
            return false;
        }
        let round = &mut self.round;
        if sample.acknowledged > round.end {
            let end = sample.next_to_send;
            *round = Round { end, start: now, last_of_train: now, least_rtt: rtt, samples: 0 };
        }
        if window < HYSTART_LOW_WINDOW {
            return false;
        }
        if now - round.last_of_train <= TRAIN_GAP {
            round.last_of_train = now;
            // Unpaced, a train of half a round trip shows a full pipe.
            let full = (self.least_rtt + MILLISECOND) / if sample.is_paced { 1 } else { 2 };
            if now - round.start > full {
                return true;
            }
        }
        (round.least_rtt, round.samples) = (round.least_rtt.min(rtt), round.samples + 1);
        let growth = (self.least_rtt / 8).clamp(MIN_DELAY_GROWTH, MAX_DELAY_GROWTH);
        round.samples > HYSTART_SAMPLES && round.least_rtt > self.least_rtt + growth
    }
}
