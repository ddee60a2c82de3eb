//! `rcp-ctl classes`: the tree of classes on each steered link.

use anyhow::{Result, bail, ensure};

use crate::{
    api::{ClassQuery, Order, socket},
    base::output,
};

/// What to do about a router or a file without classes.
pub(super) const NONE: &str =
    "no classes: add [[class]] tables to its file, or give a link that steers --classes diffserv";

/// So many subscribers fit on a screen.
const LIMIT: usize = 20;

/// Arguments of `rcp-ctl classes`.
#[derive(clap::Args)]
pub struct Args {
    /// Show only what has this in its name or lies under a site that does, or the subscriber with this address
    #[arg(value_name = "SEARCH")]
    search: Option<String>,
    /// List at most this many subscribers of each link, and hosts of each class [default: 20, or all with --json]
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<usize>,
    /// Which subscribers come first
    #[arg(long, value_name = "ORDER", default_value = "delay")]
    sort: Order,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Prints the classes of this namespace's router.
pub fn run(args: &Args) -> Result<()> {
    let (search, limit) = (args.search.clone().unwrap_or_default(), (!args.json).then_some(LIMIT));
    let query = ClassQuery { search, limit: args.limit.or(limit), order: args.sort };
    let classes = socket::ask_for_classes(&query)?;
    if !args.json && classes.classes.is_empty() && classes.unlisted_subscribers == 0 {
        ensure!(args.search.is_some(), "the router has {NONE}");
        bail!("no class, site, subscriber or busy host fits {:?}", query.search);
    }
    output::print(&classes, args.json)
}
