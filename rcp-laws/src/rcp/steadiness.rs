//! Whether a link's traffic has settled. Short ticks serve only to follow a change, and waking up for them is
//! nearly all that a controller costs.

use std::time::Duration;

use super::arrivals::Arrivals;
use crate::{
    Rate,
    scales::{INTERVAL, SETTLED_RTTS},
    units::FULL_FRAME,
};

/// A tick's bytes may be off the mean by this share, and by so many of its packets, without any change.
const TOLERANCE: f64 = 0.2;
const TOLERATED_PACKETS: f64 = 2.0;

#[derive(Clone, Debug, Default)]
pub struct Steadiness {
    /// How long nothing has changed.
    time: Duration,
    /// The size of the last RCP packets.
    packet_bytes: f64,
}

impl Steadiness {
    /// Takes in the `arrivals` of a tick, on a link with this `mean_load` that may be known to be `unsettled`.
    pub fn observe(
        &mut self,
        arrivals: &Arrivals,
        elapsed: Duration,
        mean_load: Rate,
        unsettled: bool,
    ) {
        if arrivals.rcp_packets > 0 {
            self.packet_bytes = arrivals.rcp_bytes as f64 / arrivals.rcp_packets as f64;
        }
        let (expected, steps) = (mean_load.bytes_in(elapsed), &arrivals.steps);
        let tolerated =
            TOLERANCE * expected + TOLERATED_PACKETS * self.packet_bytes.max(FULL_FRAME);
        let has_changed = unsettled
            || steps.requested + steps.joined + steps.released > 0.0
            || (arrivals.bytes as f64 - expected).abs() > tolerated;
        self.time = if has_changed { Duration::ZERO } else { self.time.saturating_add(elapsed) };
    }

    pub fn end(&mut self) {
        self.time = Duration::ZERO;
    }

    pub fn is_steady(&self, rtt: Duration) -> bool {
        self.time >= INTERVAL.max(SETTLED_RTTS * rtt)
    }
}
