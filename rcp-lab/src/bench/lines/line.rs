//! A home's line to its provider, with one way of keeping its queue short.
//!
//! ```text
//! server ──▶ provider ══ tbf ══▶ home ──▶ client
//!    ◀─ delay ─┘
//! ```

use std::time::Duration;

use anyhow::{Result, ensure};
use rcp_laws::Rate;

use crate::{
    Chain, Namespace, Process, QueueProbe, RECEIVER, SENDER,
    bench::{
        download::{Hosts, Measured, Span},
        isp::{self, Isp},
        meter::Meter,
        rig,
    },
    lab::{DELAY_DEVICE, DelayLine},
    stats::quantile,
};

/// The delay line takes the first group's packets by the last byte of their address.
const SERVER: &str = "198.18.0.1";
/// With fewer, CUBIC takes many seconds to fill a fast line.
const FLOWS: u32 = 8;
/// The line's bucket, as the lab's.
const BURST_TIME: Duration = Duration::from_micros(500);
const MIN_BURST_BYTES: f64 = 3028.0;
/// A shaper has to be this far below the line to take its queue over. It is steering's target too.
const SHAPED_SHARE: f64 = 0.95;

/// Downloads above this multiple of their plans are not held by those.
const MOST_OF_PLANS: f64 = 1.15;

/// What holds the downloads.
#[derive(Clone, Copy, PartialEq)]
pub enum Control {
    /// Only the line's FIFO.
    Cubic,
    /// RCP on both hosts and both routers.
    Stamped,
    Steered,
    /// A shaper on the home router's inner port, which is cheaper than on an ifb.
    Htb,
    Cake,
}

impl Control {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cubic => "cubic",
            Self::Stamped => "stamped",
            Self::Steered => "steered",
            Self::Htb => "htb",
            Self::Cake => "cake",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Plan {
    pub rate: Rate,
    pub rtt: Duration,
    pub buffer: Duration,
    /// Whether the line cuts offloaded packets into frames. Two cores carry no 10 Gbit/s of those.
    pub is_cut: bool,
    /// Whether CPU time is measured. That takes cores which 10 Gbit/s need.
    pub is_metered: bool,
    pub span: Span,
    /// With one, the home is its router, and each of so many subscribers has a download that its plan holds.
    pub isp: Option<(Isp, u32)>,
}

pub struct Line {
    control: Control,
    plan: Plan,
    hosts: Hosts,
    _routers: Vec<Process>,
    _delay: DelayLine,
    /// The provider, the home router and the client.
    chain: Chain,
}

impl Line {
    pub fn new(plan: Plan, control: Control) -> Result<Self> {
        let (server, chain) = (Namespace::new()?, Chain::new()?);
        let Chain { sender: provider, router: home, receiver: client } = &chain;
        home.batch("ip", &format!("route add {SERVER} via {}", SENDER[0]))?;
        // The acknowledgements' thread does most of the forwarding. Left to itself, the scheduler may put the
        // server on the same CPU, which then cannot fill a fast line.
        let last_cpu = rig::cpus()?.pop().unwrap_or(0);
        let delay = rig::confined(last_cpu, || connect(&server, provider, plan.rtt))?;
        let (bps, shaped) = (plan.rate.bps(), plan.rate.bps() * SHAPED_SHARE);
        let (burst, limit) =
            (plan.rate.bytes_in(BURST_TIME).max(MIN_BURST_BYTES), plan.rate.bytes_in(plan.buffer));
        let cut = if plan.is_cut { "peakrate 100gbit mtu 2000" } else { "" };
        provider.batch(
            "tc",
            &format!(
                "qdisc add dev out root tbf rate {bps}bit burst {burst:.0} limit {limit:.0} {cut}"
            ),
        )?;
        let mut routers = Vec::new();
        match control {
            Control::Cubic => {}
            _ if let Some((isp, _)) = plan.isp => {
                routers.extend(serve(isp, control, (&server, &chain))?);
            }
            Control::Stamped => {
                routers.push(rig::router(provider, &format!("out={bps}"))?);
                routers.push(rig::router(home, "out=400gbit")?);
            }
            Control::Steered => {
                routers.push(rig::router(home, &format!("in={bps} --ingress in={bps} --steer"))?)
            }
            Control::Htb => home.batch(
                "tc",
                &format!(
                    "qdisc add dev out root handle 1: htb default 1\n\
                     class add dev out parent 1: classid 1:1 htb rate {shaped:.0}bit quantum 1514 \
                     burst {burst:.0} cburst {burst:.0}\n\
                     qdisc add dev out parent 1:1 bfifo limit {limit:.0}"
                ),
            )?,
            Control::Cake => home.batch(
                "tc",
                &format!("qdisc add dev out root cake bandwidth {shaped:.0}bit ingress"),
            )?,
        }
        let mut hosts = rig::aside(|| {
            Hosts::start((&server, SERVER.parse()?), client, control == Control::Stamped)
        })?;
        if let Some((isp, busy)) = plan.isp {
            hosts.sources =
                (0..busy).map(|at| Isp::address(at * (isp.subscribers / busy)).into()).collect();
        }
        Ok(Self { control, plan, hosts, _routers: routers, _delay: delay, chain })
    }

    /// Runs the downloads, and returns the median wait in the line's queue too.
    pub fn download(&self, meter: Option<&Meter>) -> Result<(Measured, f64)> {
        let (mut queue, mut backlogs) = (QueueProbe::open(&self.chain.sender)?, Vec::new());
        let mut sample =
            || queue.read().map(|counters| backlogs.push(counters.backlog_bytes as f64));
        let flows = self.plan.isp.map_or(FLOWS, |(_, busy)| busy);
        let measured = self.hosts.download(flows, self.plan.span, meter, Some(&mut sample))?;
        if let Some((isp, busy)) = self.plan.isp {
            let planned = Rate::from_bps(1e6 * f64::from(busy * isp.mbit[0]));
            let goodput = Rate::from_bps(measured.goodput_bps);
            ensure!(goodput < planned * MOST_OF_PLANS, "plans of {planned} let {goodput} pass");
        }
        if self.control == Control::Stamped {
            let stamped =
                rig::links(&self.chain.sender)?.first().map(|link| link.packets["stamped"]);
            ensure!(stamped > Some(100), "the downloads did not use RCP");
        }
        Ok((measured, self.plan.rate.time_for(quantile(&backlogs, 0.5)).as_secs_f64()))
    }
}

/// Gives the client an ISP's addresses, and has the home hold those to their plans.
fn serve(
    isp: Isp,
    control: Control,
    (server, chain): (&Namespace, &Chain),
) -> Result<Option<Process>> {
    let (all, home) = (isp::PREFIX, &chain.router);
    chain.receiver.batch("ip", &format!("route add local {all} dev lo"))?;
    home.batch("ip", &format!("route add {all} via {}", RECEIVER[0]))?;
    server.batch("ip", &format!("route add {all} via 198.18.3.2 src {SERVER}"))?;
    if control == Control::Steered {
        return isp.router(home, "in", tempfile::tempdir()?.path()).map(Some);
    }
    let leaf = if control == Control::Cake { "cake diffserv4" } else { "pfifo limit 50" };
    isp.shape(home, "out", true, leaf)?;
    isp.shape(home, "in", false, leaf).map(|()| None)
}

/// Puts the server behind the provider. All of the delay is on the way back, where packets are small.
fn connect(server: &Namespace, provider: &Namespace, rtt: Duration) -> Result<DelayLine> {
    for namespace in [server, provider] {
        for device in ["all", "default"] {
            namespace.sysctl(&format!("ipv4/conf/{device}/rp_filter"), "0")?;
        }
    }
    provider.sysctl("ipv4/ip_forward", "1")?;
    let delay = DelayLine::start(provider, server, vec![rtt])?;
    provider.batch(
        "ip",
        &format!(
            "link add in up type veth peer name out netns {}\n\
             address add 198.18.3.2/24 dev in\n\
             link set {DELAY_DEVICE} up\n\
             route add {SERVER} dev {DELAY_DEVICE}",
            server.path()
        ),
    )?;
    server.batch(
        "ip",
        &format!(
            "link set out up\n\
             link set {DELAY_DEVICE} up\n\
             address add 198.18.3.1/24 dev out\n\
             address add {SERVER} dev lo\n\
             route add {} via 198.18.3.2 src {SERVER}",
            RECEIVER[0]
        ),
    )?;
    Ok(delay)
}
