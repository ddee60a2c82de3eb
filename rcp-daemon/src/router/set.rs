//! `rcp-ctl set`: change a running router's settings.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::status::{Waiting, socket};

/// Arguments of `rcp-ctl set`, which the router gets as they are.
#[derive(clap::Args, Serialize, Deserialize)]
pub struct Change {
    /// An interface and its link's new capacity, such as eth0=50mbit or eth0=auto; with --observe, the interface is enough
    #[arg(value_name = "IFACE=RATE", required_unless_present_any = ["observe", "reload"])]
    pub(super) links: Vec<String>,
    /// Only measure (true), or also write the fair rate into packets (false), on the named links or else on all
    #[arg(long, value_name = "true|false", value_parser = crate::keys::boolean)]
    pub(super) observe: Option<bool>,
    /// Make the router read its configuration file again, and print any error in it
    #[arg(long, conflicts_with_all = ["links", "observe"])]
    pub(super) reload: bool,
}

/// Returns once the change holds, or has been refused.
pub fn run(change: &Change) -> Result<()> {
    socket::ask_to_change(change)?;
    // A misspelt name looks like an interface that is yet to come.
    socket::ask_all().iter().flat_map(|status| &status.waiting).for_each(Waiting::log);
    Ok(())
}
