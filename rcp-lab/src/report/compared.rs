//! What the report of a comparison plots.

use super::{
    chart::{Axis, Chart, Line},
    plots::{MEGA, intervals},
};
use crate::{Results, Scenario};

/// More lines than this tell nothing more.
const MAX_FLOWS_DRAWN: usize = 16;
/// Loss-based flows are too ragged to read at the trace's own interval.
const SMOOTHING: u32 = 4;

/// Queue and goodput with a line for each run, and then each run's flows.
pub fn charts(scenario: &Scenario, runs: &[Results]) -> Vec<Chart> {
    let time = (Axis::Linear(0.0, scenario.duration.as_secs_f64()), "seconds");
    let chart = |title: &str, caption, unit, axis, lines| {
        Chart::new(title, caption, time, (axis, unit), lines)
    };
    let queues: Vec<_> = runs.iter().map(|run| queue(scenario, run)).collect();
    let flows: Vec<_> = runs.iter().map(|run| goodputs(scenario, run)).collect();
    let totals: Vec<_> = runs.iter().zip(&flows).map(|(run, flows)| total(run, flows)).collect();

    let mut charts = vec![chart(
        "Queueing delay",
        "The mean wait in the longest queue.",
        "ms",
        Axis::up_to_highest(&queues),
        queues,
    )];
    let fair = runs
        .iter()
        .flat_map(|run| &run.phases)
        .flat_map(|phase| &phase.flows)
        .map(|group| group.predicted_bps);
    if let Some(fair) = fair.reduce(f64::max) {
        charts.push(chart(
            "Goodput",
            "Of all long flows together.",
            "Mbit/s",
            Axis::up_to_highest(&totals),
            totals,
        ));
        for (run, mut lines) in runs.iter().zip(flows) {
            let title = match lines.len() {
                ..=MAX_FLOWS_DRAWN => format!("Each flow under {}", run.label()),
                all => format!("The first {MAX_FLOWS_DRAWN} of {all} flows under {}", run.label()),
            };
            lines.truncate(MAX_FLOWS_DRAWN);
            charts.push(chart(&title, "Goodput.", "Mbit/s", Axis::up_to(2.5 * fair / MEGA), lines));
        }
    }
    charts
}

fn queue(scenario: &Scenario, run: &Results) -> Line {
    let measured =
        intervals(Default::default(), scenario.duration, run.trace.interval).map(|(from, to)| {
            let waits = scenario.links.iter().zip(&run.trace.links).map(|(link, traced)| {
                let samples = traced.queue_between(from, to).iter();
                let waits: Vec<_> =
                    samples.map(|(at, queue)| link.wait(*at, queue.backlog_bytes)).collect();
                crate::stats::mean(&waits)
            });
            (from.midpoint(to), 1e3 * waits.fold(0.0, f64::max))
        });
    Line::measured(run.label(), measured.collect())
}

/// A line without a name for each long flow, over the whole run.
fn goodputs(scenario: &Scenario, run: &Results) -> Vec<Line> {
    let step = run.trace.interval;
    let groups = scenario.flows.iter().zip(&run.trace.groups).filter(|(group, _)| group.is_long());
    let flows = groups
        .flat_map(|(group, traced)| traced.flows.iter().map(move |flow| (group, traced, flow)));
    let lines = flows.map(|(group, traced, flow)| {
        let origin = group.start.as_secs_f64();
        let points =
            intervals(Default::default(), scenario.duration, step * SMOOTHING).map(|(from, to)| {
                (
                    from.midpoint(to),
                    flow.rate_bps(step, from - origin, to - origin) * traced.payload_share / MEGA,
                )
            });
        Line::measured(String::new(), points.collect())
    });
    lines.collect()
}

fn total(run: &Results, flows: &[Line]) -> Line {
    let times =
        flows.first().into_iter().flat_map(|flow| flow.measured.iter().map(|point| point.0));
    let sum =
        |(index, time): (usize, f64)| (time, flows.iter().map(|flow| flow.measured[index].1).sum());
    Line::measured(run.label(), times.enumerate().map(sum).collect())
}
