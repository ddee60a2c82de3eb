//! `rcp-ctl status`: ask the daemons, and print their answers.

use anyhow::Result;

use crate::{api::socket, base::output};

/// Arguments of `rcp-ctl status`.
#[derive(clap::Args)]
pub struct Args {
    /// Print JSON, which has more fields than the table
    #[arg(long)]
    json: bool,
}

/// Prints the status of this namespace's router and host daemons.
pub fn run(args: &Args) -> Result<()> {
    output::print(&socket::ask_all()?, args.json)
}
