//! `rcp-ctl lab suite` and `sim suite`: a search for scenarios in which RCP does harm.

use std::{env, path::PathBuf, sync::atomic::Ordering::Relaxed};

use anyhow::{Result, ensure};
use rcp_daemon::{output, system};
use rcp_lab::{Draws, Interrupted, Kind, Report, Suite};

const LAB_DRAWS: u32 = 60;
const SIM_DRAWS: u32 = 2000;

/// What `lab` and `sim` can do in place of one scenario.
#[derive(clap::Subcommand)]
pub enum Command {
    /// Draw random scenarios, run each with rcp and without, and report where rcp is slower
    ///
    /// Each draw is a cell, and runs four times: CUBIC and BBR, each by itself and with rcp.
    /// A cell takes about 20 s in the lab. After Ctrl-C, the cells that are whole are reported.
    #[command(verbatim_doc_comment)]
    Suite(Args),
    /// Compare what a home's router can do about its line: nothing, fq_codel, cake and rcp
    ///
    /// Each household has a call, and reports its delay beside what the transfers got.
    /// The lab needs a kernel with netem and cake. `cargo xtask run --vm` boots one,
    /// on a clock that no noise reaches.
    #[command(verbatim_doc_comment)]
    Households(Box<super::households::Args>),
}

/// Arguments of both suites.
#[derive(clap::Args)]
pub struct Args {
    /// The seed that the scenarios are drawn from
    #[arg(long, default_value = "1")]
    seed: u32,
    /// How many scenarios to draw [default: 60 in the lab, 2000 in the simulator]
    #[arg(long, value_name = "N", conflicts_with = "cell")]
    draws: Option<u32>,
    /// What runs rcp: both hosts and the routers (rcp), or only a steering router behind the bottleneck (steered)
    #[arg(long, value_name = "rcp|steered", value_parser = ["rcp", "steered"], default_value = "rcp", hide_possible_values = true)]
    tcp: String,
    /// Which cells to draw: the basic habits, homes with calls, QUIC, tunnels and more, or half of each [default: all for sim suite --tcp steered, or else basic]
    #[arg(long, value_name = "basic|home|all", value_parser = ["basic", "home", "all"], hide_possible_values = true, conflicts_with = "cell")]
    habits: Option<String>,
    /// Run only the cell with this number
    #[arg(long, value_name = "N")]
    cell: Option<u32>,
    /// Print that cell's scenario, instead of running it
    #[arg(long, requires = "cell")]
    print: bool,
    #[command(flatten)]
    without: super::without::Without,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Where to write the report with heat maps [default: rcp-suite.html or rcp-sim-suite.html, or none with --json]
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

impl Command {
    /// Runs the suite on real packets, or in virtual time if it `simulates`.
    pub fn run(&self, simulates: bool) -> Result<()> {
        let args = match self {
            Self::Suite(args) => args,
            Self::Households(args) => return args.run(simulates),
        };
        let (name, count) = if simulates { ("sim-suite", SIM_DRAWS) } else { ("suite", LAB_DRAWS) };
        let draws = match args.cell {
            Some(cell) => Draws::only(args.seed, cell),
            None => Draws::first(args.seed, args.draws.unwrap_or(count))?,
        };
        let steers = args.tcp == Kind::Steered.name();
        let draws = match args.habits.as_deref() {
            Some("home") => draws.only_homes(),
            Some("all") => draws.with_homes(),
            None if steers && simulates => draws.with_homes(),
            _ => draws,
        };
        let draws = if steers { draws.steered() } else { draws };
        let draws = draws.without(args.without.rules(simulates)?);
        if args.print {
            return output::print(&draws.scenario(), false);
        }
        if !simulates {
            system::require(&system::MAKE_NAMESPACES, "the lab")?;
        }
        if steers && !simulates && args.habits.is_none() && args.cell.is_none() {
            output::note("Left out: homes, which only `rcp-ctl sim suite --tcp steered` draws.");
        }
        let report = Report::prepare(args.report.as_deref(), args.json, Some(name))?;
        let stop = system::stop_flag()?;
        let suite = if simulates {
            Suite::simulate(&draws, &stop)?
        } else {
            Suite::run(&draws, &env::current_exe()?, &stop)?
        };
        output::print(&suite, args.json)?;
        report.write(|| Ok(suite.report()))?;
        ensure!(!stop.load(Relaxed), Interrupted);
        Ok(())
    }
}
