//! `rcp-ctl flows`: the largest flows of the steered links.

use anyhow::{Result, ensure};

pub use crate::api::{FlowStatus, Flows};
use crate::{
    api::{flows::MAX_LIMIT, socket},
    base::output,
};

/// Arguments of `rcp-ctl flows`.
#[derive(clap::Args)]
pub struct Args {
    /// List at most this many flows
    #[arg(long, short = 'n', value_name = "N", default_value_t = 20,
          value_parser = clap::value_parser!(u16).range(1..=i64::from(MAX_LIMIT)))]
    limit: u16,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Prints the largest flows of this namespace's router.
pub fn run(args: &Args) -> Result<()> {
    let flows = socket::ask_for_flows(args.limit)?;
    ensure!(
        flows.steered_links > 0,
        "the router follows no flows, since it steers no link: start it with --steer"
    );
    output::print(&flows, args.json)
}
