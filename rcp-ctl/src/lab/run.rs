//! `rcp-ctl lab`: run a scenario, print its results and write its report.

use std::{env, path::PathBuf};

use anyhow::Result;
use rcp_daemon::{output, router::LawArgs, system};
use rcp_lab::{IpVersion, Report, Scenario, ScenarioFlags};

/// Arguments of `rcp-ctl lab`.
#[derive(clap::Args)]
#[command(
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    disable_help_subcommand = true
)]
pub struct Args {
    #[command(subcommand)]
    suite: Option<super::suite::Command>,
    /// A TOML file, or a built-in scenario: cellular, compare, dumbbell, laws, parking-lot, queues, short-flows or step-change
    #[arg(required = true)]
    scenario: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Where to write the report with plots; a FILE.svg gets only the first plot [default: rcp-SCENARIO.html, or none with --json]
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print the scenario's TOML, as a start for your own, instead of running it
    #[arg(long)]
    print: bool,
    /// Send over IPv6, whatever the scenario says
    #[arg(long)]
    ipv6: bool,
    #[command(flatten, next_help_heading = "Router settings, which override the scenario's")]
    law: LawArgs,
}

/// Runs the lab.
pub fn run(args: &Args) -> Result<()> {
    if let Some(suite) = &args.suite {
        return suite.run(false);
    }
    let mut flags = ScenarioFlags::from(args.law.keys());
    flags.ip = args.ipv6.then_some(IpVersion::V6);
    let scenario = Scenario::open_with(args.scenario.as_deref().unwrap_or_default(), &flags)?;
    if args.print {
        return output::print(&scenario.source, false);
    }
    system::require(&system::MAKE_NAMESPACES, "the lab")?;
    let report = Report::prepare(args.report.as_deref(), args.json, Some(&scenario.file_stem))?;
    let stop = system::stop_flag()?;
    let results = rcp_lab::run(&scenario, &env::current_exe()?, &stop)?;
    output::print(&results, args.json)?;
    report.write(|| Ok(results.report(&scenario, false)))
}
