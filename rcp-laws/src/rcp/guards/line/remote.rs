//! A queue in another machine, which shows only in the flows' round trips.

use std::time::Duration;

use super::{route::Route, service::Sample};
use crate::{
    Rate,
    rcp::arrivals::LineSample,
    scales::{FEW_BYTES, HARMLESS, HEARD_RTTS, JITTER},
};

#[derive(Clone, Debug, Default)]
pub struct Remote {
    pub route: Route,
    wait: Duration,
    /// The highest wait, which fades while flows hear of it.
    peak: Duration,
    silence: Duration,
}

impl Remote {
    /// Takes in the last `elapsed` of a line of about this `capacity`. A silence gives no sample: it is a stall or a
    /// pause, and no slow line.
    pub fn observe(
        &mut self,
        line: LineSample,
        capacity: Rate,
        elapsed: Duration,
        rtt: Duration,
    ) -> Option<Sample> {
        self.wait = line.wait.filter(|_| !self.route.is_rebasing()).unwrap_or_default();
        let kept = (-elapsed.div_duration_f64(HEARD_RTTS * rtt)).exp();
        self.peak = self.peak.mul_f64(kept).max(self.wait);
        self.silence =
            if line.delivered_bytes > 0.0 { Duration::ZERO } else { self.silence + elapsed };
        let is_silent = self.silence >= capacity.time_for(FEW_BYTES) + HARMLESS;
        let is_busy = self.wait > JITTER;
        (!is_silent).then_some(Sample { time: elapsed, bytes: line.delivered_bytes, is_busy })
    }

    pub fn wait(&self) -> Duration {
        self.wait
    }

    /// The highest recent wait, unless waits have turned out to be a longer route.
    pub fn peak(&self) -> Option<Duration> {
        (!self.route.is_rebasing()).then_some(self.peak)
    }
}
