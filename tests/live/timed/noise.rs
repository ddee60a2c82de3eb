//! What the machine did to a try, and how far that can move a figure.

use std::{fmt, time::Duration};

/// A calm machine loses at most this share of its time: a quarter of the narrowest tolerance on a rate.
const CALM: f64 = 0.005;
/// No allowance is made for losing more of it than this. Such a try shows too little, and is repeated.
const MOST_ALLOWED_FOR: f64 = 0.05;
/// A rate is measured over about half of a try, and all of the stalls may fall in that half.
const RATE_LOST_PER_TIME_LOST: f64 = 2.0;
/// The lab's senders and its link share a CPU. When that stalls for a few milliseconds, every flow's next
/// packet is due at once, and a small buffer overflows. In 14 runs of 16 uploads into 45 kB that cost 1.5
/// packets for each millisecond of stall.
const DROPS_PER_SECOND_LOST: f64 = 2000.0;

#[derive(Clone, Copy, Debug)]
pub struct Noise {
    /// How long the try took.
    pub elapsed: Duration,
    /// The share of the CPUs' time that the hypervisor says it took.
    pub stolen: f64,
    /// How long the worst CPU was seen to stand still, which the hypervisor does not always count.
    pub stalled: Duration,
}

impl Noise {
    pub const NONE: Self =
        Self { elapsed: Duration::from_secs(1), stolen: 0.0, stalled: Duration::ZERO };

    pub fn is_calm(&self) -> bool {
        self.time_lost() <= CALM
    }

    /// The share of a rate that it can have cost.
    pub fn rate_allowance(&self) -> f64 {
        RATE_LOST_PER_TIME_LOST * self.time_lost().min(MOST_ALLOWED_FOR)
    }

    /// The drops that it can have caused.
    pub fn drop_allowance(&self) -> f64 {
        DROPS_PER_SECOND_LOST * self.time_lost().min(MOST_ALLOWED_FOR) * self.elapsed.as_secs_f64()
    }

    /// As a share of the try.
    fn time_lost(&self) -> f64 {
        self.stolen.max(self.stalled.div_duration_f64(self.elapsed))
    }
}

impl fmt::Display for Noise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (stolen, stalled) = (100.0 * self.stolen, self.stalled.as_millis());
        let seconds = self.elapsed.as_secs_f64();
        write!(f, "{stolen:.2}% of the CPU time stolen, {stalled} ms of stalls in {seconds:.1} s")
    }
}
