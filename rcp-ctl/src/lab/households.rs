//! `rcp-ctl lab households` and `sim households`: whole homes, under each treatment of their router.

use std::{env, path::PathBuf};

use anyhow::{Context, Result};
use rcp_daemon::{output, router::LawArgs, system};
use rcp_lab::{Household, Households, Report, ScenarioFlags, Treatment};

/// Arguments of both.
#[derive(clap::Args)]
pub struct Args {
    /// TOML files or built-in households, which --all --list names [default: a short selection]
    #[arg(value_name = "HOUSEHOLD")]
    names: Vec<String>,
    /// Run all built-in households
    #[arg(long, conflicts_with = "names")]
    all: bool,
    /// Run so many of the built-in households in turn, each on a random line of 2 to 200 Mbit/s and 5 to 150 ms
    #[arg(long, value_name = "N", conflicts_with_all = ["names", "all", "from"], value_parser = clap::value_parser!(u32).range(1..=1000))]
    draws: Option<u32>,
    /// The seed that those lines are drawn from
    #[arg(long, default_value_t = 1, requires = "draws")]
    seed: u32,
    /// What the router does, in turn; the simulator has none and rcp [default: all]
    #[arg(long, value_name = "none,fq_codel,cake,rcp", value_delimiter = ',')]
    treatments: Vec<Treatment>,
    /// Print the households' names, instead of running them
    #[arg(long, conflicts_with = "from")]
    list: bool,
    /// Print their scenarios, as a start for your own, instead of running them
    #[arg(long, conflicts_with_all = ["list", "from"])]
    print: bool,
    /// Run nothing, and show the results that --json has printed; may be repeated
    #[arg(long, value_name = "FILE.json", conflicts_with_all = ["names", "all", "treatments"])]
    from: Vec<PathBuf>,
    #[command(flatten)]
    split: Split,
    #[command(flatten)]
    without: super::without::Without,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Where to write the report with plots [default: rcp-households.html or rcp-sim-households.html, or none with --json]
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Router settings, which override the household's")]
    law: LawArgs,
}

/// How `cargo xtask run --vm` spreads a command over guests. It adds one of these to the user's arguments.
#[derive(clap::Args)]
struct Split {
    /// Print a line for each run, with the number of its household
    #[arg(long, hide = true)]
    parts: bool,
    /// Run only the household with this number, and print its JSON
    #[arg(long, hide = true)]
    part: Option<usize>,
    /// Take the results from these files
    #[arg(long, hide = true)]
    joining: Vec<PathBuf>,
}

impl Args {
    /// Runs them on real packets, or in virtual time if it `simulates`.
    pub fn run(&self, simulates: bool) -> Result<()> {
        let households = self.households(simulates)?;
        let lines = |lines: Vec<&str>| output::print(&lines.join("\n"), false);
        let scenarios = households.iter().map(Household::scenario);
        if let Some(part) = self.split.part {
            let one = households.get(part..=part).context("--part is past the last household")?;
            return output::print(&self.measure(one, simulates)?, true);
        } else if self.print {
            return lines(scenarios.map(|scenario| &*scenario.source).collect());
        } else if self.list {
            return lines(scenarios.map(|scenario| &*scenario.name).collect());
        }
        let name = if simulates { "sim-households" } else { "households" };
        let report = Report::prepare(self.report.as_deref(), self.json, Some(name))?;
        if self.split.parts {
            let runs = |part| format!("{part}\n").repeat(self.treatments(simulates).len());
            return output::print(&String::from_iter((0..households.len()).map(runs)), false);
        }
        let results = match &[&self.from[..], &self.split.joining].concat()[..] {
            [] => self.measure(&households, simulates)?,
            files => Households::read(files)?,
        };
        output::print(&results, self.json)?;
        report.write(|| Ok(results.report()))
    }

    fn treatments(&self, simulates: bool) -> &[Treatment] {
        match &self.treatments[..] {
            [] if simulates => Treatment::SIMULATED,
            [] => Treatment::ALL,
            chosen => chosen,
        }
    }

    fn households(&self, simulates: bool) -> Result<Vec<Household>> {
        let mut flags = ScenarioFlags::from(self.law.keys());
        flags.without = self.without.rules(simulates)?;
        if let Some(count) = self.draws {
            return (0..count).map(|number| Household::draw(self.seed, number, &flags)).collect();
        }
        let names: Vec<&str> = match &self.names[..] {
            [] if self.all => Household::built_in().collect(),
            [] => Household::SELECTION.into(),
            names => names.iter().map(String::as_str).collect(),
        };
        names.into_iter().map(|name| Household::open(name, &flags)).collect()
    }

    fn measure(&self, households: &[Household], simulates: bool) -> Result<Households> {
        let (treatments, stop) = (self.treatments(simulates), system::stop_flag()?);
        if simulates {
            return Households::simulate(households, treatments, &stop);
        }
        system::require(&system::MAKE_NAMESPACES, "the lab")?;
        Households::run(households, treatments, &env::current_exe()?, &stop)
    }
}
