//! Running a scenario in virtual time, on the daemon's own law code. The same seed gives the same run.

mod agenda;
mod flow;
mod fluid;
mod limits;
mod link;
mod options;
mod packet;
mod park;
mod router;
mod source;
mod speed;
mod sweep;

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use anyhow::{Result, ensure};
use indicatif::ProgressBar;

pub use self::{
    options::{Engine, SimOptions, Update},
    speed::Speed,
    sweep::{Sweep, SweptKey},
};
use crate::{Interrupted, Outcome, Results, Scenario, Tcp, text::progress_bar, trace::Trace};

/// Simulates a scenario, until its end or until `stop` is set.
pub fn simulate(scenario: &Scenario, stop: &AtomicBool) -> Result<Outcome> {
    if !scenario.laws.is_empty() {
        let all = scenario.laws.iter().map(|&law| as_simulated(&scenario.under_law(law)?));
        let all = all.collect::<Result<Vec<_>>>()?;
        let runs = all.iter().map(|one| run(one, stop)).collect::<Result<_>>()?;
        return Ok(Outcome::new(scenario, runs));
    }
    run(&as_simulated(scenario)?, stop).map(Outcome::Single)
}

fn run(scenario: &Scenario, stop: &AtomicBool) -> Result<Results> {
    let bar = progress_bar(&scenario.name, scenario.duration.as_millis() as u64)?;
    let trace = trace(scenario, &Monitor { stop, bar: Some(&bar) })?;
    Ok(Results::new(scenario, None, trace))
}

/// Of the kinds of TCP that a scenario compares, only RCP is simulated.
fn as_simulated(scenario: &Scenario) -> Result<Scenario> {
    let compares_others_only =
        !scenario.compare.is_empty() && !scenario.compare.contains(&Tcp::Rcp);
    ensure!(
        !compares_others_only,
        "the simulator has a model of RCP only: add \"rcp\" to `compare`, or use `rcp-ctl lab`"
    );
    let scenario =
        if scenario.compare.is_empty() { scenario.clone() } else { scenario.under(Tcp::Rcp) };
    limits::check(&scenario)?;
    Ok(scenario)
}

/// Simulates a scenario that the project itself has written.
pub(crate) fn trace_of(text: &str, stop: &AtomicBool) -> Result<Trace> {
    let scenario = Scenario::parse("built-in", text, &Default::default())?;
    trace(&as_simulated(&scenario)?, &Monitor { stop, bar: None })
}

fn trace(scenario: &Scenario, monitor: &Monitor<'_>) -> Result<Trace> {
    match scenario.sim.engine.unwrap_or_default() {
        Engine::Packet => Ok(packet::run(scenario, monitor)?.0),
        Engine::Fluid => fluid::run(scenario, monitor),
    }
}

/// Who hears of a run's progress, and may end it.
struct Monitor<'a> {
    stop: &'a AtomicBool,
    bar: Option<&'a ProgressBar>,
}

impl Monitor<'_> {
    fn report(&self, time: Duration) -> Result<()> {
        ensure!(!self.stop.load(Relaxed), Interrupted);
        self.bar.inspect(|bar| bar.set_position(time.as_millis() as u64));
        Ok(())
    }
}

/// A run is recorded in a fixed number of points, so that its memory does not follow its length.
struct Sampling {
    duration: Duration,
    /// Between two points of a flow's progress.
    interval: Duration,
}

impl Sampling {
    const PROGRESS_POINTS: u32 = 400;
    const LINK_SAMPLES: u32 = 4800;

    fn of(scenario: &Scenario) -> Self {
        let least = if scenario.sim.engine == Some(Engine::Fluid) {
            fluid::step(scenario)
        } else {
            Duration::from_nanos(1)
        };
        Self {
            duration: scenario.duration,
            interval: (scenario.duration / Self::PROGRESS_POINTS).max(least),
        }
    }

    fn times(&self) -> impl Iterator<Item = Duration> {
        (0..=Self::LINK_SAMPLES).map(|n| self.duration * n / Self::LINK_SAMPLES)
    }
}
