//! `rcp-ctl sim`, `analyze` and `reproduce`: what needs neither root nor a network.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use rcp_daemon::{output, router::LawArgs, system};
use rcp_lab::{
    Analysis, Engine, Report, Reproductions, Scenario, ScenarioFlags, SimOptions, Sweep, SweptKey,
    Update,
};

/// Arguments of `rcp-ctl sim`.
#[derive(clap::Args)]
#[command(
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    disable_help_subcommand = true
)]
pub struct SimArgs {
    #[command(subcommand)]
    suite: Option<super::suite::Command>,
    /// A TOML file, or a built-in scenario: cellular, compare, dumbbell, laws, parking-lot, queues, short-flows or step-change
    #[arg(required = true)]
    scenario: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Where to write the report with plots [default: rcp-sim-SCENARIO.html, or none with --json]
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Simulate every packet, or only the flows' rates (fluid) [default: packet]
    #[arg(long, value_name = "packet|fluid")]
    engine: Option<Engine>,
    /// Update the fair rate at intervals, as the real router does, or at every event, as the RCP paper's simulator does [default: tick]
    #[arg(long, value_name = "tick|per-event")]
    update: Option<Update>,
    /// The seed of all random choices [default: 1]
    #[arg(long)]
    seed: Option<u64>,
    /// With --engine fluid: let a queue's length go below zero, as some analyses assume
    #[arg(long)]
    no_queue_switch: bool,
    /// Let the flows that start at time 0 be running already, at this multiple of their fair rates; needs fluid or per-event
    #[arg(long, value_name = "MULTIPLE")]
    warm_start: Option<f64>,
    /// Run once for each value of a key, given as KEY=A,B,C or KEY=FROM:TO:COUNT, such as link.rtt=10ms,50ms; may be repeated
    #[arg(long, value_name = "KEY=VALUES")]
    sweep: Vec<SweptKey>,
    #[command(flatten)]
    without: super::without::Without,
    #[command(flatten, next_help_heading = "Router settings, which override the scenario's")]
    law: LawArgs,
}

/// Simulates a scenario, or sweeps it.
pub fn simulate(args: &SimArgs) -> Result<()> {
    if let Some(suite) = &args.suite {
        return suite.run(true);
    }
    let SimArgs { engine, update, seed, warm_start, .. } = *args;
    let mut flags = ScenarioFlags::from(args.law.keys());
    flags.sim = SimOptions {
        engine,
        update,
        seed,
        warm_start,
        queue_switch: args.no_queue_switch.then_some(false),
    };
    flags.without = args.without.rules(true)?;
    // A sweep is how to see what lies past the bound.
    flags.router.tuning.force |= !args.sweep.is_empty();
    let scenario = Scenario::open_with(args.scenario.as_deref().unwrap_or_default(), &flags)?;
    let report = Report::prepare(
        args.report.as_deref(),
        args.json,
        Some(&format!("sim-{}", scenario.file_stem)),
    )?;
    let stop = system::stop_flag()?;
    let simulated = scenario.modelled_kinds();
    let missing = scenario.kinds().into_iter().filter(|tcp| !simulated.contains(tcp));
    let missing: Vec<_> = missing.map(|kind| kind.to_string()).collect();
    if !missing.is_empty() && !simulated.is_empty() {
        output::note(format_args!("Left out, for want of a model: {}.", missing.join(", ")));
    }
    if simulated.len() > 1 && !args.sweep.is_empty() {
        output::note(
            "A sweep runs one kind of TCP: RCP, or else the first that the scenario compares.",
        );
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
        let sweep = Sweep::run_with(&scenario, &flags, &args.sweep, &stop)?;
        output::print(&sweep, args.json)?;
        report.write(|| Ok(sweep.report()))
    }
}

/// Arguments of `rcp-ctl analyze`.
#[derive(clap::Args)]
pub struct AnalyzeArgs {
    /// A TOML file or a built-in scenario: analyse its settings, and predict its flows' rates
    scenario: Option<String>,
    #[command(flatten)]
    law: LawArgs,
    /// Also give the highest utilization at which the number of flows can grow by this share at once; 0.5 is 50% more
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    flow_increase: Option<f64>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Write a report with charts of the stable settings, and of the oscillation beyond them
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

/// Answers from theory.
pub fn analyze(args: &AnalyzeArgs) -> Result<()> {
    let mut flags = ScenarioFlags::from(args.law.keys());
    flags.router.tuning.force = true;
    let scenario =
        args.scenario.as_ref().map(|name| Scenario::open_with(name, &flags)).transpose()?;
    let keys = scenario.as_ref().map_or(flags.router, Scenario::keys);
    let report = Report::prepare(args.report.as_deref(), args.json, None)?;
    let analysis = Analysis::of_keys(keys, args.flow_increase, scenario.as_ref())?;
    output::print(&analysis, args.json)?;
    report.write(|| analysis.report(&*system::stop_flag()?))
}

/// Arguments of `rcp-ctl reproduce`.
#[derive(clap::Args)]
pub struct ReproduceArgs {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Where to write the report with plots [default: rcp-papers.html, or none with --json]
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
