//! `rcp-ctl classes`: the tree of classes on each steered link.

use anyhow::{Result, ensure};

use crate::{api::socket, base::output};

/// What to do about a router or a file without classes.
pub(super) const NONE: &str =
    "no classes: add [[class]] tables to its file, or give a link that steers --classes diffserv";

/// Arguments of `rcp-ctl classes`.
#[derive(clap::Args)]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Prints the classes of this namespace's router.
pub fn run(args: &Args) -> Result<()> {
    let classes = socket::ask_for_classes()?;
    ensure!(args.json || !classes.classes.is_empty(), "the router has {NONE}");
    output::print(&classes, args.json)
}
