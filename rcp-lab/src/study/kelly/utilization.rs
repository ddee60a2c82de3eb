//! Figures 2 to 4: utilization over one round trip.

use std::sync::atomic::AtomicBool;

use anyhow::Result;
use rayon::prelude::*;
use rcp_laws::theory;

use super::setup::{CAPACITY, OneLink, UNIT};
use crate::{
    report::{Axis, Chart, Line, Points},
    study::finding::Finding,
    trace::carried_bps,
};

const WEIGHTS: [f64; 8] = [0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2];
const TARGETS: [f64; 5] = [0.7, 0.75, 0.8, 0.85, 0.9];
const RTTS: [f64; 3] = [1e3, 1e4, 1e5];

/// The utilization at each value of a parameter, which `router` makes a table of.
fn sweep(
    parameters: &[f64],
    router: fn(f64) -> String,
    rtt: f64,
    pacing: &str,
    stop: &AtomicBool,
) -> Result<Points> {
    let point = |&parameter: &f64| {
        let trace = OneLink { pacing, ..OneLink::new(&router(parameter), rtt) }.run(stop)?;
        Ok((parameter, carried_bps(trace.queue_between(10.0 * rtt * UNIT, f64::MAX)) / CAPACITY))
    };
    parameters.par_iter().map(point).collect()
}

fn worst_error(points: &Points, predicted: fn(f64) -> f64) -> f64 {
    points.iter().map(|&(parameter, load)| (load - predicted(parameter)).abs()).fold(0.0, f64::max)
}

fn chart(title: &str, parameter: &str, predicted: fn(f64) -> f64, mut lines: Vec<Line>) -> Chart {
    let (axis, from, to) =
        (Axis::across(&lines), lines[0].dots[0].0, lines[0].dots[lines[0].dots.len() - 1].0);
    let theory = (0..=50)
        .map(|n| from + (to - from) * f64::from(n) / 50.0)
        .map(|value| (value, predicted(value)));
    lines.push(Line::predicted("theory", theory.collect()));
    Chart::new(
        title,
        "Measured over the eleventh round trip.",
        (axis, parameter),
        (Axis::Linear(0.6, 1.0), "utilization"),
        lines,
    )
}

/// The finding that a sweep agrees with theory at the longest round trip, and less at the shortest.
fn by_round_trip(
    figure: &'static str,
    parameter: &str,
    predicted: fn(f64) -> f64,
    runs: &[Points],
) -> Finding {
    let [short, middle, long] = [0, 1, 2].map(|rtt| worst_error(&runs[rtt], predicted));
    let lines = runs
        .iter()
        .zip(RTTS)
        .map(|(points, rtt)| Line::dots(format!("round trip {rtt}"), points.clone()));
    Finding {
        figure,
        claim: "Theory and simulation agree closely at a round trip of 100,000, and vary more at 1,000.",
        reproduced: long <= 0.01 && short > long,
        found: format!(
            "The largest error is {long:.4} at 100,000, {middle:.4} at 10,000 and {short:.4} at 1,000."
        ),
        values: [("error_at_100000", long), ("error_at_10000", middle), ("error_at_1000", short)]
            .into(),
        charts: vec![chart("Utilization by round trip", parameter, predicted, lines.collect())],
    }
}

pub fn figures_2_and_3(stop: &AtomicBool) -> Result<Vec<Finding>> {
    let run = |rtt, pacing| {
        sweep(&WEIGHTS, |weight| format!("gain = 0.5\nqueue_weight = {weight}"), rtt, pacing, stop)
    };
    let poisson = RTTS.into_iter().map(|rtt| run(rtt, "poisson")).collect::<Result<Vec<_>>>()?;
    let periodic = [run(RTTS[1], "periodic")?, run(RTTS[2], "periodic")?];
    let [lead, long_lead] = [0, 1].map(|index| {
        let leads = periodic[index]
            .iter()
            .zip(&poisson[index + 1])
            .map(|(periodic, poisson)| periodic.1 - poisson.1);
        leads.fold(f64::MAX, f64::min)
    });
    let sources = |index: usize| {
        vec![
            Line::dots("Poisson", poisson[index + 1].clone()),
            Line::dots("periodic", periodic[index].clone()),
        ]
    };
    let figure_2 = Finding {
        figure: "Kelly, Raina and Voice, Figure 2",
        claim: "Poisson sources follow (15), and periodic ones lie above it.",
        reproduced: long_lead > 0.0 && worst_error(&poisson[2], theory::utilization) <= 0.01,
        found: format!(
            "Periodic sources lead by at least {long_lead:.4} at a round trip of 100,000. \
             At the paper's 10,000, where one round trip is noisier, their least lead is {lead:.4}."
        ),
        values: [("least_lead_at_100000", long_lead), ("least_lead_at_10000", lead)].into(),
        charts: ["10,000", "100,000"]
            .iter()
            .zip(0..)
            .map(|(rtt, index)| {
                chart(
                    &format!("Round trip {rtt}"),
                    "queue weight b",
                    theory::utilization,
                    sources(index),
                )
            })
            .collect(),
    };
    Ok(vec![
        figure_2,
        by_round_trip(
            "Kelly, Raina and Voice, Figure 3",
            "queue weight b",
            theory::utilization,
            &poisson,
        ),
    ])
}

pub fn figure_4(stop: &AtomicBool) -> Result<Vec<Finding>> {
    let run = |rtt| {
        sweep(&TARGETS, |target| format!("gain = 1\nutilization = {target}"), rtt, "poisson", stop)
    };
    let runs = RTTS.into_iter().map(run).collect::<Result<Vec<_>>>()?;
    Ok(vec![by_round_trip("Kelly, Raina and Voice, Figure 4", "γ", |target| target, &runs)])
}
