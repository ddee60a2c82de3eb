//! Every figure of the papers that is done again, with the claim beside the result.

use std::{fmt, sync::atomic::AtomicBool};

use anyhow::Result;
use serde::Serialize;

use super::{finding::Finding, kelly, valluri};
use crate::{
    report::{Block, Page},
    text::progress_bar,
};

/// The findings.
#[derive(Serialize)]
pub struct Reproductions {
    findings: Vec<Finding>,
}

impl Reproductions {
    /// Runs every experiment, until `stop` is set.
    pub fn run(stop: &AtomicBool) -> Result<Self> {
        let experiments = [&kelly::EXPERIMENTS[..], &valluri::EXPERIMENTS].concat();
        let mut findings = Vec::new();
        for experiment in
            progress_bar("reproducing", experiments.len() as u64)?.wrap_iter(experiments.iter())
        {
            findings.extend(experiment(stop)?);
        }
        Ok(Self { findings })
    }

    /// The findings with their charts.
    pub fn report(self) -> Page {
        let mut blocks = vec![Block::Text(
            "Kelly, Raina and Voice (2008) in the packet engine, and Valluri (2011) in the fluid engine, with the \
             papers' own routers and sources. A unit of time is what one packet takes on the slowest link."
                .to_owned(),
        )];
        for finding in self.findings {
            blocks.push(Block::Heading(format!("{}: {}", finding.figure, finding.verdict())));
            blocks.extend(
                [format!("The claim: {}", finding.claim), format!("Here: {}", finding.found)]
                    .map(Block::Text),
            );
            blocks.extend(finding.charts.into_iter().map(Block::Chart));
        }
        Page { title: "rcp: the papers' figures".to_owned(), blocks }
    }
}

impl fmt::Display for Reproductions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.findings.iter().try_for_each(|finding| {
            writeln!(
                f,
                "{}: {}\n  claim: {}\n  here:  {}\n",
                finding.figure,
                finding.verdict(),
                finding.claim,
                finding.found
            )
        })
    }
}
