//! `rcp-ctl check`: whether rcp can run here, and what to do where it cannot. It changes nothing.

mod interface;
mod machine;

use std::{fmt, path::PathBuf};

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::{
    interfaces::Interface,
    keys::{self, Source},
    output, router,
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
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    Ok,
    /// Something works less well, or an optional part does not work.
    Warn,
    /// The router would not start.
    Fail,
}

#[derive(Serialize)]
struct Finding {
    subject: String,
    level: Level,
    found: String,
    fix: Option<String>,
}

#[derive(Default, Serialize)]
struct Findings {
    checks: Vec<Finding>,
}

impl Findings {
    fn ok(&mut self, subject: &str, found: impl fmt::Display) {
        let (subject, found) = (subject.to_owned(), found.to_string());
        self.checks.push(Finding { subject, level: Level::Ok, found, fix: None });
    }

    fn fault(&mut self, level: Level, subject: &str, found: impl fmt::Display, fix: &str) {
        let (subject, found) = (subject.to_owned(), found.to_string());
        self.checks.push(Finding { subject, level, found, fix: Some(fix.to_owned()) });
    }
}

/// Prints every finding, and fails if the router would not start.
pub fn run(args: &Args) -> Result<()> {
    let mut links = Vec::new();
    if let Some(path) = &args.config {
        let text = keys::read(path, "configuration")?;
        links = router::check_config(&Source { path: &path.to_string_lossy(), text: &text })?;
    }
    let mut findings = Findings::default();
    machine::check(&mut findings);

    let all = Interface::all()?;
    let mut names: Vec<_> = links.iter().map(|link| &link.interface).collect();
    names.extend(
        args.interfaces.iter().filter(|&name| links.iter().all(|link| link.interface != *name)),
    );
    if names.is_empty() {
        names.extend(all.iter().filter(|one| one.is_up && one.name != "lo").map(|one| &one.name));
    }
    for name in names {
        let plan = links.iter().find(|link| link.interface == *name);
        plan.inspect(|plan| findings.ok(&format!("{name}: settings"), plan));
        match all.iter().find(|one| one.is_called(name)) {
            Some(found) => interface::check(found, plan, &mut findings)?,
            None => {
                let level =
                    if plan.is_some_and(|plan| plan.wait) { Level::Warn } else { Level::Fail };
                let fix = "correct the name; `wait` or --wait has the router wait for it";
                findings.fault(level, name, Interface::missing(name, &all), fix);
            }
        }
    }
    output::print(&findings, args.json)?;
    let failed = findings.checks.iter().filter(|check| check.level == Level::Fail).count();
    ensure!(failed == 0, "{failed} of the checks failed");
    Ok(())
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width =
            self.checks.iter().map(|check| check.subject.chars().count()).max().unwrap_or(0);
        for Finding { subject, level, found, fix } in &self.checks {
            let level = match level {
                Level::Ok => "ok",
                Level::Warn => "warn",
                Level::Fail => "FAIL",
            };
            writeln!(f, "{level:4}  {subject:width$}  {found}")?;
            if let Some(fix) = fix {
                writeln!(f, "{:4}  {:width$}  fix: {fix}", "", "")?;
            }
        }
        Ok(())
    }
}
