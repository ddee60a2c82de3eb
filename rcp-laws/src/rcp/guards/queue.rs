//! The link's one estimate of its queue: from the flows' waits, from its qdisc, or else from the arrivals.

use std::time::Duration;

use rcp_common::rules::Rule;

use crate::{
    Rate,
    filter::smooth,
    rcp::{
        arrivals::QueueReading,
        measure::{BUSY_QUEUE_BYTES, Tick},
    },
    scales::{HEARD_RTTS, MEAN_BYTES, MEMORY, RECENT},
};

/// A shaper in this machine has a queue after each burst, also where a modem is slower. The modem's counts
/// if flows have recently waited this many times as long as in that.
const OUTWEIGHING_FACTOR: f64 = 2.0;

#[derive(Clone, Debug, Default)]
pub struct Queue {
    bytes: f64,
    /// Its mean over about a round trip. Bursts may empty it in between.
    mean_bytes: f64,
    /// The qdisc's backlog at the last reading, and until when the queue is taken to be there.
    read_bytes: f64,
    local_until: Duration,
    /// The flows' mean wait beyond what would outweigh the qdisc's, in seconds.
    excess_s: f64,
    is_outweighed: bool,
    /// How long it has been long, in round trips that include it.
    long_rtts: Option<f64>,
}

/// What a tick has shown of the queue.
pub enum Sign {
    /// The flows' wait.
    Waited(Duration),
    /// Nothing, since the qdisc is read all the time.
    Read,
    /// The bytes that have come, and were not dropped.
    Arrived(f64),
}

impl Queue {
    /// Takes in a reading of the qdisc. If that has next to nothing, the queue may lie further on, in a modem.
    pub fn read(&mut self, reading: QueueReading) {
        self.read_bytes = reading.backlog_bytes as f64;
        if self.read_bytes > 0.0 {
            self.local_until = reading.at + MEMORY;
        }
        if self.read_bytes >= BUSY_QUEUE_BYTES {
            self.bytes = self.read_bytes;
        }
    }

    /// Takes in the flows' `wait` on a line of this `capacity`, to find where the queue lies.
    pub fn locate(&mut self, tick: &Tick<'_>, wait: Duration, capacity: Rate) {
        let local = capacity.time_for(self.read_bytes);
        let excess_s = wait.as_secs_f64() - OUTWEIGHING_FACTOR * local.as_secs_f64();
        smooth(&mut self.excess_s, excess_s, tick.elapsed, RECENT);
        let outweighs = tick.now < self.local_until && self.excess_s > 0.0;
        self.is_outweighed = tick.rules.acts(Rule::ModemQueue, outweighs);
    }

    /// Whether the queue that matters, if there is one, is in another machine.
    pub fn is_remote(&self, now: Duration) -> bool {
        now >= self.local_until || self.is_outweighed
    }

    /// Moves on by a tick, on a line of this `capacity`.
    pub fn update(&mut self, tick: &Tick<'_>, sign: Sign, capacity: Rate) {
        self.bytes = match sign {
            Sign::Arrived(bytes) => {
                // Of more than a round trip's worth, most was dropped.
                let most = capacity.bytes_in(tick.rtt).max(self.bytes);
                (self.bytes + bytes - capacity.bytes_in(tick.elapsed)).clamp(0.0, most)
            }
            _ if tick.measured.is_idle() => 0.0,
            Sign::Waited(wait) => capacity.bytes_in(wait),
            Sign::Read => self.read_bytes,
        };
        let span = tick.rtt.max(capacity.time_for(MEAN_BYTES));
        smooth(&mut self.mean_bytes, self.bytes, tick.elapsed, span);
    }

    /// Takes in whether it `is_long` after so many `round_trips` more.
    pub fn judge(&mut self, is_long: bool, round_trips: f64) {
        self.long_rtts = is_long.then(|| self.long_rtts.unwrap_or_default() + round_trips);
    }

    pub fn bytes(&self) -> f64 {
        self.bytes
    }

    pub fn mean_bytes(&self) -> f64 {
        self.mean_bytes
    }

    /// Whether it is an overload's, and not of chance.
    pub fn is_long(&self) -> bool {
        self.long_rtts.is_some()
    }

    /// Whether flows have heard of that, and still keep it.
    pub fn is_kept(&self) -> bool {
        self.long_rtts > Some(HEARD_RTTS.into())
    }
}
