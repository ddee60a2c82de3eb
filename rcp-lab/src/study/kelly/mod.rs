//! The figures of Kelly, Raina and Voice (2008), in the packet engine with the paper's own update.

mod admission;
mod queues;
mod utilization;

use std::sync::atomic::AtomicBool;

use anyhow::Result;

use super::reproductions::Experiment;
use crate::{
    report::{Axis, Chart, Line, Points},
    sim::trace_of,
    trace::LinkTrace,
};

pub const EXPERIMENTS: [Experiment; 6] = [
    queues::figure_1,
    utilization::figures_2_and_3,
    utilization::figure_4,
    queues::figure_5,
    queues::figure_6,
    admission::figures_8_and_9,
];

/// The paper's unit of time, in seconds, and the capacity that sends one packet in it.
const UNIT: f64 = 10e-6;
const PACKET_BYTES: f64 = 1514.0;
const CAPACITY: f64 = PACKET_BYTES * 8.0 / UNIT;

/// Sources on one link, with a buffer that never fills.
#[derive(Clone, Copy)]
struct OneLink<'a> {
    /// Lines of a `[router]` table.
    router: &'a str,
    rtt: f64,
    round_trips: f64,
    sources: u32,
    weight: u32,
    pacing: &'a str,
    /// The rates at the start, over the equilibrium's.
    start: f64,
}

impl<'a> OneLink<'a> {
    /// The paper's usual run: 100 Poisson sources, for ten round trips and the one that is measured.
    fn new(router: &'a str, rtt: f64) -> Self {
        Self {
            router,
            rtt,
            round_trips: 11.0,
            sources: 100,
            weight: 1,
            pacing: "poisson",
            start: 1.0,
        }
    }

    fn run(self, stop: &AtomicBool) -> Result<LinkTrace> {
        let Self { router, rtt, round_trips, sources, weight, pacing, start } = self;
        let text = format!(
            "duration = '{}s'\n\
             link = [{{ name = 'link', rate = {CAPACITY}, rtt = '{}s', buffer = '100MB' }}]\n\
             flow = [{{ route = ['link'], count = {sources}, weight = {weight}, pacing = '{pacing}' }}]\n\
             sim = {{ update = 'per-event', warm_start = {start} }}\n\
             [router]\nforce = true\n{router}",
            rtt * round_trips * UNIT,
            rtt * UNIT
        );
        Ok(trace_of(&text, stop)?.links.remove(0))
    }
}

fn over_time(title: &str, unit: &str, lines: Vec<Line>) -> Chart {
    Chart::new(
        title,
        "",
        (Axis::across(&lines), "time"),
        (Axis::up_to_highest(&lines), unit),
        lines,
    )
}

/// The queue in packets, by units of time.
fn queue(trace: &LinkTrace) -> Points {
    trace
        .queue
        .iter()
        .map(|(time, queue)| (time / UNIT, queue.backlog_bytes as f64 / PACKET_BYTES))
        .collect()
}

/// R in packets per unit, by units of time.
fn fair_rate(trace: &LinkTrace) -> Points {
    trace.fair_rate.iter().map(|(time, rate)| (time / UNIT, rate / CAPACITY)).collect()
}

fn between(points: &Points, from: f64, to: f64) -> Points {
    points.iter().copied().filter(|(time, _)| (from..=to).contains(time)).collect()
}

fn values(points: &Points) -> Vec<f64> {
    points.iter().map(|point| point.1).collect()
}
