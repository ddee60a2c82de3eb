//! What steering has counted, as means over about a round trip.

use std::time::Duration;

use rcp_common::steer::{Count, Way};

use super::SteerTotals;
use crate::{Controller, Rate, filter::smooth};

/// Connections that open within about this time may begin to send together.
const OPENING_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Default)]
pub struct Means {
    /// The load of the flows that steering holds.
    pub held_bps: f64,
    /// The load of all but the flows with windows.
    pub other_bps: f64,
    /// The load of the flows that follow their stamps.
    pub stamped_bps: f64,
    /// What the queue has kept windows from letting through.
    pub withheld_bps: f64,
    /// What the least windows have let through beyond the rate.
    pub excess_bps: f64,
    /// The share of the time in which the pacer has narrowed windows.
    pub paced_share: f64,
    /// The wait in the link's queue.
    pub wait_s: f64,
    /// The connections that have just opened.
    pub openings: f64,
}

impl Means {
    /// Takes in what was `new` in the last `elapsed`, in which so many `bytes` took the link, so many of them `stamped`.
    pub fn observe(
        &mut self,
        new: &SteerTotals,
        [bytes, stamped]: [u64; 2],
        link: (&Controller, Way),
        elapsed: Duration,
    ) {
        self.openings *= (-elapsed.div_duration_f64(OPENING_TIME)).exp();
        self.openings += new.get(Count::Openings) as f64;
        if elapsed.is_zero() {
            return;
        }
        let ((controller, way), timed) = (link, new.get(Count::TimedBytes));
        let bps = |bytes| Rate::of(bytes, elapsed).bps();
        // The way out has its own measure of the queue, which no delayed acknowledgement adds to.
        let wait_s = match way {
            Way::In => new.get(Count::WaitByteMicros) as f64 / 1e6 / timed.max(1) as f64,
            _ => controller.real_capacity().time_for(controller.queue_bytes()).as_secs_f64(),
        };
        for (mean, sample) in [
            (&mut self.held_bps, bps(new.get(Count::HeldBytes))),
            (&mut self.other_bps, bps(bytes.saturating_sub(timed))),
            (&mut self.stamped_bps, bps(stamped)),
            (&mut self.withheld_bps, bps(new.get(Count::WithheldBytes))),
            (&mut self.excess_bps, bps(new.get(Count::ExcessBytes))),
            (&mut self.paced_share, f64::from(new.get(Count::PacedWindows) > 0)),
            (&mut self.wait_s, wait_s),
        ] {
            smooth(mean, sample, elapsed, controller.mean_rtt());
        }
    }
}
