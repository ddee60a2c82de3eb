//! `rcp-ctl check`: whether rcp can run here, and what to do where it cannot. It changes nothing.

mod advice;
mod findings;
mod interface;
mod machine;
mod plan;

use std::path::PathBuf;

use anyhow::{Result, ensure};

use self::findings::{Findings, Level};
use crate::{
    base::output,
    net::{interfaces::Interface, survey::Survey},
    plan::{self as router, Plan, PlanFiles, config, patterns},
};

/// Arguments of `rcp-ctl check`.
#[derive(clap::Args)]
pub struct Args {
    /// The interfaces to check [default: the configuration's, or else all that are up]
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// Also check this configuration file of `rcp-ctl router`
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    files: PlanFiles,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// Prints every finding, and fails if the router would not start.
pub fn run(args: &Args) -> Result<()> {
    let mut plan = Plan::default();
    let plans = match &args.config {
        Some(path) => {
            plan = config::read(&router::Args::of_file(path).with(args.files.clone()))?;
            plan.classes.plans.clone()
        }
        None => args.files.clone().named()?.map(|files| files.read()).transpose()?,
    };
    let (mut findings, survey) = (Findings::default(), Survey::take()?);
    let plan = plan.among(&survey.interfaces);
    machine::check(&mut findings);
    plan::check(&plan, &survey, &mut findings);
    if let Some(plans) = plans {
        findings.ok("subscribers", &*plans);
        plans.faults.iter().for_each(|flaw| findings.add(Level::Warn, &flaw.fault()));
    }

    let mut named: Vec<_> =
        plan.links.iter().filter_map(|link| survey.called(&link.interface)).collect();
    let planned = named.len();
    for name in &args.interfaces {
        let fitting: Vec<_> = patterns::matching(name, &survey.interfaces).collect();
        match survey.called(name) {
            Some(interface) => named.push(interface),
            None if !fitting.is_empty() => named.extend(fitting),
            None if findings.covers(name) => {}
            None => {
                let found = Interface::missing(name, &survey.interfaces);
                findings.fault(Level::Fail, name, found, "correct the name");
            }
        }
    }
    if plan.links.is_empty() && args.interfaces.is_empty() {
        named.extend(survey.interfaces.iter().filter(|one| one.is_up && !one.is_loopback()));
    }
    for (at, interface) in named.iter().enumerate() {
        if !named[..at].contains(interface) {
            interface::check(interface, at < planned, &survey, &mut findings);
        }
    }
    output::print(&findings, args.json)?;
    let failed = findings.failures();
    ensure!(failed == 0, "{failed} of the checks failed");
    Ok(())
}
