//! The routers that take the same packets in turn, and the proof that each has done its work.

use std::{fs, time::Instant};

use anyhow::{Context, Result, ensure};
use rcp_common::steer::{
    Count, Hold, Pace, Terms, Way,
    classes::{Lane, Tally},
};
use rcp_daemon::{
    classes::Tree,
    datapath::{
        self, Attachment, ClassMemory, Options, SteerAttachment, SteerOptions, SteerPrograms,
        XdpOptions,
    },
    interfaces::Interface,
};
use rcp_laws::{Hook, Rate, Settings, Tuning};

use super::traffic::{Batch, FIRST_PORT, Protocol};
use crate::{
    Chain, Namespace, advice,
    bench::{
        isp::Isp,
        stamper::Stamper,
        wiring::{arrivals, dead_end},
    },
    generator::Generator,
};

/// What the flows' shares add up to, in bytes per second. One core's generator sends less.
const TARGET: u64 = 100_000_000;
/// A table of the default size has no place for a few of 60,000 flows. At least this share must have one.
const HELD_SHARE: f64 = 0.97;
const CLASSES: usize = 100;
/// No generator reaches these caps, so each packet is charged to three and none waits.
pub const ISP: Isp = Isp { mbit: [100, 2000, 10_000], ..Isp::USUAL };

/// A chain that no packet passes turns conntrack on, so packets pay for no rule. The second chain goes once
/// the flows have shown that conntrack follows them.
const TRACKING: &str = "table ip bench { chain tracking { ct state new; }; \
    chain strict { type filter hook forward priority 0; ct state invalid drop; }; }";

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// It drops each packet at its first look, which leaves the generator's time.
    Dropping,
    Bare,
    Steering,
    /// It steers, and has the flows in capped classes.
    Classes,
    Conntrack,
    /// It steers, and has an ISP's plans.
    Plans,
    /// It has those plans as an htb tree each way.
    Htb,
}

impl Kind {
    pub const USUAL: [Self; 5] =
        [Self::Dropping, Self::Bare, Self::Steering, Self::Classes, Self::Conntrack];
    pub const OF_ISP: [Self; 5] =
        [Self::Dropping, Self::Bare, Self::Steering, Self::Plans, Self::Htb];
}

pub struct Router {
    pub kind: Kind,
    /// For each core, the generators of both ways.
    generators: Vec<[Generator; 2]>,
    programs: Option<(Vec<Attachment>, SteerAttachment)>,
    chain: Chain,
}

impl Router {
    /// One for so many `flows` on each of so many `cores`.
    pub fn new(kind: Kind, flows: u16, cores: usize) -> Result<Self> {
        let chain = dead_end(kind != Kind::Dropping)?;
        if kind == Kind::Conntrack {
            nft(&chain.router, TRACKING)?;
            // A NIC has checked the checksums.
            chain.router.sysctl("netfilter/nf_conntrack_checksum", "0")?;
            chain.router.sysctl("netfilter/nf_conntrack_tcp_loose", "0")?;
        }
        let programs = match kind {
            Kind::Steering => Some(steer(&chain.router, flows, None)?),
            Kind::Classes => Some(steer(&chain.router, flows, Some(&classes(flows, cores)?))?),
            Kind::Plans => Some(steer(&chain.router, flows, Some(&Tree::of(ISP.plans()?)))?),
            _ => None,
        };
        for (device, is_down) in
            [("in", true), ("out", false)].into_iter().filter(|_| kind == Kind::Htb)
        {
            ISP.shape(&chain.router, device, is_down, "")?;
        }
        let open = |_| {
            Ok([Generator::open(&chain.sender, "out")?, Generator::open(&chain.receiver, "in")?])
        };
        Ok(Self { kind, generators: (0..cores).map(open).collect::<Result<_>>()?, programs, chain })
    }

    /// Sends these packets from a core, and returns the time of each.
    pub fn time(&self, core: usize, batches: &[Batch]) -> Result<f64> {
        let start = Instant::now();
        for Batch { way, frames } in batches {
            self.generators[core][*way as usize].send_each(frames)?;
        }
        let packets: usize = batches.iter().map(|batch| batch.frames.len()).sum();
        Ok(start.elapsed().as_nanos() as f64 / packets as f64)
    }

    /// Ends the check of each packet's state that conntrack's first packets get.
    pub fn relax(&self) -> Result<()> {
        match self.kind {
            Kind::Conntrack => nft(&self.chain.router, "delete chain ip bench strict"),
            _ => Ok(()),
        }
    }

    /// Fails unless all the `sent` packets have passed, and the `turns` of so many `flows` were followed.
    pub fn prove(&self, protocol: Protocol, flows: u16, (sent, turns): (u64, u64)) -> Result<()> {
        let Chain { sender, router, receiver } = &self.chain;
        let arrived = match self.kind {
            Kind::Dropping => arrivals(router, "in")? + arrivals(router, "out")?,
            _ => arrivals(sender, "out")? + arrivals(receiver, "in")?,
        };
        ensure!(arrived >= sent, "only {arrived} of {sent} packets passed a router");
        if self.kind == Kind::Conntrack {
            let count = || Ok(fs::read_to_string("/proc/sys/net/netfilter/nf_conntrack_count")?);
            let tracked: u64 = router.enter(count)?.trim().parse()?;
            ensure!(tracked >= flows.into(), "conntrack follows only {tracked} of {flows} flows");
        }
        if self.kind == Kind::Htb {
            let tree = router.command("tc").args(["-s", "qdisc", "show"]).output()?.stdout;
            let tree = String::from_utf8_lossy(&tree);
            let passed = tree
                .split("direct_packets_stat ")
                .skip(1)
                .filter_map(|rest| rest.split(' ').next()?.parse::<u64>().ok());
            let unshaped: u64 = passed.sum();
            ensure!(
                (unshaped as f64) < (1.0 - HELD_SHARE) * sent as f64,
                "{unshaped} of {sent} packets found no leaf"
            );
        }
        if let Some((_, steering)) = &self.programs {
            let path = steering.memory.path(Way::In);
            let held = match protocol {
                Protocol::Tcp => {
                    path.held(Hold::Window).min(path.totals().get(Count::LoweredWindows))
                }
                Protocol::Udp => path.held(Hold::NotTcp),
            };
            ensure!(
                held as f64 >= HELD_SHARE * turns as f64,
                "steering held only {held} of {turns} packets"
            );
            if let Some(memory) = steering.classes() {
                let bytes = |lane: &Lane| lane.tallies()[Tally::Bytes as usize] as f64;
                let is_classed = |lane: &&Lane| lane.capped.get() != 0;
                let all: f64 = lanes(memory).map(bytes).sum();
                let classed: f64 = lanes(memory).filter(is_classed).map(bytes).sum();
                ensure!(classed > HELD_SHARE * all, "classes took only {classed} of {all} bytes");
            }
        }
        Ok(())
    }
}

/// Classes that divide the ports of so many `flows` on each of so many `cores`. No flow reaches their caps.
fn classes(flows: u16, cores: usize) -> Result<Tree> {
    let ports = (usize::from(flows) * cores).div_ceil(CLASSES);
    let class = |at| {
        let first = usize::from(FIRST_PORT) + at * ports;
        let last = first + ports - 1;
        format!(
            "[[class]]\nname = '{at}'\nports = '{first}-{last}'\nmax_down = '10gbit'\nmax_up = '10gbit'\n"
        )
    };
    Tree::parse(&(0..CLASSES).map(class).collect::<String>())
}

/// Attaches all that `router out=RATE --ingress out=RATE --steer` does. The terms are those of a full link, and
/// stay: a controller would find the link idle between its turns, and spare the packets some work.
fn steer(
    router: &Namespace,
    flows: u16,
    classes: Option<&Tree>,
) -> Result<(Vec<Attachment>, SteerAttachment)> {
    let options = Options::new(Hook::Tc);
    let max_flows =
        Settings::new(Rate::from_bps(8.0 * TARGET as f64), Tuning::default())?.extra.max_flows();
    let steer_options = SteerOptions::new(max_flows, &options);
    let steering = match classes {
        Some(tree) => SteerPrograms::load_with_classes(datapath::OBJECT, steer_options, tree)?,
        None => SteerPrograms::load(steer_options)?,
    };
    for lane in steering.classes().into_iter().flat_map(lanes) {
        Pace::of(TARGET).store(&lane.stamped_rate);
        Pace::of(TARGET / u64::from(flows)).store(&lane.rate);
        lane.state.set(Lane::AWAKE);
    }
    for terms in Way::BOTH.map(|way| steering.memory().steering().terms(way)) {
        Pace::of(TARGET).store(&terms.target);
        Pace::of(TARGET).store(&terms.stamped_rate);
        Pace::of(TARGET / u64::from(flows)).store(&terms.rate);
        terms.max_weight.set(u32::MAX.into());
        terms.state.set(Terms::FULL | Terms::METERS | Terms::TAKES_STEPS | Terms::BUSY);
        terms.expires.set(u64::MAX);
    }
    let links = Way::BOTH.map(|way| Stamper::load(datapath::OBJECT, options, way));
    router.enter(|| {
        let interface = Interface::find("out")?;
        let steering = steering.attach(&interface)?;
        let attach =
            |link: Result<Stamper>| link?.datapath.attach(&interface, &XdpOptions::default());
        Ok((links.into_iter().map(attach).collect::<Result<_>>()?, steering))
    })
}

fn lanes(memory: &ClassMemory) -> impl Iterator<Item = &Lane> {
    memory.view().classes.iter().flat_map(|class| Way::BOTH.map(|way| class.lane(way)))
}

fn nft(namespace: &Namespace, rules: &str) -> Result<()> {
    let output = namespace.command("nft").arg(rules).output();
    let output = output.context("cannot run `nft` (Debian's package is nftables)")?;
    ensure!(output.status.success(), "`nft` said: {}", advice::complaint(&output.stderr));
    Ok(())
}
