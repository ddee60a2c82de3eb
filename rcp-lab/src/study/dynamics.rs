//! One link in the fluid engine, pushed a little off its equilibrium: does it come back?

use std::{f64::consts::FRAC_PI_2, sync::atomic::AtomicBool};

use anyhow::Result;
use rayon::prelude::*;
use rcp_laws::theory;

use crate::{
    Update,
    report::{Axis, Chart, Line, Points},
    sim::trace_of,
    trace::LinkTrace,
};

/// Of a run's 4,800 samples, this many then fall in each round trip.
const SAMPLES_PER_RTT: usize = 10;
const ROUND_TRIPS: f64 = 480.0;
const CAPACITY: f64 = 1.2112e9;
const FLOWS: f64 = 100.0;
/// Small enough to stay linear, and well above the rate field's steps.
const NUDGE: f64 = 0.995;
/// Large enough to reach a limit cycle soon.
const PUSH: f64 = 0.95;

/// A law with everything but its gain.
#[derive(Clone)]
pub struct Model {
    /// Lines of a `[router]` table.
    pub router: String,
    /// The equilibrium load over the capacity.
    pub load: f64,
    pub rtt_ms: f64,
    pub update: Update,
    pub queue_switch: bool,
}

impl Model {
    /// Law (6), as the paper has it.
    pub fn small_buffer(queue_weight: f64, utilization: f64) -> Self {
        Self {
            router: format!("queue_weight = {queue_weight}\nutilization = {utilization}"),
            load: utilization * theory::utilization(queue_weight),
            rtt_ms: 100.0,
            update: Update::PerEvent,
            queue_switch: true,
        }
    }

    /// Law (1), without the switch at an empty queue.
    pub fn classic(beta: f64) -> Self {
        let router = format!("law = 'rcp-classic'\nbeta = {beta}\nutilization = 1");
        Self { router, queue_switch: false, ..Self::small_buffer(0.0, 1.0) }
    }

    /// R over its equilibrium, in each sample.
    fn run(&self, gain: f64, start: f64, stop: &AtomicBool) -> Result<Vec<f64>> {
        let Self { router, rtt_ms, update, queue_switch, .. } = self;
        let text = format!(
            "duration = '{}ms'\n\
             link = [{{ name = 'link', rate = {CAPACITY}, rtt = '{rtt_ms}ms', buffer = '2GB' }}]\n\
             flow = [{{ route = ['link'], count = {FLOWS} }}]\n\
             sim = {{ engine = 'fluid', update = '{update}', queue_switch = {queue_switch}, warm_start = {start} }}\n\
             [router]\nforce = true\ngain = {gain}\n{router}",
            rtt_ms * ROUND_TRIPS
        );
        let LinkTrace { fair_rate, .. } = trace_of(&text, stop)?.links.remove(0);
        Ok(fair_rate.into_iter().map(|(_, rate)| rate * FLOWS / (CAPACITY * self.load)).collect())
    }

    /// The gain between a stable and an unstable one at which a small disturbance stops dying out.
    pub fn onset(&self, mut stable: f64, mut unstable: f64, stop: &AtomicBool) -> Result<f64> {
        for _ in 0..11 {
            let gain = stable.midpoint(unstable);
            let rates = self.run(gain, NUDGE, stop)?;
            // Not its swing: far past the bound, R can come to rest at one of its limits.
            let distance = |(low, high): (f64, f64)| (high - 1.0).max(1.0 - low);
            let grows = distance(range(tail(&rates))) > 1.0 - NUDGE;
            if grows { unstable = gain } else { stable = gain }
        }
        Ok(stable.midpoint(unstable))
    }

    /// The lowest and the highest R in the long run.
    pub fn cycle(&self, gain: f64, stop: &AtomicBool) -> Result<(f64, f64)> {
        Ok(range(tail(&self.run(gain, PUSH, stop)?)))
    }

    /// The lowest and the highest R at 41 gains, evenly spaced over a range.
    pub fn bifurcation(
        &self,
        name: &str,
        (from, to): (f64, f64),
        stop: &AtomicBool,
    ) -> Result<Line> {
        let dots = (0..=40).into_par_iter().map(|n| {
            let gain = from + (to - from) * f64::from(n) / 40.0;
            let (low, high) = self.cycle(gain, stop)?;
            Ok([(gain, low), (gain, high)])
        });
        Ok(Line::dots(name, dots.collect::<Result<Vec<_>>>()?.concat()))
    }

    /// R against R a round trip earlier, at each gain: the whole way there, or only where it ends.
    pub fn portrait(
        &self,
        title: &str,
        gains: &[f64],
        whole: bool,
        stop: &AtomicBool,
    ) -> Result<Chart> {
        let line = |&gain: &f64| {
            let rates = self.run(gain, PUSH, stop)?;
            let rates = if whole { &rates[..100 * SAMPLES_PER_RTT] } else { tail(&rates) };
            let orbit: Points =
                rates[SAMPLES_PER_RTT..].iter().copied().zip(rates.iter().copied()).collect();
            Ok(Line {
                dots: orbit.last().into_iter().copied().collect(),
                ..Line::measured(format!("a = {gain:.3}"), orbit)
            })
        };
        let lines = gains.iter().map(line).collect::<Result<Vec<_>>>()?;
        let axis = Axis::across(&lines);
        Ok(Chart::new(
            title,
            "R is over its equilibrium. A dot marks each orbit's end.",
            (axis, "R now"),
            (axis, "R a round trip ago"),
            lines,
        ))
    }
}

fn tail(rates: &[f64]) -> &[f64] {
    &rates[rates.len() - 40 * SAMPLES_PER_RTT..]
}

fn range(rates: &[f64]) -> (f64, f64) {
    rates.iter().fold((f64::MAX, f64::MIN), |(low, high), &rate| (low.min(rate), high.max(rate)))
}

pub fn bifurcation_chart(title: &str, lines: Vec<Line>) -> Chart {
    let caption = "The lowest and the highest R after 440 round trips.";
    let highest = lines.iter().flat_map(|line| &line.dots).fold(1.2, |most, dot| dot.1.max(most));
    Chart::new(
        title,
        caption,
        (Axis::across(&lines), "gain a"),
        (Axis::up_to(highest.min(4.0)), "R over its equilibrium"),
        lines,
    )
}

fn curve(point: impl Fn(f64) -> (f64, f64)) -> Points {
    (0..=100).map(|n| point(f64::from(n) / 100.0)).collect()
}

/// The stable region of law (1), with `marks` in it.
pub fn classic_stability_chart(marks: Line) -> Chart {
    let exact = curve(|t| theory::classic_boundary(t * FRAC_PI_2));
    let sufficient = curve(|t| (t * FRAC_PI_2, t * FRAC_PI_2 * (1.0 - t)));
    let lines =
        vec![Line::measured("exact", exact), Line::predicted("sufficient", sufficient), marks];
    Chart::new(
        "Stability of law (1)",
        "Stable below the curve.",
        (Axis::across(&lines), "gain a"),
        (Axis::up_to_highest(&lines), "β"),
        lines,
    )
}

/// The stable region of law (6) up to a queue weight, with `marks` in it.
pub fn stability_chart(widest: f64, marks: Line) -> Chart {
    let weight = |t: f64| (t * t * widest).max(1e-9);
    let exact = Line {
        dots: vec![(0.0, theory::max_stable_gain(0.0))],
        ..Line::measured("exact", curve(|t| (weight(t), theory::max_stable_gain(weight(t)))))
    };
    let lines = vec![
        exact,
        Line::predicted(
            "sufficient, in any network",
            curve(|t| (weight(t), theory::sufficient_gain(weight(t)))),
        ),
        marks,
    ];
    let caption = "Stable below the curve. At b = 0 the bound jumps to π/2.";
    Chart::new(
        "Stability of law (6)",
        caption,
        (Axis::across(&lines), "queue weight b"),
        (Axis::up_to_highest(&lines), "gain a"),
        lines,
    )
}
