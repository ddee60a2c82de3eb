//! How soon, how evenly and how steadily flows got their shares.

use std::time::Duration;

use crate::{
    Scenario,
    stats::{mean, variation},
    trace::{GroupTrace, Trace},
};

/// A flow has its share when it is within this part of it.
const NEAR: f64 = 0.2;
/// Its rate is a mean over this long, so that the gaps between its packets do not count.
const RATE_WINDOW: Duration = Duration::from_millis(100);

/// The time from `start` to the first window in which every active flow had its share.
pub fn reached_after(
    scenario: &Scenario,
    trace: &Trace,
    start: Duration,
    end: Duration,
) -> Option<f64> {
    let (window, predicted) = (RATE_WINDOW.max(trace.interval), scenario.predict(start));
    let all_near = |from: Duration| {
        let mut groups = scenario.flows.iter().zip(&trace.groups).zip(&predicted);
        groups.all(|((group, traced), predicted)| {
            let Some(predicted) = predicted else { return true };
            let from = (from - group.start).as_secs_f64();
            traced.flows.iter().all(|flow| {
                let rate = flow.rate_bps(trace.interval, from, from + window.as_secs_f64());
                (rate / predicted.bps() - 1.0).abs() <= NEAR
            })
        })
    };
    let times = (0..).map(|n| start + trace.interval * n);
    let first = times.take_while(|&from| from + window <= end).find(|&from| all_near(from))?;
    Some((first - start).as_secs_f64())
}

/// The rate per unit of weight at the shortest round trip, over that at the longest. It compares the
/// groups that are active at `time`, and have these rates, if they have the first one's route.
pub fn rtt_bias(
    scenario: &Scenario,
    time: Duration,
    rates_bps: impl Iterator<Item = f64> + Clone,
) -> Option<f64> {
    let active = scenario.flows.iter().filter(|group| group.is_active(time));
    let route = &active.clone().next()?.route;
    let alike = active.zip(rates_bps).filter(|(group, _)| group.route == *route);
    let rates = alike.map(|(group, rate_bps)| (group.rtt, rate_bps / group.weight.get()));
    let (near, far) = (rates.clone().min_by_key(|one| one.0)?, rates.max_by_key(|one| one.0)?);
    (near.0 < far.0 && far.1 > 0.0).then(|| near.1 / far.1)
}

/// The root mean square of its flows' variations, between two times since the group's start.
pub fn variation_of(group: &GroupTrace, interval: Duration, from: f64, to: f64) -> f64 {
    let step = interval.as_secs_f64();
    let times = || (0..((to - from) / step) as u32).map(|n| from + f64::from(n) * step);
    let squares = group.flows.iter().map(|flow| {
        let rates: Vec<_> =
            times().map(|time| flow.rate_bps(interval, time, time + step)).collect();
        variation(&rates).powi(2)
    });
    mean(&squares.collect::<Vec<_>>()).sqrt()
}
