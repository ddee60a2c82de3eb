//! What `rcp-ctl set` asks of a router.

use rcp_laws::{Steer, units::ParseError};
use serde::{Deserialize, Serialize};

/// Arguments of `rcp-ctl set`, which the router gets as they are.
#[derive(clap::Args, Serialize, Deserialize)]
pub struct Change {
    /// An interface and its link's new capacity, such as eth0=50mbit or eth0=auto; with --observe or --steer, the interface is enough
    #[arg(value_name = "IFACE=RATE", required_unless_present_any = ["ingress", "observe", "steer", "reload"])]
    pub(crate) links: Vec<String>,
    /// The same for the link by which packets arrive at an interface
    #[arg(long, value_name = "IFACE=RATE")]
    #[serde(default)]
    pub(crate) ingress: Vec<String>,
    /// Steer senders without RCP (true), only by their windows, or not (false), on the named links or else on all
    #[arg(long, value_name = "true|false|windows", value_parser = steering)]
    pub(crate) steer: Option<String>,
    /// Only measure (true), or also write the fair rate into packets (false), on the named links or else on all
    #[arg(long, value_name = "true|false", value_parser = crate::settings::keys::boolean)]
    pub(crate) observe: Option<bool>,
    /// Make the router read its configuration file again, and print any error in it
    #[arg(long, conflicts_with_all = ["links", "ingress", "observe", "steer"])]
    pub(crate) reload: bool,
}

fn steering(text: &str) -> Result<String, ParseError> {
    text.parse().map(|steer: Steer| steer.to_string())
}
