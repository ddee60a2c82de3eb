//! `rcp-ctl status`: ask the daemons, and print their answers.

use anyhow::Result;

use crate::{api::socket, base::output};

/// So many of the busiest hosts follow the links.
const HOSTS: u16 = 10;

/// Arguments of `rcp-ctl status`.
#[derive(clap::Args)]
pub struct Args {
    /// Print JSON, which has more fields than the table
    #[arg(long)]
    json: bool,
}

/// Prints the status of this namespace's router and host daemons.
pub fn run(args: &Args) -> Result<()> {
    let status = socket::ask_all()?;
    if args.json || status.links.iter().all(|link| link.steering.is_none()) {
        return output::print(&status, args.json);
    }
    let hosts = socket::ask_for_flows(HOSTS)?.hosts_table().unwrap_or_default();
    output::print(&format!("{status}\n{hosts}"), false)
}
