//! The round-trip time and the retransmission timeout (RFC 6298), with Linux's floor.

use super::{MILLISECOND, SECOND};

/// Linux's floor under the timeout's margin, and the longest that it delays an acknowledgement.
pub const MIN_MARGIN: u64 = 200 * MILLISECOND;
/// The timeout before any sample.
pub const FIRST_TIMEOUT: u64 = SECOND;
pub const MAX_TIMEOUT: u64 = 120 * SECOND;

#[derive(Clone, Copy, Debug)]
pub struct Rtt {
    /// 0 until the first sample.
    pub smoothed: u64,
    pub least: u64,
    deviation: u64,
    /// The floor under the timeout's margin, as it was set and as far as it has taken effect.
    pub least_margin: u64,
    margin: u64,
}

impl Default for Rtt {
    fn default() -> Self {
        Self { smoothed: 0, least: 0, deviation: 0, least_margin: MIN_MARGIN, margin: MIN_MARGIN }
    }
}

impl Rtt {
    /// One whose timeout has another floor under its margin.
    pub fn with_margin(margin: u64) -> Self {
        Self { least_margin: margin, margin, ..Self::default() }
    }

    pub fn sample(&mut self, rtt: u64) {
        let rtt = rtt.max(1000);
        *self = if self.smoothed == 0 {
            Self { smoothed: rtt, least: rtt, deviation: rtt / 2, ..*self }
        } else {
            Self {
                smoothed: (7 * self.smoothed + rtt) / 8,
                least: self.least.min(rtt),
                deviation: (3 * self.deviation + self.smoothed.abs_diff(rtt)) / 4,
                ..*self
            }
        };
    }

    pub fn end_round(&mut self) {
        self.margin -= (self.margin - self.least_margin) / 4;
    }

    pub fn timeout(&self) -> u64 {
        match self.smoothed {
            0 => FIRST_TIMEOUT,
            smoothed => smoothed + (4 * self.deviation).max(self.margin),
        }
    }
}
