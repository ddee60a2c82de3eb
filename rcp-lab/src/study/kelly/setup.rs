//! What the paper's figures share: its units, its usual network, and its plots.

use std::sync::atomic::AtomicBool;

use anyhow::Result;

use crate::{
    report::{Axis, Chart, Line, Points},
    sim::trace_of,
    trace::LinkTrace,
};

/// The paper's unit of time, in seconds, and the capacity that sends one packet in it.
pub const UNIT: f64 = 10e-6;
const PACKET_BYTES: f64 = 1514.0;
pub const CAPACITY: f64 = PACKET_BYTES * 8.0 / UNIT;

/// Sources on one link, with a buffer that never fills.
#[derive(Clone, Copy)]
pub struct OneLink<'a> {
    /// Lines of a `[router]` table.
    pub router: &'a str,
    pub rtt: f64,
    pub round_trips: f64,
    pub sources: u32,
    pub weight: u32,
    pub pacing: &'a str,
    /// The rates at the start, over the equilibrium's.
    pub start: f64,
}

impl<'a> OneLink<'a> {
    /// The paper's usual run: 100 Poisson sources, for ten round trips and the one that is measured.
    pub fn new(router: &'a str, rtt: f64) -> Self {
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

    pub fn run(self, stop: &AtomicBool) -> Result<LinkTrace> {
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

pub fn over_time(title: &str, unit: &str, lines: Vec<Line>) -> Chart {
    Chart::new(
        title,
        "",
        (Axis::across(&lines), "time"),
        (Axis::up_to_highest(&lines), unit),
        lines,
    )
}

/// The queue in packets, by units of time.
pub fn queue(trace: &LinkTrace) -> Points {
    trace
        .queue
        .iter()
        .map(|(time, queue)| (time / UNIT, queue.backlog_bytes as f64 / PACKET_BYTES))
        .collect()
}

/// R in packets per unit, by units of time.
pub fn fair_rate(trace: &LinkTrace) -> Points {
    trace.fair_rate.iter().map(|(time, rate)| (time / UNIT, rate / CAPACITY)).collect()
}

pub fn between(points: &Points, from: f64, to: f64) -> Points {
    points.iter().copied().filter(|(time, _)| (from..=to).contains(time)).collect()
}

pub fn values(points: &Points) -> Vec<f64> {
    points.iter().map(|point| point.1).collect()
}
