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
    /// The present census, counted from 1, with its sum and its count.
    census: (u64, Rate, u32),
    last_mean: Option<Rate>,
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
        let (present, (census, sum, count)) = (1 + now.div_duration_f64(CENSUS) as u64, all.census);
        if present > census {
            all.last_mean = (present == census + 1 && count > 0).then(|| sum / f64::from(count));
            all.census = (present, Rate::ZERO, 0);
        }
        if let Some(rate) = Rate::from_code(header.rate).filter(|_| self.census < all.census.0) {
            self.census = all.census.0;
            all.census = (self.census, all.census.1 + rate, all.census.2 + 1);
        }
        all.last_mean.map_or(RateCode::UNSTAMPED, Rate::code)
    }
}
