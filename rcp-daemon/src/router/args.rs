//! The router's arguments.

use std::path::PathBuf;

use anyhow::Result;
use rcp_common::Framing;
use rcp_laws::{Alpha, Hook, Law, Tuning, framing};

use super::{
    config,
    plan::{LinkArg, PIN_FOLDER, Plan},
};
use crate::{
    keys::{self, Source},
    params::ParamArgs,
    status::metrics,
};

/// Arguments of `rcp-ctl router`.
#[derive(clap::Args, Default)]
pub struct Args {
    /// An interface and its link's capacity, such as eth0=100mbit or eth0=auto
    #[arg(required_unless_present = "config", value_name = "IFACE=RATE")]
    pub(super) links: Vec<LinkArg>,
    /// A TOML file of settings, which SIGHUP reads again; flags win over it
    #[arg(long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    #[command(flatten)]
    pub(super) law: LawArgs,
    /// What a packet counts as, in cake's words, such as ethernet or "overhead 44 mpu 84" [default: raw]
    #[arg(long, value_name = "WORDS", value_parser = |text: &str| framing::parse(text).map(GivenFraming))]
    pub(super) framing: Option<GivenFraming>,
    /// Count and compute, but stamp nothing
    #[arg(long)]
    pub(super) observe: bool,
    /// Wait for interfaces that are not there yet
    #[arg(long)]
    pub(super) wait: bool,
    /// Route between the links in XDP, past netfilter and the qdiscs
    #[arg(long)]
    pub(super) xdp_forward: bool,
    /// Run XDP in the kernel's stack, for drivers without native XDP
    #[arg(long)]
    pub(super) xdp_generic: bool,
    /// Leave XDP attached on exit, pinned in this folder, for the next router to take over
    #[arg(long, value_name = "FOLDER", num_args = 0..=1, require_equals = true, default_missing_value = PIN_FOLDER)]
    pub(super) keep_xdp: Option<PathBuf>,
    /// The port of RCP over UDP [default: 21059]
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    pub(super) udp_port: Option<u16>,
    /// Serve Prometheus metrics on this port or address [default: 127.0.0.1:21060]
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = metrics::DEFAULT)]
    pub(super) metrics: Option<metrics::Address>,
}

/// `--framing raw` gives none, which wins over a file's.
#[derive(Clone, Copy)]
pub(super) struct GivenFraming(pub Option<Framing>);

/// The parameters of the control law.
#[derive(clap::Args, Default)]
pub struct LawArgs {
    /// The law: rcp, rcp-classic, fair-dual, delay-dual, primal, kelly, mkc or warp [default: rcp]
    #[arg(long, value_name = "NAME")]
    law: Option<Law>,
    /// rcp-classic: the queue gain [default: 0.15]; primal: the power of the load [default: 16]
    #[arg(long, allow_negative_numbers = true)]
    beta: Option<f64>,
    /// Fairness across links: 0.5 to 8, or max-min [default: 1]
    #[arg(long, allow_negative_numbers = true)]
    alpha: Option<Alpha>,
    /// The share of capacity to aim at [default: 0.95, or 1 with --queue-weight]
    #[arg(long, value_name = "U", allow_negative_numbers = true)]
    utilization: Option<f64>,
    /// How fast the rate moves, per round trip [default: 0.4, about half with --queue-weight]
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    gain: Option<f64>,
    /// The weight of the mean queue, per packet; 0.022 settles at 90% [default: 0]
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    queue_weight: Option<f64>,
    /// Accept a gain at which the rate oscillates
    #[arg(long)]
    force: bool,
    /// Stamp what leaves by the interface (tc), or what came in by it (xdp) [default: tc]
    #[arg(long, value_name = "tc|xdp")]
    hook: Option<Hook>,
    /// The share of the target that RCP keeps against other traffic [default: 0.5]
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    protected_share: Option<f64>,
    /// The most that one flow's weight moves the rate by [default: 32]
    #[arg(long, value_name = "W", allow_negative_numbers = true)]
    max_weight: Option<f64>,
    /// Requests a second that may move the rate [default: one per 8 frames of capacity]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    max_request_rate: Option<f64>,
    /// Run the paper's law as it stands, without the guards against real traffic
    #[arg(long)]
    literal: bool,
    #[command(flatten)]
    params: ParamArgs,
}

impl LawArgs {
    /// The parameters that were given.
    pub fn tuning(&self) -> Tuning {
        Tuning {
            law: self.law,
            beta: self.beta,
            alpha: self.alpha,
            utilization: self.utilization,
            gain: self.gain,
            queue_weight: self.queue_weight,
            force: self.force,
            hook: self.hook,
            literal: self.literal,
            protected_share: self.protected_share,
            max_weight: self.max_weight,
            max_request_rate: self.max_request_rate,
            params: self.params.params(),
        }
    }
}

impl Args {
    /// Reads the configuration file, if there is one, and puts the flags over it.
    pub(super) fn plan(&self) -> Result<Plan> {
        let path = self.config.as_deref();
        let text =
            path.map(|path| keys::read(path, "configuration")).transpose()?.unwrap_or_default();
        config::plan(
            &Source { path: &path.unwrap_or("".as_ref()).to_string_lossy(), text: &text },
            self,
        )
    }
}
