//! A run as one HTML file, which needs no network and runs no script.

mod chart;
mod compared;
mod plots;

use std::{
    env, fs,
    os::unix::fs::lchown,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::{IpVersion, Outcome, Scenario};

/// A place where a report can be written.
#[derive(Debug)]
pub struct ReportFile(PathBuf);

impl ReportFile {
    /// Checks the place, and changes nothing in it.
    pub fn prepare(path: PathBuf) -> Result<Self> {
        let name = path.display();
        ensure!(!path.is_dir(), "{name} is a folder: give --report a file's name");
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let writable = if path.exists() {
            fs::OpenOptions::new().append(true).open(&path)
        } else {
            tempfile::tempfile_in(folder.unwrap_or(Path::new(".")))
        };
        writable.with_context(|| {
            format!("cannot write the report {name}; choose another with --report")
        })?;
        Ok(Self(path))
    }

    /// Writes the report, and returns its path.
    pub fn write(self, scenario: &Scenario, results: &Outcome) -> Result<PathBuf> {
        let is_new = !self.0.exists();
        fs::write(&self.0, page(scenario, results)?.into_string())
            .with_context(|| format!("cannot write the report {}", self.0.display()))?;
        let id = |name| env::var(name).ok()?.parse().ok();
        if is_new {
            // It is the report of whoever called sudo. Where that fails, they can still read it.
            let _ = lchown(&self.0, id("SUDO_UID"), id("SUDO_GID"));
        }
        Ok(self.0)
    }
}

fn page(scenario: &Scenario, results: &Outcome) -> Result<Markup> {
    let charts = match results {
        Outcome::Single(results) => plots::charts(scenario, results),
        Outcome::Compared(comparison) => compared::charts(scenario, &comparison.runs),
    };
    let charts = charts.iter().map(chart::Chart::render).collect::<Result<Vec<_>>>()?;
    Ok(html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "rcp lab: " (scenario.name) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { "rcp lab: " (scenario.name) }
                p { (scenario.description) }
                p.settings { (settings(scenario)) " " (results.summary()) }
                @for section in results.sections() {
                    h2 { (section.title) }
                    @for table in section.tables {
                        div.scroll { table {
                            tr { @for title in table.header { th { (title) } } }
                            @for row in table.rows { tr { @for cell in row { td { (cell) } } } }
                        } }
                    }
                }
                @for chart in charts { (chart) }
                details { summary { "The scenario's file" } pre { (scenario.source) } }
            }
        }
    })
}

fn settings(scenario: &Scenario) -> String {
    let ip = if scenario.ip == IpVersion::V4 { "IPv4" } else { "IPv6" };
    let router = scenario.links[0].settings;
    format!(
        "Real packets over {ip}. Hook {}, α = {}, utilization {}, gain {:.3}, queue weight {}.",
        router.hook, router.alpha, router.utilization, router.gain, router.queue_weight
    )
}
