//! Figures 8 and 9: new flows in the network of Figure 7.

use std::{fmt::Write, sync::atomic::AtomicBool};

use anyhow::Result;

use super::setup::{CAPACITY, UNIT, between, fair_rate, over_time, queue};
use crate::{
    report::{Line, Points},
    sim::trace_of,
    study::finding::Finding,
    trace::LinkTrace,
};

/// In the paper's units.
struct Link {
    name: &'static str,
    capacity: f64,
    delay: f64,
}

const LINKS: [Link; 5] = [
    Link { name: "A", capacity: 1.0, delay: 100.0 },
    Link { name: "B", capacity: 10.0, delay: 100.0 },
    Link { name: "C", capacity: 1.0, delay: 1000.0 },
    Link { name: "D", capacity: 10.0, delay: 1000.0 },
    Link { name: "X", capacity: 20.0, delay: 100.0 },
];
/// When the new flows ask.
const ASKING: f64 = 10_000.0;

fn run(new_flows: u32, stop: &AtomicBool) -> Result<Vec<LinkTrace>> {
    let mut text = format!(
        "duration = '{}s'\nsim = {{ update = 'per-event', warm_start = 1 }}\nrouter = {{ gain = 1, utilization = 0.9 }}\n",
        2.0 * ASKING * UNIT
    );
    for Link { name, capacity, delay } in LINKS {
        writeln!(
            text,
            "[[link]]\nname = '{name}'\nrate = {}\nrtt = '{}s'\nbuffer = '10MB'",
            capacity * CAPACITY,
            delay * UNIT
        )?;
    }
    for Link { name, .. } in &LINKS[..4] {
        for (count, start) in [(20, 0.0), (new_flows, ASKING * UNIT)] {
            writeln!(
                text,
                "[[flow]]\nroute = ['{name}', 'X']\npacing = 'poisson'\ncount = {count}\nstart = '{start}s'"
            )?;
        }
    }
    Ok(trace_of(&text, stop)?.links)
}

/// What is left of R across a step that starts `delay` after the requests leave.
fn step(rates: &Points, delay: f64) -> f64 {
    let around = between(rates, ASKING + delay - 10.0, ASKING + delay + 50.0);
    around[around.len() - 1].1 / around[0].1
}

pub fn figures_8_and_9(stop: &AtomicBool) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    let mut last_spike = 0.0;
    for (figure, claim, new_flows) in [
        (
            "Kelly, Raina and Voice, Figure 8",
            "With 50% more flows, link C steps its rate down and its queue spikes about 1,100 units later. Link X steps twice.",
            10,
        ),
        (
            "Kelly, Raina and Voice, Figure 9",
            "With 100% more flows, the step and the spike are larger.",
            20,
        ),
    ] {
        let links = run(new_flows, stop)?;
        let (c, x) = (fair_rate(&links[2]), fair_rate(&links[4]));
        let (on_c, near, far) = (step(&c, 0.0), step(&x, 100.0), step(&x, 1000.0));
        let after = between(&queue(&links[2]), ASKING, ASKING + 4000.0);
        let spike = after.iter().fold(0.0, |most, point| point.1.max(most));
        // The spike starts where the queue rises most steeply.
        let rise = |window: &&[(f64, f64)]| window[window.len() - 1].1 - window[0].1;
        let steepest = after.windows(4).max_by(|a, b| rise(a).total_cmp(&rise(b)));
        let starts = steepest.map_or(0.0, |window| window[0].0 - ASKING);
        let expected = 20.0 / f64::from(20 + new_flows);
        let chart = |title, unit, points: &Points| {
            over_time(
                title,
                unit,
                vec![Line::measured("", between(points, 0.8 * ASKING, 1.8 * ASKING))],
            )
        };
        let found = format!(
            "C's rate steps to {on_c:.2} of itself, where (19) gives {expected:.2}. Its queue jumps {starts:.0} units \
                 later, and reaches {spike:.0} packets. X steps to {near:.2} after 100 units, and to {far:.2} of that after 1,000."
        );
        findings.push(Finding {
            figure,
            claim,
            reproduced: (on_c / expected - 1.0).abs() < 0.1
                && near < 0.9
                && far < 0.9
                && (900.0..1400.0).contains(&starts)
                && spike > last_spike,
            found,
            values: [("step_on_c", on_c), ("spike_starts", starts), ("spike_packets", spike)]
                .into(),
            charts: vec![
                chart("R of link C", "packets per unit", &c),
                chart("The queue of link C", "packets", &queue(&links[2])),
                chart("R of link X", "packets per unit", &x),
            ],
        });
        last_spike = spike;
    }
    Ok(findings)
}
