//! What a line has lately delivered, and whether it had more to deliver.

use std::{collections::VecDeque, time::Duration};

use super::super::gso_bursts::BURSTS_TOGETHER;
use crate::{
    Rate,
    rcp::{
        arrivals::QueueReading,
        measure::{BUSY_QUEUE_BYTES, MIN_TICK},
    },
    scales::{BUSY_SHARE, MAX_TICKS, RIPPLE, SLIVER},
    units::FULL_FRAME,
};

/// What the line did in a short time.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub time: Duration,
    pub bytes: f64,
    /// Whether it had a queue.
    pub is_busy: bool,
}

/// What it did in a longer one.
pub struct Served {
    pub rate: Rate,
    /// Whether it had a queue at the end.
    pub is_busy: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Service {
    /// The newest comes first.
    samples: VecDeque<Sample>,
    last_reading: Option<QueueReading>,
}

impl Service {
    pub fn push(&mut self, sample: Sample) {
        self.samples.truncate(MAX_TICKS - 1);
        self.samples.push_front(sample);
    }

    pub fn forget(&mut self) {
        self.samples.clear();
    }

    /// Takes in a reading of the qdisc, which is a sample if that `is_the_lines`. Any backlog counts as a queue.
    pub fn read_any(&mut self, reading: QueueReading, is_the_lines: bool) {
        if let Some(last) = self.last_reading.replace(reading).filter(|_| is_the_lines) {
            self.push(between(last, reading));
        }
    }

    /// Takes in one that was due `interval` after the last, while RCP's packets had this size. Samples are kept only for
    /// as long as the line has surely been busy.
    pub fn read_sure(&mut self, reading: QueueReading, interval: Duration, packet_bytes: f64) {
        let Some(last) = self.last_reading.replace(reading) else { return };
        let (sample, drops) = (between(last, reading), reading.drops.saturating_sub(last.drops));
        let (before, after) = (last.backlog_bytes as f64, reading.backlog_bytes as f64);
        // A reading is late when the machine has stood still, and then a shaper has too.
        let is_on_time = sample.time <= interval.mul_f64(1.0 + RIPPLE) + MIN_TICK;
        // Readings can fall into step with offloaded packets, so a queue of as many as meet by chance shows nothing.
        let bursts = if drops > 0 { 0.0 } else { BURSTS_TOGETHER * packet_bytes };
        // Nor does one that is short beside what was sent, unless it grows or overflows.
        let has_stood = before.min(after) >= BUSY_SHARE * sample.bytes
            || after - before + drops as f64 * FULL_FRAME >= SLIVER * sample.bytes;
        if is_on_time && has_stood && before.min(after) >= BUSY_QUEUE_BYTES.max(bursts) {
            self.push(sample);
        } else {
            self.forget();
        }
    }

    /// What the line has done in the last `span` and in the one before, as far as that is known.
    pub fn last_two(&self, span: Duration) -> [Option<Served>; 2] {
        let mut samples = self.samples.iter().peekable();
        [(); 2].map(|()| {
            let (is_busy, mut time, mut bytes) = (samples.peek()?.is_busy, Duration::ZERO, 0.0);
            samples.find(|sample| {
                (time, bytes) = (time + sample.time, bytes + sample.bytes);
                time >= span
            })?;
            Some(Served { rate: Rate::of(bytes as u64, time), is_busy })
        })
    }
}

fn between(last: QueueReading, reading: QueueReading) -> Sample {
    Sample {
        time: reading.at.saturating_sub(last.at),
        bytes: reading.sent_bytes.saturating_sub(last.sent_bytes) as f64,
        is_busy: last.backlog_bytes.min(reading.backlog_bytes) > 0,
    }
}
