//! `rcp-ctl sim`, `analyze` and `reproduce`: what needs neither root nor a network.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use rcp_daemon::{output, router::LawArgs, system};
use rcp_lab::{
    Analysis, Engine, Overrides, Report, Reproductions, Scenario, SimOptions, Sweep, SweptKey,
    Update,
};
use rcp_laws::Tuning;

/// Arguments of `rcp-ctl sim`.
#[derive(clap::Args)]
pub struct SimArgs {
    /// compare, dumbbell, laws, parking-lot, queues, short-flows, step-change, or a TOML file
    scenario: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Where to write the report [default: rcp-sim-SCENARIO.html, or none with --json]
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Simulate every packet, or only rates [default: packet]
    #[arg(long, value_name = "packet|fluid")]
    engine: Option<Engine>,
    /// The daemon's routers and senders, or the paper's [default: tick]
    #[arg(long, value_name = "tick|per-event")]
    update: Option<Update>,
    /// The seed of all randomness [default: 1]
    #[arg(long)]
    seed: Option<u64>,
    /// Let a fluid queue go below empty
    #[arg(long)]
    no_queue_switch: bool,
    /// Start with the first flows running, at this multiple of their fair rates
    #[arg(long, value_name = "MULTIPLE")]
    warm_start: Option<f64>,
    /// Run once for each value, as in gain=0.2:1.8:9 or link.rtt=10ms,50ms; may be repeated
    #[arg(long, value_name = "KEY=VALUES")]
    sweep: Vec<SweptKey>,
    #[command(flatten, next_help_heading = "The routers' settings, in place of the scenario's")]
    law: LawArgs,
}

/// Simulates a scenario, or sweeps it.
pub fn simulate(args: &SimArgs) -> Result<()> {
    let SimArgs { engine, update, seed, warm_start, .. } = *args;
    let sim = SimOptions {
        engine,
        update,
        seed,
        warm_start,
        queue_switch: args.no_queue_switch.then_some(false),
    };
    // A sweep is how to see what lies past the bound.
    let tuning =
        args.law.tuning().or(Tuning { force: !args.sweep.is_empty(), ..Tuning::default() });
    let overrides = Overrides { tuning, sim, ip: None };
    let scenario = Scenario::open(&args.scenario, &overrides)?;
    let report = Report::prepare(
        args.report.as_deref(),
        args.json,
        Some(&format!("sim-{}", scenario.file_stem)),
    )?;
    let stop = system::stop_flag()?;
    if scenario.compare.len() > 1 {
        output::note("Of the kinds of TCP that the scenario compares, only RCP is simulated.");
    }
    ensure!(
        args.sweep.is_empty() || scenario.laws.is_empty(),
        "a sweep runs one law: choose it with --law"
    );
    if args.sweep.is_empty() {
        let outcome = rcp_lab::simulate(&scenario, &stop)?;
        output::print(&outcome, args.json)?;
        report.write(|| Ok(outcome.report(&scenario, true)))
    } else {
        let sweep = Sweep::run(&scenario, &overrides, &args.sweep, &stop)?;
        output::print(&sweep, args.json)?;
        report.write(|| Ok(sweep.report()))
    }
}

/// Arguments of `rcp-ctl analyze`.
#[derive(clap::Args)]
pub struct AnalyzeArgs {
    /// A scenario whose settings to analyse, and whose fair rates to give
    scenario: Option<String>,
    #[command(flatten)]
    law: LawArgs,
    /// Also give the utilization that absorbs this sudden growth in flows, such as 0.5
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    flow_increase: Option<f64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Draw a stability chart, a bifurcation diagram and a phase portrait here
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

/// Answers from theory.
pub fn analyze(args: &AnalyzeArgs) -> Result<()> {
    let tuning = Tuning { force: true, ..args.law.tuning() };
    let overrides = Overrides { tuning, ..Overrides::default() };
    let scenario =
        args.scenario.as_ref().map(|name| Scenario::open(name, &overrides)).transpose()?;
    let tuning = scenario.as_ref().map_or(tuning, |scenario| scenario.tuning);
    let report = Report::prepare(args.report.as_deref(), args.json, None)?;
    let analysis = Analysis::new(tuning, args.flow_increase, scenario.as_ref())?;
    output::print(&analysis, args.json)?;
    report.write(|| analysis.report(&*system::stop_flag()?))
}

/// Arguments of `rcp-ctl reproduce`.
#[derive(clap::Args)]
pub struct ReproduceArgs {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Where to write the report [default: rcp-papers.html, or none with --json]
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

/// Does the papers' figures again.
pub fn reproduce(args: &ReproduceArgs) -> Result<()> {
    let report = Report::prepare(args.report.as_deref(), args.json, Some("papers"))?;
    let reproductions = Reproductions::run(&*system::stop_flag()?)?;
    output::print(&reproductions, args.json)?;
    report.write(|| Ok(reproductions.report()))
}
