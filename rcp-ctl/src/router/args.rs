//! The router's arguments.

use std::str::FromStr;

use anyhow::{Context, Result, anyhow, ensure};
use rcp_common::carrier;
use rcp_laws::{Alpha, Hook, Law, Rate, Settings, SettingsError, Tuning};

/// Arguments of `rcp-ctl router`.
#[derive(clap::Args)]
pub struct Args {
    /// An interface and its link's capacity, such as eth0=100mbit
    #[arg(required = true, value_name = "IFACE=RATE")]
    pub links: Vec<LinkArg>,
    #[command(flatten)]
    pub law: LawArgs,
    /// Run XDP in the kernel's stack, for drivers without native XDP
    #[arg(long)]
    pub xdp_generic: bool,
    /// The port of RCP over UDP
    #[arg(long, value_name = "PORT", default_value_t = carrier::UDP_PORT)]
    pub udp_port: u16,
}

/// The parameters of the control law.
#[derive(clap::Args)]
pub struct LawArgs {
    /// The law: rcp, or in the simulator rcp-classic [default: rcp]
    #[arg(long, value_name = "NAME")]
    law: Option<Law>,
    /// The queue gain of rcp-classic [default: 0.15]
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
        }
    }
}

impl Args {
    /// Each link's settings.
    pub fn settings(&self) -> Result<Vec<Settings>> {
        ensure!(
            self.law.law != Some(Law::Classic),
            "the router does not read a link's queue, which rcp-classic needs: use --law rcp, or `rcp-ctl sim`"
        );
        self.links.iter().map(|link| self.settings_for(link)).collect()
    }

    fn settings_for(&self, link: &LinkArg) -> Result<Settings> {
        Settings::new(link.capacity, self.law.tuning()).map_err(|error| match error {
            SettingsError::Capacity(_) => anyhow!("{}: {error}", link.interface),
            _ => error.into(),
        })
    }
}

/// `IFACE=RATE`.
#[derive(Clone)]
pub struct LinkArg {
    /// The interface's name.
    pub interface: String,
    capacity: Rate,
}

impl FromStr for LinkArg {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (interface, rate) = text
            .rsplit_once('=')
            .filter(|(interface, _)| !interface.is_empty())
            .context("give an interface and its rate, such as eth0=100mbit")?;
        Ok(Self { interface: interface.to_owned(), capacity: rate.parse()? })
    }
}
