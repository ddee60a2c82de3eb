//! Figures 1, 5 and 6: the queue of one link.

use std::sync::atomic::AtomicBool;

use anyhow::Result;
use rcp_laws::theory;

use super::setup::{CAPACITY, OneLink, between, fair_rate, over_time, queue, values};
use crate::{
    report::{Axis, Chart, Line},
    stats::{mean, quantile},
    study::finding::Finding,
    trace::carried_bps,
};

const NO_QUEUE_TERM: &str = "gain = 1\nutilization = 0.9";
const QUEUE_TERM: &str = "gain = 0.5\nqueue_weight = 0.02";
const NAMES: [&str; 2] = ["with the queue term", "without"];

pub fn figure_1(stop: &AtomicBool) -> Result<Vec<Finding>> {
    const RTT: f64 = 1e4;
    // Shorter than the paper's eleven round trips, so that more of the run's samples fall in the last.
    let trace = OneLink { round_trips: 4.0, ..OneLink::new(QUEUE_TERM, RTT) }.run(stop)?;
    let last = between(&queue(&trace), 3.0 * RTT, 4.0 * RTT);
    let sizes = values(&last);
    let emptyings = sizes.windows(2).filter(|pair| pair[0] > 0.0 && pair[1] == 0.0).count();
    let (measured, predicted) = (mean(&sizes), theory::mean_queue(theory::utilization(0.02)));
    let share = |size: u32| {
        sizes.iter().filter(|queue| queue.ceil() as u32 == size).count() as f64 / sizes.len() as f64
    };
    let shares =
        vec![Line::dots("", (0..=30).map(|size| (f64::from(size), share(size))).collect())];
    Ok(vec![Finding {
        figure: "Kelly, Raina and Voice, Figure 1",
        claim: "Within one round trip the queue fluctuates rapidly and often empties, so only its distribution is controlled.",
        reproduced: emptyings >= 20 && (measured / predicted - 1.0).abs() < 0.5,
        found: format!(
            "It is seen to empty {emptyings} times in a round trip. Its mean is {measured:.1} packets, and (10) gives {predicted:.1}."
        ),
        values: [("emptyings", emptyings as f64), ("mean_queue", measured)].into(),
        charts: vec![
            over_time("The queue in one round trip", "packets", vec![Line::measured("", last)]),
            Chart::new(
                "Its distribution",
                "",
                (Axis::across(&shares), "packets"),
                (Axis::up_to_highest(&shares), "share of the time"),
                shares,
            ),
        ],
    }])
}

/// The highest autocorrelation past its first dip below zero: near 1 for a cycle, near 0 for noise.
fn periodicity(samples: &[f64]) -> f64 {
    let centre = mean(samples);
    let covariance = |lag: usize| {
        samples.iter().zip(&samples[lag..]).map(|(a, b)| (a - centre) * (b - centre)).sum::<f64>()
    };
    (1..samples.len() / 20).map(covariance).skip_while(|&value| value > 0.0).fold(0.0, f64::max)
        / covariance(0)
}

pub fn figure_5(stop: &AtomicBool) -> Result<Vec<Finding>> {
    const RTT: f64 = 100.0;
    /// The periodicity from which a queue counts as oscillating.
    const CYCLE: f64 = 0.25;
    let finding = |(figure, claim, router, oscillates)| {
        let link = OneLink { round_trips: 1000.0, ..OneLink::new(router, RTT) };
        let trace = link.run(stop)?;
        // A hundred Poisson sources that share each acknowledgement are one of a hundred times the weight.
        let shared =
            periodicity(&values(&queue(&OneLink { sources: 1, weight: 100, ..link }.run(stop)?)));
        let (cycle, span) =
            (periodicity(&values(&queue(&trace))), span(&values(&fair_rate(&trace))));
        let utilization = carried_bps(&trace.queue) / CAPACITY;
        let last = between(&queue(&trace), 900.0 * RTT, 1000.0 * RTT);
        Ok(Finding {
            figure,
            claim,
            reproduced: (cycle >= CYCLE) == oscillates,
            found: format!(
                "The queue's autocorrelation a cycle later is {cycle:.2}. The middle 90% of R spans {:.0}% of its mean, and \
                 utilization is {utilization:.2}. If all sources hear every acknowledgement, the autocorrelation is {shared:.2}.",
                100.0 * span
            ),
            values: [("periodicity", cycle), ("rate_span", span), ("utilization", utilization)]
                .into(),
            charts: vec![over_time("The queue", "packets", vec![Line::measured("", last)])],
        })
    };
    [
        (
            "Kelly, Raina and Voice, Figure 5(a)",
            "At a round trip of 100, a = 0.5 with β = 1 oscillates.",
            "law = 'rcp-classic'\ngain = 0.5\nbeta = 1",
            true,
        ),
        (
            "Kelly, Raina and Voice, Figure 5(b)",
            "At a round trip of 100, a = 1 with γ = 0.9 does not oscillate.",
            NO_QUEUE_TERM,
            false,
        ),
    ]
    .into_iter()
    .map(finding)
    .collect()
}

/// The width of the middle 90% of the rates, over their mean.
fn span(rates: &[f64]) -> f64 {
    (quantile(rates, 0.95) - quantile(rates, 0.05)) / mean(rates)
}

pub fn figure_6(stop: &AtomicBool) -> Result<Vec<Finding>> {
    const RTT: f64 = 1000.0;
    // 120 sources at the rate of 100: the moment after the load has grown.
    let run = |router| {
        OneLink { round_trips: 60.0, sources: 120, start: 1.2, ..OneLink::new(router, RTT) }
            .run(stop)
    };
    let traces = [run(QUEUE_TERM)?, run(NO_QUEUE_TERM)?];
    let [with, without] = traces
        .each_ref()
        .map(|trace| span(&values(&between(&fair_rate(trace), 20.0 * RTT, f64::MAX))));
    let lines = |points: fn(&_) -> _| {
        NAMES
            .iter()
            .zip(&traces)
            .map(|(&name, trace)| Line::measured(name, between(&points(trace), 0.0, 40.0 * RTT)))
            .collect()
    };
    Ok(vec![Finding {
        figure: "Kelly, Raina and Voice, Figure 6",
        claim: "After a 20% rise in load the queue term has no clear advantage: 20 round trips later its rate still swings.",
        reproduced: with >= without,
        found: format!(
            "From then on the middle 90% of R spans {:.0}% of its mean with the queue term, and {:.0}% without.",
            100.0 * with,
            100.0 * without
        ),
        values: [("swing_with", with), ("swing_without", without)].into(),
        charts: vec![
            over_time("The queue", "packets", lines(queue)),
            over_time("R", "packets per unit", lines(fair_rate)),
        ],
    }])
}
