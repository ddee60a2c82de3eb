//! From a scenario to its results: which runs it takes, and on which engine.

use std::sync::atomic::AtomicBool;

use anyhow::{Result, ensure};
use tracing::warn;

use super::{fluid, limits, monitor::Monitor, packet};
use crate::{
    Comparison, Engine, Kind, Outcome, Results, Scenario, Tcp, lab, text::progress_bar,
    trace::Trace,
};

/// Simulates a scenario, until its end or until `stop` is set.
///
/// A scenario that compares kinds of TCP gives the [`Outcome::Single`] of RCP's run. Its JSON, tables and
/// report hold the run of every kind that has a model too.
pub fn simulate(scenario: &Scenario, stop: &AtomicBool) -> Result<Outcome> {
    scenario.missed_loads().for_each(|warning| warn!("{warning}"));
    if !scenario.laws.is_empty() {
        let all = scenario.laws.iter().map(|&law| as_simulated(&scenario.under_law(law)?));
        let all = all.collect::<Result<Vec<_>>>()?;
        let runs = all.iter().map(|one| run(one, None, stop)).collect::<Result<_>>()?;
        return Ok(Outcome::new(scenario, runs));
    }
    let kinds = scenario.modelled_kinds();
    if kinds.len() < 2 {
        return run(&as_simulated(scenario)?, None, stop).map(Outcome::Single);
    }
    let all = kinds.iter().map(|&tcp| as_simulated(&scenario.under_kind(tcp)));
    let all = all.collect::<Result<Vec<_>>>()?;
    let runs = all.iter().zip(&kinds).map(|(one, &tcp)| run(one, Some(tcp), stop));
    let runs = runs.collect::<Result<Vec<_>>>()?;
    let first = runs[kinds.iter().position(|&tcp| tcp == Tcp::Rcp.into()).unwrap_or(0)].clone();
    Ok(Outcome::Single(first.beside(Comparison::new(scenario, runs))))
}

fn run(scenario: &Scenario, tcp: Option<Kind>, stop: &AtomicBool) -> Result<Results> {
    let bar = progress_bar(&scenario.name, scenario.duration.as_millis() as u64)?;
    let trace = trace(scenario, &Monitor { stop, bar: Some(&bar) })?;
    Ok(Results::new(scenario, tcp, trace))
}

/// Simulates a scenario that is under one kind of TCP, and shows no progress.
pub fn run_quietly(scenario: &Scenario, tcp: Kind, stop: &AtomicBool) -> Result<Results> {
    let trace = trace(&as_simulated(scenario)?, &Monitor { stop, bar: None })?;
    Ok(Results::new(scenario, Some(tcp), trace))
}

/// The one run that stands for a scenario: RCP's, of the kinds of TCP that it compares.
pub fn as_simulated(scenario: &Scenario) -> Result<Scenario> {
    let kinds = scenario.modelled_kinds();
    ensure!(
        scenario.kinds().is_empty() || !kinds.is_empty(),
        "the simulator has no model of these kinds of TCP: add \"rcp\" to `compare`{}",
        if lab::admits(scenario) { ", or use `rcp-ctl lab`" } else { "" }
    );
    let kind = kinds.iter().find(|&&tcp| tcp == Tcp::Rcp.into()).or(kinds.first());
    let scenario = kind.map_or_else(|| scenario.clone(), |&tcp| scenario.under_kind(tcp));
    limits::check(&scenario)?;
    Ok(scenario)
}

/// Whether [`simulate`] would run a scenario.
pub fn can_simulate(scenario: &Scenario) -> bool {
    let kinds = scenario.modelled_kinds();
    let admits = |kind| limits::admits(&scenario.under_kind(kind));
    if scenario.kinds().is_empty() {
        limits::admits(scenario)
    } else {
        !kinds.is_empty() && kinds.into_iter().all(admits)
    }
}

/// Simulates a scenario that the project itself has written.
pub fn trace_of(text: &str, stop: &AtomicBool) -> Result<Trace> {
    let scenario = Scenario::parse("built-in", text, &Default::default())?;
    trace(&as_simulated(&scenario)?, &Monitor { stop, bar: None })
}

pub fn trace(scenario: &Scenario, monitor: &Monitor<'_>) -> Result<Trace> {
    match scenario.sim.engine.unwrap_or_default() {
        Engine::Packet => Ok(packet::run(scenario, monitor)?.0),
        Engine::Fluid => fluid::run(scenario, monitor),
    }
}
