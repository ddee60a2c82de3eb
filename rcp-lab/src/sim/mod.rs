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
mod tcp;

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use anyhow::{Result, ensure};
use indicatif::ProgressBar;

pub(crate) use self::options::TcpModel;
pub use self::{
    options::{Engine, SimOptions, Update},
    speed::Speed,
    sweep::{Sweep, SweptKey},
};
use crate::{
    Comparison, FlowGroup, Interrupted, Outcome, Results, Scenario, Tcp, text::progress_bar,
    trace::Trace,
};

/// Simulates a scenario, until its end or until `stop` is set.
///
/// A scenario that compares kinds of TCP gives the [`Outcome::Single`] of RCP's run. Its JSON, tables and
/// report hold the run of every kind that has a model too.
pub fn simulate(scenario: &Scenario, stop: &AtomicBool) -> Result<Outcome> {
    if !scenario.laws.is_empty() {
        let all = scenario.laws.iter().map(|&law| as_simulated(&scenario.under_law(law)?));
        let all = all.collect::<Result<Vec<_>>>()?;
        let runs = all.iter().map(|one| run(one, None, stop)).collect::<Result<_>>()?;
        return Ok(Outcome::new(scenario, runs));
    }
    let kinds = scenario.simulated_kinds();
    if kinds.len() < 2 {
        return run(&as_simulated(scenario)?, None, stop).map(Outcome::Single);
    }
    let all = kinds.iter().map(|&tcp| as_simulated(&scenario.under(tcp)));
    let all = all.collect::<Result<Vec<_>>>()?;
    let runs = all.iter().zip(&kinds).map(|(one, &tcp)| run(one, Some(tcp), stop));
    let runs = runs.collect::<Result<Vec<_>>>()?;
    let first = runs[kinds.iter().position(|&tcp| tcp == Tcp::Rcp).unwrap_or(0)].clone();
    Ok(Outcome::Single(first.beside(Comparison::new(scenario, runs))))
}

fn run(scenario: &Scenario, tcp: Option<Tcp>, stop: &AtomicBool) -> Result<Results> {
    let bar = progress_bar(&scenario.name, scenario.duration.as_millis() as u64)?;
    let trace = trace(scenario, &Monitor { stop, bar: Some(&bar) })?;
    Ok(Results::new(scenario, tcp, trace))
}

impl Scenario {
    /// The kinds of TCP that it compares, and that the simulator has a model of with its settings.
    pub fn simulated_kinds(&self) -> Vec<Tcp> {
        self.compare.iter().copied().filter(|&tcp| self.simulates(tcp)).collect()
    }

    fn simulates(&self, tcp: Tcp) -> bool {
        tcp == Tcp::Rcp || self.has_linux_tcp() && tcp::has_model(tcp)
    }

    fn has_linux_tcp(&self) -> bool {
        let has_real_senders = self.sim.engine != Some(Engine::Fluid) && !self.sim.is_per_event();
        has_real_senders && self.tcp_model == TcpModel::Linux
    }

    /// Whether a group's flows run on the model of Linux's TCP.
    fn models_tcp(&self, group: &FlowGroup) -> bool {
        group.tcp.is_some() && self.has_linux_tcp()
    }
}

/// The one run that stands for a scenario: RCP's, of the kinds of TCP that it compares.
fn as_simulated(scenario: &Scenario) -> Result<Scenario> {
    let kinds = scenario.simulated_kinds();
    ensure!(
        scenario.compare.is_empty() || !kinds.is_empty(),
        "the simulator has no model of these kinds of TCP: add \"rcp\" to `compare`, or use `rcp-ctl lab`"
    );
    let kind = kinds.iter().find(|&&tcp| tcp == Tcp::Rcp).or(kinds.first());
    let scenario = kind.map_or_else(|| scenario.clone(), |&tcp| scenario.under(tcp));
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
