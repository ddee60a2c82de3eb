//! Real downloads over a line: what steering costs beside a shaper, and whether rcp controls 10 Gbit/s.

mod line;

use std::time::Duration;

use anyhow::Result;
use rcp_laws::Rate;
use serde::Serialize;

use self::line::{Control, Line, Plan};
use super::{
    download::{Measured, Span},
    figure::Figure,
    isp::Isp,
    meter::Meter,
    rig::Run,
};
use crate::{Table, is_emulated, stats::quantile};

/// At a higher rate, two cores would be the bottleneck.
const SHAPED: Plan = Plan {
    rate: Rate::from_bps(200e6),
    rtt: Duration::from_millis(10),
    buffer: Duration::from_millis(10),
    is_cut: true,
    is_metered: true,
    span: Span { settling: 10, measured: 15 },
    isp: None,
};
/// An emulated CPU carries about 11 Mbit/s.
const SHAPED_IN_EMULATION: Plan = Plan {
    rate: Rate::from_bps(4e6),
    rtt: Duration::from_millis(80),
    buffer: Duration::from_millis(80),
    is_cut: true,
    is_metered: true,
    span: Span { settling: 30, measured: 60 },
    isp: None,
};
const TEN_GIGABIT: Plan = Plan {
    rate: Rate::from_bps(10e9),
    rtt: Duration::from_millis(1),
    buffer: Duration::from_millis(4),
    is_cut: false,
    is_metered: false,
    span: Span { settling: 20, measured: 10 },
    isp: None,
};
/// The plans hold the downloads, and the line only cuts their packets into frames.
const PLANNED: Plan = Plan { rate: Rate::from_bps(1e9), isp: Some((Isp::USUAL, 20)), ..SHAPED };
/// A guest has no memory for 20,000 cakes.
const PLANNED_IN_EMULATION: Plan = Plan {
    rate: Rate::from_bps(20e6),
    isp: Some((Isp { subscribers: 200, mbit: [1, 50, 100] }, 4)),
    ..SHAPED_IN_EMULATION
};

#[derive(Serialize)]
pub struct Case {
    line_bps: f64,
    control: &'static str,
    goodput_bps: Figure,
    /// In the provider's queue.
    queue_median_s: Figure,
    /// Of the whole machine: both hosts, the line and the routers.
    cores_per_gigabit: Option<Figure>,
}

/// What a line's rounds came to.
struct Rounds {
    control: Control,
    goodputs: Vec<f64>,
    queues: Vec<f64>,
    costs: Vec<f64>,
}

/// Steering beside the shapers that the kernel has.
pub fn shaping(run: &mut Run) -> Result<Vec<Case>> {
    let plan = if is_emulated() { SHAPED_IN_EMULATION } else { SHAPED };
    beside_shapers(run, plan, ["steer_cpu_to_htb", "steer_cpu_to_cake"])
}

/// The same for an ISP's plans.
pub fn planned(run: &mut Run) -> Result<Vec<Case>> {
    let plan = if is_emulated() { PLANNED_IN_EMULATION } else { PLANNED };
    beside_shapers(run, plan, ["planned_cpu_to_htb", "planned_cpu_to_cake"])
}

fn beside_shapers(run: &mut Run, plan: Plan, keys: [&'static str; 2]) -> Result<Vec<Case>> {
    let (mut controls, shapers) = (vec![Control::Steered], [Control::Htb, Control::Cake]);
    controls.splice(..0, plan.isp.is_none().then_some(Control::Cubic));
    let steered = controls.len() - 1;
    for shaper in shapers {
        match Line::new(Plan { isp: None, ..plan }, shaper) {
            Ok(_) => controls.push(shaper),
            Err(error) => tracing::warn!("no comparison with {}: {error:#}", shaper.name()),
        }
    }
    let all = measure(run, "shaping", plan, &controls)?;
    for (key, shaper) in keys.into_iter().zip(shapers) {
        let peer = all.iter().find(|rounds| rounds.control == shaper);
        run.ratios.extend(peer.map(|peer| (key, Figure::ratio(&all[steered].costs, &peer.costs))));
    }
    Ok(all.iter().map(|rounds| rounds.case(plan)).collect())
}

/// Stamped and steered downloads beside CUBIC's.
pub fn ten_gigabit(run: &mut Run) -> Result<Vec<Case>> {
    let controls = [Control::Cubic, Control::Stamped, Control::Steered];
    let all = measure(run, "10 Gbit/s", TEN_GIGABIT, &controls)?;
    let keys = [
        ("stamped_goodput_to_cubic", "stamped_queue_to_cubic"),
        ("steered_goodput_to_cubic", "steered_queue_to_cubic"),
    ];
    // In some rounds CUBIC fails to fill the line, which must not count for rcp.
    let (best_goodput, usual_queue) =
        (quantile(&all[0].goodputs, 1.0), Figure::of(&all[0].queues).value);
    for ((goodput, queue), ours) in keys.into_iter().zip(&all[1..]) {
        run.ratios.insert(goodput, Figure::of(&ours.goodputs).times(1.0 / best_goodput));
        if usual_queue > 0.0 {
            run.ratios.insert(queue, Figure::of(&ours.queues).times(1.0 / usual_queue));
        }
    }
    Ok(all.iter().map(|rounds| rounds.case(TEN_GIGABIT)).collect())
}

/// Each line lasts only for its turn, or the others' routers would count as its CPU time.
fn measure(run: &Run, title: &str, plan: Plan, controls: &[Control]) -> Result<Vec<Rounds>> {
    let meter = plan.is_metered.then(Meter::new).transpose()?;
    let all = run.take_turns((title, 12), controls, |&control| {
        Line::new(plan, control)?.download(meter.as_ref())
    })?;
    let rounds = |(&control, rounds): (&Control, Vec<(Measured, f64)>)| Rounds {
        control,
        goodputs: rounds.iter().map(|(measured, _)| measured.goodput_bps).collect(),
        queues: rounds.iter().map(|&(_, queue)| queue).collect(),
        costs: rounds
            .iter()
            .filter_map(|(measured, _)| Some(measured.busy_cores? * 1e9 / measured.goodput_bps))
            .collect(),
    };
    Ok(controls.iter().zip(all).map(rounds).collect())
}

impl Rounds {
    fn case(&self, plan: Plan) -> Case {
        Case {
            line_bps: plan.rate.bps(),
            control: self.control.name(),
            goodput_bps: Figure::of(&self.goodputs),
            queue_median_s: Figure::of(&self.queues),
            cores_per_gigabit: plan.is_metered.then(|| Figure::of(&self.costs)),
        }
    }
}

pub fn table(cases: &[Case]) -> Table {
    let rows = cases.iter().map(|case| {
        [
            Rate::from_bps(case.line_bps).to_string(),
            case.control.to_owned(),
            case.goodput_bps.times(1e-6).to_string(),
            format!("{:.2}", case.queue_median_s.times(1e3)),
            case.cores_per_gigabit.map_or("-".to_owned(), |cores| format!("{cores:.2}")),
        ]
    });
    Table::new(["line", "held by", "Mbit/s", "ms in the line's queue", "cores per Gbit/s"], rows)
}
