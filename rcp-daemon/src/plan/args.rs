//! The router's arguments.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use ipnet::IpNet;

use super::{LinkArg, PIN_FOLDER};
use crate::{
    api::metrics,
    classes::{self, Files},
    settings::flags::LinkArgs,
};

/// Arguments of `rcp-ctl router`.
#[derive(clap::Args, Default)]
pub struct Args {
    /// An interface and the capacity of the link by which packets leave it, such as eth0=100mbit; eth0=auto takes the rate of the
    /// interface's shaper, or else its speed, and a pattern such as 'ppp*' follows interfaces as they come and go
    #[arg(required_unless_present_any = ["config", "ingress"], value_name = "IFACE=RATE")]
    pub(super) links: Vec<LinkArg>,
    /// An interface and the capacity of the link by which packets arrive there, such as wan0=100mbit; it
    /// may be given again for other interfaces
    #[arg(long, value_name = "IFACE=RATE")]
    pub(super) ingress: Vec<LinkArg>,
    /// Read settings from this TOML file, and again on SIGHUP; a flag overrides the file
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// Remote addresses that are reached without crossing the line, such as the modem's own network; with --steer, their
    /// traffic is neither counted nor held, and the flag may be given again
    #[arg(long, value_name = "PREFIX", value_delimiter = ',', value_parser = classes::prefix)]
    pub(super) exempt: Vec<IpNet>,
    #[command(flatten)]
    pub(super) files: PlanFiles,
    /// Give subscribers metrics of their own too, up to 10,000 on each link
    #[arg(long)]
    pub(super) subscriber_metrics: bool,
    /// Forward packets between these interfaces in XDP, which bypasses the firewall, NAT and the qdiscs
    #[arg(long)]
    pub(super) xdp_forward: bool,
    /// Use the kernel's slower generic XDP, for a driver that has no XDP of its own
    #[arg(long)]
    pub(super) xdp_generic: bool,
    /// Leave the XDP programs attached on exit, pinned in this folder, so that the next router takes
    /// over without a gap [default folder: /sys/fs/bpf/rcp]
    #[arg(long, value_name = "FOLDER", num_args = 0..=1, require_equals = true, default_missing_value = PIN_FOLDER)]
    pub(super) keep_xdp: Option<PathBuf>,
    /// The UDP port by which the router recognises RCP flows that do not use TCP [default: 21059]
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    pub(super) udp_port: Option<u16>,
    /// Serve Prometheus metrics, on 127.0.0.1:21060 unless a port or an address follows
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = metrics::DEFAULT)]
    pub(super) metrics: Option<metrics::Address>,
    #[command(flatten, next_help_heading = "Settings of every link")]
    pub(super) keys: LinkArgs,
}

/// The flags for LibreQoS's files.
#[derive(clap::Args, Clone, Default)]
pub struct PlanFiles {
    /// Hold the subscribers of LibreQoS's ShapedDevices.csv to their plans; with --steer, on the interface towards the internet
    #[arg(long, value_name = "FILE.csv")]
    pub subscribers: Option<PathBuf>,
    /// The sites above those subscribers, in LibreQoS's network.json
    #[arg(long, value_name = "FILE.json")]
    pub sites: Option<PathBuf>,
}

impl PlanFiles {
    /// Those that they name, if they do.
    pub fn named(self) -> Result<Option<Files>> {
        let Self { subscribers, sites } = self;
        ensure!(subscribers.is_some() || sites.is_none(), "`sites` needs `subscribers`: add that");
        Ok(subscribers.map(|subscribers| Files { subscribers, sites }))
    }
}

impl Args {
    /// The same, with other files of plans.
    pub(crate) fn with(self, files: PlanFiles) -> Self {
        Self { files, ..self }
    }

    /// `--config` alone.
    pub(crate) fn of_file(path: &Path) -> Self {
        Self { config: Some(path.to_owned()), ..Self::default() }
    }
}
