//! What `rcp-ctl set` asks of a router.

use rcp_laws::{Share, Steer, units::ParseError};
use serde::{Deserialize, Serialize};

/// Arguments of `rcp-ctl set`, which the router gets as they are.
#[derive(clap::Args, Default, Serialize, Deserialize)]
pub struct Change {
    /// An interface and its link's new capacity, such as eth0=50mbit or eth0=auto; with --observe, --steer or --share, the interface is enough
    #[arg(value_name = "IFACE=RATE", required_unless_present_any = ["ingress", "observe", "steer", "share", "reload"])]
    pub(crate) links: Vec<String>,
    /// The same for the link by which packets arrive at an interface
    #[arg(long, value_name = "IFACE=RATE")]
    #[serde(default)]
    pub(crate) ingress: Vec<String>,
    /// Steer senders without RCP (true), only by their windows, or not (false), on the named links or else on all
    #[arg(long, value_name = "true|false|windows", value_parser = steering)]
    pub(crate) steer: Option<String>,
    /// Divide a steered link among flows or among hosts, on the named links or else on all that steer
    #[arg(long, value_name = "flow|host", value_parser = sharing)]
    #[serde(default)]
    pub(crate) share: Option<String>,
    /// Only measure (true), or also write the fair rate into packets (false), on the named links or else on all
    #[arg(long, value_name = "true|false", value_parser = crate::settings::keys::boolean)]
    pub(crate) observe: Option<bool>,
    /// Make the router read its configuration file again, and print any error in it
    #[arg(long, conflicts_with_all = ["links", "ingress", "observe", "steer", "share"])]
    pub(crate) reload: bool,
    #[arg(skip)]
    #[serde(default)]
    pub(crate) trial: Option<Trial>,
}

/// What `rcp-ctl tune` asks for instead. It holds only while that is repeated.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Trial {
    pub id: u64,
    pub interface: String,
    /// For each way, the rate to steer to, or none to observe.
    pub rates_bps: [Option<f64>; 2],
    pub is_first: bool,
    pub is_over: bool,
}

fn sharing(text: &str) -> Result<String, ParseError> {
    text.parse().map(|share: Share| share.to_string())
}

fn steering(text: &str) -> Result<String, ParseError> {
    text.parse().map(|steer: Steer| steer.to_string())
}
