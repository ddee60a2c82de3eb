//! A receiver's part, for the laws that need more than the echo.

use std::time::Duration;

use rcp_common::{Header, RateCode, Signal};

use crate::Rate;

/// A report has 24 bits, and wraps.
pub(super) const REPORT_MASK: u32 = (1 << 24) - 1;
/// The time in which each Warp flow's rate counts once.
pub(super) const CENSUS: Duration = Duration::from_millis(100);

/// The rates of all of a receiver's Warp flows, for their fairness protocol.
#[derive(Debug, Default)]
pub struct Neighbours {
    census: Census,
    last_mean: Option<Rate>,
}

/// The flows' rates in one period of [`CENSUS`].
#[derive(Clone, Copy, Debug, Default)]
struct Census {
    /// Counted from 1.
    number: u64,
    sum: Rate,
    flows: u32,
}

/// What a receiver keeps for one flow.
#[derive(Debug, Default)]
pub struct Reception {
    marks: u32,
    census: u64,
}

impl Reception {
    /// Takes in a packet, perhaps `marked` by ECN. Returns the echo and the report for its answer.
    #[inline]
    pub fn receive(
        &mut self,
        header: &Header,
        marked: bool,
        now: Duration,
        all: &mut Neighbours,
    ) -> (RateCode, u32) {
        match header.signal {
            Signal::MARKS => {
                self.marks = (self.marks + u32::from(marked)) & REPORT_MASK;
                (header.rate, self.marks)
            }
            Signal::WARP => (self.count_in(header, now, all), now.as_micros() as u32 & REPORT_MASK),
            _ => (header.rate, 0),
        }
    }

    fn count_in(&mut self, header: &Header, now: Duration, all: &mut Neighbours) -> RateCode {
        let (present, last) = (1 + now.div_duration_f64(CENSUS) as u64, all.census);
        if present > last.number {
            let is_fresh = present == last.number + 1 && last.flows > 0;
            all.last_mean = is_fresh.then(|| last.sum / f64::from(last.flows));
            all.census = Census { number: present, ..Census::default() };
        }
        let census = &mut all.census;
        if let Some(rate) = Rate::from_code(header.rate).filter(|_| self.census < census.number) {
            self.census = census.number;
            census.sum = census.sum + rate;
            census.flows += 1;
        }
        all.last_mean.map_or(RateCode::UNSTAMPED, Rate::code)
    }
}
