//! The figures of Valluri (2011), in the fluid engine.

use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result};
use rayon::prelude::*;
use rcp_laws::theory;

use super::{
    dynamics::{Model, bifurcation_chart, classic_stability_chart, stability_chart},
    finding::{Experiment, Finding},
};
use crate::{Update, report::Line};

pub const EXPERIMENTS: [Experiment; 5] =
    [figure_2_2, figure_2_3, figure_2_4, figures_3_3_and_3_4, figure_3_5];

/// A model, a gain at which it is stable, one at which it is not, and the exact bound between them.
type Edge = (Model, f64, f64, f64);

/// Where oscillation sets in at each edge, and the largest error among them.
fn onsets(edges: &[Edge], update: Update, stop: &AtomicBool) -> Result<(Vec<f64>, f64)> {
    let onset = |(model, stable, unstable, _): &Edge| {
        Model { update, ..model.clone() }.onset(*stable, *unstable, stop)
    };
    let found = edges.par_iter().map(onset).collect::<Result<Vec<_>>>()?;
    let worst = found
        .iter()
        .zip(edges)
        .map(|(found, edge)| (found / edge.3 - 1.0).abs())
        .fold(0.0, f64::max);
    Ok((found, worst))
}

/// The finding that oscillation sets in at the exact bounds, for the paper's router and the daemon's.
fn at_the_bounds(
    (figure, claim): (&'static str, &'static str),
    edges: &[Edge],
    chart: impl Fn(Vec<f64>) -> crate::report::Chart,
    stop: &AtomicBool,
) -> Result<Vec<Finding>> {
    let ((found, literal), (_, ticked)) =
        (onsets(edges, Update::PerEvent, stop)?, onsets(edges, Update::Tick, stop)?);
    Ok(vec![Finding {
        figure,
        claim,
        reproduced: literal.max(ticked) <= 0.02,
        found: format!(
            "At {} points, oscillation sets in within {:.1}% of the bound, and within {:.1}% with the daemon's tick.",
            edges.len(),
            100.0 * literal,
            100.0 * ticked
        ),
        values: [("onset_error", literal), ("onset_error_with_ticks", ticked)].into(),
        charts: vec![chart(found)],
    }])
}

fn figure_2_2(stop: &AtomicBool) -> Result<Vec<Finding>> {
    const BETAS: [f64; 3] = [0.15, 0.3, 0.45];
    let mut edges = Vec::new();
    for beta in BETAS {
        let (low, high) = theory::classic_stable_gains(beta).context("no gain is stable")?;
        edges.extend(
            [(0.05, low), (2.0, high)]
                .map(|(unstable, bound)| (Model::classic(beta), 0.95, unstable, bound)),
        );
    }
    let chart = |found: Vec<f64>| {
        let marks = found.into_iter().zip(BETAS.into_iter().flat_map(|beta| [beta; 2]));
        classic_stability_chart(Line::dots("onset in simulation", marks.collect()))
    };
    at_the_bounds(
        ("Valluri, Figure 2.2", "Law (1) without the switch is stable exactly inside (2.22)."),
        &edges,
        chart,
        stop,
    )
}

fn figure_2_3(stop: &AtomicBool) -> Result<Vec<Finding>> {
    let models = [("without the switch", false), ("with the switch", true)]
        .map(|(name, queue_switch)| (name, Model { queue_switch, ..Model::classic(0.3) }));
    let (mut lines, mut charts, mut found) = (Vec::new(), Vec::new(), Vec::new());
    for (name, model) in &models {
        let onset = model.onset(0.95, 2.0, stop)?;
        found.push((onset, model.cycle(1.04 * onset, stop)?));
        lines.push(model.bifurcation(name, (1.0, 1.7), stop)?);
        charts.push(model.portrait(
            &format!("Phase portrait {name}"),
            &[1.0, 1.02 * onset, 1.06 * onset],
            false,
            stop,
        )?);
    }
    charts.insert(0, bifurcation_chart("Bifurcation diagram, β = 0.3", lines));
    let [(free, free_cycle), (switched, switched_cycle)] = [found[0], found[1]];
    Ok(vec![Finding {
        figure: "Valluri, Figure 2.3",
        claim: "Past its bound, law (1) enters a limit cycle, with and without the switch at an empty queue.",
        reproduced: [free_cycle, switched_cycle]
            .iter()
            .all(|&(low, high)| high - low > 0.05 && low > 0.01 && high < 10.0),
        found: format!(
            "Cycles start at a = {free:.3} without the switch and {switched:.3} with it. \
             4% further on, R runs from {:.2} to {:.2} and from {:.2} to {:.2} of its equilibrium.",
            free_cycle.0, free_cycle.1, switched_cycle.0, switched_cycle.1
        ),
        values: [("onset_without_switch", free), ("onset_with_switch", switched)].into(),
        charts,
    }])
}

fn small_buffer_edge(queue_weight: f64, utilization: f64) -> Edge {
    (
        Model::small_buffer(queue_weight, utilization),
        0.5,
        2.0,
        theory::max_stable_gain(queue_weight),
    )
}

fn figure_2_4(stop: &AtomicBool) -> Result<Vec<Finding>> {
    const WEIGHTS: [f64; 5] = [0.0, 0.02, 0.2, 0.5, 1.0];
    let edges =
        WEIGHTS.map(|weight| small_buffer_edge(weight, if weight > 0.0 { 1.0 } else { 0.9 }));
    let chart = |found: Vec<f64>| {
        stability_chart(
            1.0,
            Line::dots("onset in simulation", WEIGHTS.into_iter().zip(found).collect()),
        )
    };
    let claim = "Law (6) is stable exactly under (2.43), and the bound jumps to π/2 at b = 0.";
    at_the_bounds(("Valluri, Figure 2.4", claim), &edges, chart, stop)
}

fn figures_3_3_and_3_4(stop: &AtomicBool) -> Result<Vec<Finding>> {
    let models = [("round trip 0.6", 60.0), ("round trip 1", 100.0)]
        .map(|(name, rtt_ms)| (name, Model { rtt_ms, ..Model::small_buffer(0.2, 1.0) }));
    let (mut lines, mut found) = (Vec::new(), Vec::new());
    for (name, model) in &models {
        let (low, high) = model.cycle(0.95, stop)?;
        found.push((model.onset(0.5, 2.0, stop)?, high - low));
        lines.push(model.bifurcation(name, (0.85, 1.0), stop)?);
    }
    let [(short, short_swing), (long, long_swing)] = [found[0], found[1]];
    Ok(vec![Finding {
        figure: "Valluri, Figures 3.3 and 3.4",
        claim: "At b = 0.2 the bound is 0.935, and a longer round trip makes the cycle start later and stay smaller.",
        reproduced: long > 1.002 * short && long_swing < 0.99 * short_swing,
        found: format!(
            "Cycles start at {short:.3} and {long:.3} for round trips of 0.6 and 1, and span {short_swing:.3} and {long_swing:.3} at \
             a = 0.95. The equation depends on time only through t/T. Its exact bound is {:.3}; 0.935 is a first-order value.",
            theory::max_stable_gain(0.2)
        ),
        values: [("onset_at_0.6", short), ("onset_at_1", long)].into(),
        charts: vec![bifurcation_chart("Bifurcation diagram, b = 0.2", lines)],
    }])
}

fn figure_3_5(stop: &AtomicBool) -> Result<Vec<Finding>> {
    let cases = [
        (
            "Valluri, Figure 3.5, with the queue term",
            [("b = 0.02", 0.02, 1.0), ("b = 0.18", 0.18, 1.0)],
            (0.75, 1.0),
        ),
        (
            "Valluri, Figure 3.5, without it",
            [("γ = 0.9", 0.0, 0.9), ("γ = 0.7", 0.0, 0.7)],
            (1.45, 1.75),
        ),
    ];
    let finding = |(figure, settings, gains): (_, [(&str, f64, f64); 2], _)| {
        let (mut lines, mut charts, mut found) = (Vec::new(), Vec::new(), Vec::new());
        for (name, queue_weight, utilization) in settings {
            let model = Model::small_buffer(queue_weight, utilization);
            let onset = model.onset(0.5, 2.0, stop)?;
            let (low, high) = model.cycle(1.03 * onset, stop)?;
            found.push((onset, high - low));
            lines.push(model.bifurcation(name, gains, stop)?);
            charts.push(model.portrait(
                &format!("Phase portrait, {name}"),
                &[0.95 * onset, 1.01 * onset, 1.03 * onset],
                false,
                stop,
            )?);
        }
        charts.insert(0, bifurcation_chart("Bifurcation diagram", lines));
        let [(full, full_swing), (light, light_swing)] = [found[0], found[1]];
        Ok(Finding {
            figure,
            claim: "At 70% utilization the limit cycle starts at a higher gain than at 90%.",
            reproduced: light > 1.002 * full,
            found: format!(
                "It starts at {full:.3} for 90% and {light:.3} for 70%. 3% further on, R spans {full_swing:.2} and {light_swing:.2} of its equilibrium."
            ),
            values: [("onset_at_90", full), ("onset_at_70", light)].into(),
            charts,
        })
    };
    cases.into_iter().map(finding).collect()
}
