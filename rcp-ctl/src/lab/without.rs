//! `--without`: simulating routers that lack some rules, to show what those are worth.

use anyhow::{Result, ensure};
use clap::builder::PossibleValuesParser;
use rcp_common::rules::{Rule, Rules};

#[derive(clap::Args)]
pub struct Without {
    /// In the simulator, switch these rules off; docs/design/architecture.md explains each
    #[arg(
        long,
        value_name = "RULE,RULE",
        value_delimiter = ',',
        ignore_case = true,
        hide_possible_values = true
    )]
    #[arg(value_parser = PossibleValuesParser::new(Rule::ALL.iter().map(|rule| rule.name())))]
    without: Vec<String>,
}

impl Without {
    /// The rules, for a command that `simulates`.
    pub fn rules(&self, simulates: bool) -> Result<Rules> {
        ensure!(
            simulates || self.without.is_empty(),
            "only the simulator can switch rules off: use `rcp-ctl sim`, or drop --without"
        );
        let is_named =
            |rule: &Rule| self.without.iter().any(|name| name.eq_ignore_ascii_case(rule.name()));
        Ok(Rule::ALL.iter().copied().filter(is_named).collect())
    }
}
