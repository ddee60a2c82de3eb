//! What the link really carries, where its queue shows that to be less than it was said to.

use std::time::Duration;

use super::FULL_FRAME;
use crate::Rate;

/// A shorter queue says nothing about the capacity.
pub(super) const BUSY_BYTES: f64 = 8.0 * FULL_FRAME;
/// The link has been busy from one reading to the next if the queue held this share of what was sent,
/// or if it grew or overflowed by this share. Bursts alone can put a queue at both readings.
const BUSY_SHARE: (f64, f64) = (0.25, 0.05);
/// Readings count only if the link should have sent this much between them.
const SAMPLE_BYTES: f64 = 16.0 * FULL_FRAME;
/// A measurement within this share of the estimate changes nothing.
const TOLERANCE: f64 = 0.03;
/// What a reading may be late by, beside a quarter of its interval.
const LATE: Duration = Duration::from_micros(300);
const LOWEST_SHARE: f64 = 1.0 / 64.0;
/// Round trips until a lower capacity is put to the test: at first, and after many confirmations.
const HOLD: (u32, u32) = (16, 256);
/// The test's growth per round trip: for so many round trips, and then.
const PROBE: (f64, u32, f64) = (0.02, 8, 0.1);

/// A qdisc's own counters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct QueueReading {
    /// When they were read.
    pub at: Duration,
    /// Bytes that have left.
    pub sent_bytes: u64,
    /// Bytes that wait.
    pub backlog_bytes: u64,
    /// Packets that found no room.
    pub drops: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Capacity {
    /// Of the configured capacity.
    share: f64,
    /// The last busy reading, and the share that was sent until then.
    busy: Option<(QueueReading, Option<f64>)>,
    /// The last measurement, and when it was made.
    measured: (f64, Duration),
    hold: u32,
    last_read: Duration,
}

impl Capacity {
    pub fn new() -> Self {
        Self {
            share: 1.0,
            busy: None,
            measured: (1.0, Duration::ZERO),
            hold: HOLD.0,
            last_read: Duration::ZERO,
        }
    }

    pub fn share(&self) -> f64 {
        self.share
    }

    /// Takes in a reading that was due `interval` after the last.
    pub fn read(&mut self, reading: QueueReading, configured: Rate, interval: Duration) {
        // A reading is late when the machine has stood still, and then a shaper has too.
        let previous = std::mem::replace(&mut self.last_read, reading.at);
        if reading.at > previous + interval + interval / 4 + LATE {
            self.busy = None;
        }
        if (reading.backlog_bytes as f64) < BUSY_BYTES {
            self.busy = None;
            return;
        }
        let Some((last, earlier)) = self.busy else {
            self.busy = Some((reading, None));
            return;
        };
        let possible = configured.bytes_in(reading.at.saturating_sub(last.at));
        if possible * self.share < SAMPLE_BYTES {
            return;
        }
        let sent = reading.sent_bytes.wrapping_sub(last.sent_bytes) as f64;
        let (before, after) = (last.backlog_bytes as f64, reading.backlog_bytes as f64);
        let excess = after - before + reading.drops.saturating_sub(last.drops) as f64 * FULL_FRAME;
        let was_busy = before.min(after) >= BUSY_SHARE.0 * sent || excess >= BUSY_SHARE.1 * sent;
        let sample = was_busy.then_some(sent / possible);
        self.busy = Some((reading, sample));
        // One low sample may be a stall.
        if let Some((sample, earlier)) = sample.zip(earlier) {
            self.measure(sample.max(earlier), reading.at);
        }
    }

    fn measure(&mut self, sample: f64, now: Duration) {
        let sample = if sample > 1.0 - TOLERANCE { 1.0 } else { sample.max(LOWEST_SHARE) };
        if (sample / self.share - 1.0).abs() > TOLERANCE || sample == 1.0 {
            let confirms = (sample / self.measured.0 - 1.0).abs() < 3.0 * TOLERANCE;
            self.hold = if confirms && sample < 1.0 { (2 * self.hold).min(HOLD.1) } else { HOLD.0 };
            self.share = sample;
        }
        self.measured = (self.share, now);
    }

    /// Only more load can show that the capacity is back.
    pub fn probe(&mut self, now: Duration, elapsed: Duration, rtt: Duration) {
        let round_trips = now.saturating_sub(self.measured.1).div_duration_f64(rtt);
        let growth = match round_trips - f64::from(self.hold) {
            ..0.0 => 0.0,
            probed if probed < f64::from(PROBE.1) => PROBE.0,
            _ => PROBE.2,
        };
        self.share = (self.share * (1.0 + growth * elapsed.div_duration_f64(rtt))).min(1.0);
    }
}
