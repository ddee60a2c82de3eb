//! Finding one direction's rate and delays in what a router counts during speed tests.

use std::{collections::VecDeque, time::Duration};

use rcp_common::steer::Way;
use rcp_laws::framing;

use crate::{
    api::LinkStatus,
    base::stats::quantile,
    net::qdiscs::{ETHERNET_HEADER, cost},
};

/// A rate is that of so many samples, if its halves are within this factor of each other.
const STEADY_SAMPLES: usize = 10;
const STEADY_FACTOR: f64 = 1.04;
/// A delay is the median of the last so many.
const DELAY_SAMPLES: usize = 5;
/// The delay under steering is taken once it no longer falls, and at the latest after so many.
const MAX_SETTLING_SAMPLES: usize = 60;
/// Less is no speed test, nor is what the other direction's acknowledgements could explain.
const LEAST_BPS: f64 = 200e3;
const ACKNOWLEDGING_PARTS: f64 = 10.0;
/// A line with less delay than this has the best grade already.
const LEAST_DELAY_MS: f64 = 5.0;
/// A rate that is higher by this factor shows that the last was not the line's.
const BETTER_FACTOR: f64 = 1.1;
/// A full frame over its payload, with a little to spare for IPv6.
const FRAME_PER_PAYLOAD: f64 = 1514.0 / 1428.0;

/// One direction in one interval.
#[derive(Clone, Copy, Default)]
pub struct Sample {
    pub sent_bps: f64,
    /// What is known to have crossed the line. What leaves may yet be lost in the modem.
    crossed_bps: f64,
    delay_ms: Option<f64>,
}

/// The counts of the last reading.
#[derive(Default)]
pub struct Meter(Option<(Duration, [[u64; 2]; 2])>);

impl Meter {
    /// The `links` are in the order of the ways.
    pub fn read(&mut self, links: &[LinkStatus; 2], now: Duration) -> [Sample; 2] {
        let counts = links.each_ref().map(|link| {
            [link.bytes, link.steering.as_ref().map_or(0, |steering| steering.acknowledged_bytes)]
        });
        let Some((then, old)) = self.0.replace((now, counts)) else { return Default::default() };
        Way::BOTH.map(|way| {
            let (at, link) = (way as usize, &links[way as usize]);
            let [sent_bps, acknowledged_bps] = [0, 1].map(|kind| {
                8.0 * counts[at][kind].saturating_sub(old[at][kind]) as f64
                    / (now - then).as_secs_f64()
            });
            let overhead = cost(framing::parse(&link.framing).ok().flatten(), ETHERNET_HEADER);
            let crossed_bps = if way == Way::In {
                sent_bps
            } else {
                acknowledged_bps * FRAME_PER_PAYLOAD * overhead
            };
            Sample { sent_bps, crossed_bps, delay_ms: link.added_delay_ms.map(|delay| delay.p50) }
        })
    }
}

/// A steady test without rcp.
#[derive(Clone, Copy)]
pub struct Line {
    sent_bps: f64,
    /// None if too little of that was acknowledged to tell.
    pub rate_bps: Option<f64>,
    pub delay_ms: Option<f64>,
}

#[derive(Default)]
pub struct Finding {
    /// Those of the test that runs, the newest first.
    recent: VecDeque<Sample>,
    pub line: Option<Line>,
    pub after_ms: Option<f64>,
    is_settled: bool,
}

/// The median delay, if most of these have one.
fn delay_ms<'a>(samples: impl Iterator<Item = &'a Sample>) -> Option<f64> {
    let delays: Vec<_> = samples.take(DELAY_SAMPLES).filter_map(|one| one.delay_ms).collect();
    (delays.len() > DELAY_SAMPLES / 2).then(|| quantile(&delays, 0.5))
}

/// To three digits.
fn rounded(bps: f64) -> f64 {
    let unit = 10_f64.powi(bps.log10() as i32 - 2);
    (bps / unit).round() * unit
}

impl Finding {
    /// The rate to steer to, once a queue has shown that the line was full.
    pub fn steered_bps(&self) -> Option<f64> {
        self.line.filter(|line| line.delay_ms >= Some(LEAST_DELAY_MS))?.rate_bps
    }

    pub fn is_tested(&self) -> bool {
        self.recent.len() > 1
    }

    pub fn is_done(&self) -> bool {
        self.is_settled || self.line.is_some() && self.steered_bps().is_none() && !self.is_tested()
    }

    /// Takes in a sample, in which the other direction has carried so much.
    pub fn take(&mut self, sample: Sample, other_bps: f64) {
        let known = self.line.map_or(0.0, |line| line.rate_bps.unwrap_or(0.0) / 2.0);
        if sample.sent_bps < LEAST_BPS.max(other_bps / ACKNOWLEDGING_PARTS).max(known) {
            return self.recent.clear();
        }
        self.recent.truncate(MAX_SETTLING_SAMPLES);
        self.recent.push_front(sample);
        if self.steered_bps().is_some() {
            self.settle();
        } else if let Some(new) = self.steady() {
            // A stream that goes on beside a test of the other direction waits in that one's queue.
            let is_alone = other_bps < sample.sent_bps / ACKNOWLEDGING_PARTS;
            let is_better = |old: Line| {
                new.sent_bps > old.sent_bps * BETTER_FACTOR
                    || new.sent_bps * BETTER_FACTOR > old.sent_bps
                        && is_alone
                        && new.delay_ms >= old.delay_ms
            };
            if self.line.is_none_or(is_better) {
                self.line = Some(new);
            }
            if self.steered_bps().is_some() {
                self.recent.drain(1..);
            }
        }
    }

    /// A test's first samples have its start, and are left out.
    fn steady(&self) -> Option<Line> {
        self.recent.get(STEADY_SAMPLES + 1)?;
        let half = STEADY_SAMPLES / 2;
        let halves = |value: fn(&Sample) -> f64| {
            [0, half].map(|from| {
                self.recent.range(from..from + half).map(value).sum::<f64>() / half as f64
            })
        };
        let (sent, crossed) = (halves(|one| one.sent_bps), halves(|one| one.crossed_bps));
        let [sent_bps, crossed_bps] = [sent, crossed].map(|[late, early]| late.midpoint(early));
        let is_known = crossed_bps > sent_bps / 2.0;
        let [late, early] = if is_known { crossed } else { sent };
        (late.max(early) < late.min(early) * STEADY_FACTOR).then(|| Line {
            sent_bps,
            rate_bps: is_known.then(|| rounded(crossed_bps.min(sent_bps))),
            delay_ms: delay_ms(self.recent.iter()),
        })
    }

    /// The old queue takes a while to drain, and the router's measure a while to forget it.
    fn settle(&mut self) {
        let earlier = delay_ms(self.recent.iter().skip(DELAY_SAMPLES));
        if let Some((now, earlier)) =
            delay_ms(self.recent.iter()).zip(earlier).filter(|_| !self.is_settled)
        {
            let has_drained = now < LEAST_DELAY_MS && now + 1.0 > earlier;
            self.is_settled = has_drained || self.recent.len() > MAX_SETTLING_SAMPLES;
            self.after_ms = Some(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// So many samples of what is sent, what crosses and what goes the other way, in Mbit/s.
    fn test(finding: &mut Finding, samples: usize, mbit: [f64; 3], delay_ms: Option<f64>) {
        let [sent_bps, crossed_bps, other_bps] = mbit.map(|mbit| mbit * 1e6);
        (0..samples)
            .for_each(|_| finding.take(Sample { sent_bps, crossed_bps, delay_ms }, other_bps));
    }

    #[test]
    fn streams_bursts_and_acknowledgements_are_not_taken_for_the_line() {
        let mut finding = Finding::default();
        test(&mut finding, 20, [3.0, 0.0, 100.0], None);
        test(&mut finding, 6, [60.0, 60.0, 1.0], Some(80.0));
        assert!(finding.line.is_none());
        test(&mut finding, 30, [5.0, 5.0, 0.1], Some(0.5));
        test(&mut finding, 30, [5.0, 5.0, 20.0], Some(90.0));
        assert!(finding.steered_bps().is_none() && !finding.is_done());

        test(&mut finding, 12, [48.0, 44.04, 1.0], Some(86.0));
        assert_eq!((finding.steered_bps(), finding.after_ms), (Some(44e6), None));
        test(&mut finding, 10, [42.0, 42.0, 1.0], Some(50.0));
        assert!(!finding.is_done());
        test(&mut finding, 10, [42.0, 42.0, 1.0], Some(0.4));
        assert_eq!((finding.is_done(), finding.after_ms), (true, Some(0.4)));
    }

    #[test]
    fn an_upload_without_acknowledgements_has_no_rate() {
        let mut finding = Finding::default();
        test(&mut finding, 12, [20.0, 0.0, 0.5], None);
        test(&mut finding, 1, [0.0; 3], None);
        assert!(finding.is_done() && finding.line.unwrap().rate_bps.is_none());
    }
}
