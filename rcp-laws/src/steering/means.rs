//! What steering has counted, as means over about a round trip.

use std::time::Duration;

use rcp_common::steer::Count;

use super::SteerTotals;
use crate::{Rate, filter::smooth, scales::RECENT};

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

    /// The connections that have recently opened, and may begin to send together.
    pub openings: f64,
}

impl Means {
    /// Takes in what was `new` in the last `elapsed`, in which so many `bytes` took the link, so many of them `stamped`.
    pub fn observe(
        &mut self,
        new: &SteerTotals,
        [bytes, stamped]: [u64; 2],
        rtt: Duration,
        elapsed: Duration,
    ) {
        self.openings *= (-elapsed.div_duration_f64(RECENT)).exp();
        self.openings += new.get(Count::Openings) as f64;
        if elapsed.is_zero() {
            return;
        }
        let timed = new.get(Count::TimedBytes);
        let bps = |bytes| Rate::of(bytes, elapsed).bps();
        for (mean, sample) in [
            (&mut self.held_bps, bps(new.get(Count::HeldBytes))),
            (&mut self.other_bps, bps(bytes.saturating_sub(timed))),
            (&mut self.stamped_bps, bps(stamped)),
            (&mut self.withheld_bps, bps(new.get(Count::WithheldBytes))),
            (&mut self.excess_bps, bps(new.get(Count::ExcessBytes))),
            (&mut self.paced_share, f64::from(new.get(Count::PacedWindows) > 0)),
        ] {
            smooth(mean, sample, elapsed, rtt);
        }
    }
}
