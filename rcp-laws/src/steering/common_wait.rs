//! The wait that all flows of a link have in common, which is that in the line's queue. What only some have
//! is their own paths'.

use std::time::Duration;

use rcp_common::steer::Waits;

use crate::scales::{HEARD_RTTS, PAIR_BYTES, PAUSE, SLIVER};

/// A sample spans at least this part of a round trip, and a pair of frames.
const SAMPLES_PER_RTT: u32 = 4;

#[derive(Clone, Debug)]
pub struct CommonWait {
    /// The bytes in each class when the present sample began, and how long ago that is.
    before: [u64; Waits::CLASSES],
    elapsed: Duration,
    wait: Option<Duration>,
}

impl CommonWait {
    pub fn new(bytes: [u64; Waits::CLASSES]) -> Self {
        Self { before: bytes, elapsed: Duration::ZERO, wait: None }
    }

    /// Takes in the `bytes` in each class, `elapsed` after the last time. Returns the wait, while flows show it.
    pub fn observe(
        &mut self,
        bytes: [u64; Waits::CLASSES],
        elapsed: Duration,
        rtt: Duration,
    ) -> Option<Duration> {
        self.elapsed += elapsed;
        let new = || bytes.iter().zip(self.before).map(|(new, old)| new.wrapping_sub(old) as f64);
        let total: f64 = new().sum();
        if self.elapsed >= rtt / SAMPLES_PER_RTT && total >= PAIR_BYTES {
            // More than a sliver of the bytes without a wait shows that the line has none.
            let mut sum = 0.0;
            let class = new().position(|bytes| {
                sum += bytes;
                sum >= SLIVER * total
            });
            self.wait = class.map(|class| Duration::from_micros(Waits::micros(class).into()));
            *self = Self { wait: self.wait, ..Self::new(bytes) };
        } else if self.elapsed > PAUSE.max(HEARD_RTTS * rtt) {
            *self = Self::new(bytes);
        }
        self.wait
    }
}
