//! `rcp-ctl classify`: the class that a connection would get.

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::classes::NONE;
use crate::{
    api::{Verdict, socket},
    base::output,
    classes::{self, Connection},
    plan::{self, config},
};

/// Arguments of `rcp-ctl classify`.
#[derive(clap::Args)]
pub struct Args {
    /// The connection's end on the router's side, before any NAT, such as 192.168.1.7 or [fd00::7]:5060
    #[arg(value_name = "ADDRESS[:PORT]", value_parser = end)]
    inner: SocketAddr,
    /// Its other end, such as 203.0.113.9:443
    #[arg(value_name = "REMOTE[:PORT]", value_parser = end)]
    remote: Option<SocketAddr>,
    /// Its protocol, by name or number
    #[arg(long, value_name = "NAME", default_value = "tcp", value_parser = classes::protocol)]
    protocol: u8,
    /// The DSCP of its uploads, such as EF or 46
    #[arg(long, value_name = "DSCP", default_value = "0", value_parser = classes::dscp)]
    dscp: u8,
    /// The firewall mark of its uploads
    #[arg(long, value_name = "N", default_value = "0", value_parser = classes::mark)]
    mark: u32,
    /// Ask this file in place of the running router
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn end(text: &str) -> Result<SocketAddr> {
    let bare = || text.trim().parse::<IpAddr>().map(|address| (address, 0).into());
    text.trim().parse().or_else(|_| bare()).ok().context("give an address, and perhaps a port")
}

#[derive(Serialize)]
struct Verdicts {
    interfaces: Vec<Verdict>,
}

impl fmt::Display for Verdicts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.interfaces.iter().try_for_each(|verdict| writeln!(f, "{verdict}"))
    }
}

/// Prints the connection's class on each interface that has classes.
pub fn run(args: &Args) -> Result<()> {
    let Args { inner, remote, protocol, dscp, mark, .. } = *args;
    ensure!(
        remote.is_none_or(|remote| remote.is_ipv4() == inner.is_ipv4()),
        "one end is IPv4 and the other IPv6: give both in one version"
    );
    let connection = Connection { inner, remote, protocol, dscp, mark };
    let (interfaces, owner) = match &args.config {
        None => (socket::ask_to_classify(&connection)?, "router"),
        Some(path) => {
            let plan = config::read(&plan::Args::of_file(path))?;
            let verdict =
                |name| Some(Verdict::new(name, &plan.classes_on(name)?.path_of(&connection)));
            (plan.interfaces().into_iter().filter_map(verdict).collect(), "configuration")
        }
    };
    ensure!(!interfaces.is_empty(), "the {owner} has {NONE}");
    output::print(&Verdicts { interfaces }, args.json)
}
