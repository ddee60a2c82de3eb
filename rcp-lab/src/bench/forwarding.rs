//! Packets a second through a router in a namespace: the bare kernel, the kernel with RCP, and XDP.
//!
//! One core does all the work, from the generator to where a packet is dropped. So a router's cost is
//! the time per packet, less that of packets which are dropped as they reach it.
//!
//! Packets come in two ways. Singly, over a plain veth, each arrives as the kernel's own `sk_buff`, which
//! XDP has to copy and the kernel does not have to build. As from a NIC, they arrive as bare buffers, 64
//! to a poll.

use std::{fs, net::Ipv4Addr, time::Instant};

use anyhow::{Context, Result, bail};
use rcp_daemon::{
    datapath::{Attachment, Datapath, Options, XdpOptions},
    interfaces::{Drivers, Interface},
};
use rcp_laws::Hook;
use serde::Serialize;

use self::{Feed::*, Router::*};
use super::{
    figure::{Figure, less},
    programs::{header, tcp_options},
    rig::{self, Run, on_one_cpu},
};
use crate::{
    Chain, Namespace, Process, RECEIVER, SENDER, Table, frames,
    generator::{BATCH, Generator},
};

const BATCHES: usize = 100;
const WARMING_BATCHES: usize = 10;
const PAYLOAD_BYTES: usize = 16;
/// No interface has it, so the kernel drops such a frame at its first look.
const NOBODY: [u8; 6] = [2, 0, 0, 0, 0, 9];

#[derive(Serialize)]
pub struct Case {
    generator: &'static str,
    router: &'static str,
    packets_per_second: Figure,
    ns: Figure,
    /// Without the generator's.
    router_ns: Figure,
}

#[derive(Clone, Copy, PartialEq)]
enum Router {
    KernelDrop,
    XdpDrop,
    Bare,
    /// What the hook itself costs.
    EmptyTc,
    Rcp,
    Xdp,
}

#[derive(Clone, Copy, PartialEq)]
enum Feed {
    Singly,
    AsFromNic,
}

struct Plan {
    feed: Feed,
    router: Router,
    /// The case whose time is the generator's.
    baseline: Router,
}

const CASES: [Plan; 10] = [
    Plan { feed: Singly, router: KernelDrop, baseline: KernelDrop },
    Plan { feed: Singly, router: Bare, baseline: KernelDrop },
    Plan { feed: Singly, router: EmptyTc, baseline: KernelDrop },
    Plan { feed: Singly, router: Rcp, baseline: KernelDrop },
    Plan { feed: Singly, router: XdpDrop, baseline: XdpDrop },
    Plan { feed: Singly, router: Xdp, baseline: XdpDrop },
    Plan { feed: AsFromNic, router: XdpDrop, baseline: XdpDrop },
    Plan { feed: AsFromNic, router: Bare, baseline: XdpDrop },
    Plan { feed: AsFromNic, router: Rcp, baseline: XdpDrop },
    Plan { feed: AsFromNic, router: Xdp, baseline: XdpDrop },
];

struct Setup {
    feed: Feed,
    router: Router,
    generator: Generator,
    /// A packet, or a burst.
    frame: Vec<u8>,
    chain: Chain,
}

/// A set-up's programs, and its router.
type Running = (Vec<Attachment>, Option<Process>);

pub fn measure(run: &mut Run) -> Result<Vec<Case>> {
    let (setups, _running): (Vec<_>, Vec<_>) =
        CASES.iter().map(|plan| Setup::new(plan.feed, plan.router)).collect::<Result<_>>()?;
    let times = on_one_cpu(|| run.take_turns(("forwarding", 1), &setups, Setup::time))?;

    let place = |feed, router| {
        CASES.iter().position(|case| (case.feed, case.router) == (feed, router)).unwrap_or(0)
    };
    let all = |feed, router| &times[place(feed, router)];
    let own =
        |feed, router| less(all(feed, router), all(feed, CASES[place(feed, router)].baseline));
    run.ratios.extend([
        ("kernel_rcp_to_bare", Figure::ratio(all(Singly, Bare), all(Singly, Rcp))),
        ("kernel_empty_to_bare", Figure::ratio(all(Singly, Bare), all(Singly, EmptyTc))),
        ("kernel_rcp_to_bare_from_nic", Figure::ratio(all(AsFromNic, Bare), all(AsFromNic, Rcp))),
        ("xdp_forward_speedup", Figure::ratio(&own(AsFromNic, Bare), &own(AsFromNic, Xdp))),
    ]);
    let case = |Plan { feed, router, .. }| Case {
        generator: if feed == Singly { "singly" } else { "as from a NIC" },
        router: match router {
            KernelDrop => "none: the kernel drops",
            XdpDrop => "none: XDP drops",
            Bare => "kernel",
            EmptyTc => "kernel with an empty TC program",
            Rcp => "kernel with RCP",
            Xdp => "XDP with RCP",
        },
        packets_per_second: Figure::of(
            &all(feed, router).iter().map(|ns| 1e9 / ns).collect::<Vec<_>>(),
        ),
        ns: Figure::of(all(feed, router)),
        router_ns: Figure::of(&own(feed, router)),
    };
    Ok(CASES.map(case).into())
}

impl Setup {
    fn new(feed: Feed, router: Router) -> Result<(Self, Running)> {
        let chain = Chain::new()?;
        // A new namespace inherits the machine's filter, which would cost each packet a second lookup.
        for device in ["all", "in"] {
            chain.router.sysctl(&format!("ipv4/conf/{device}/rp_filter"), "0")?;
        }
        let nobody = NOBODY.map(|byte| format!("{byte:02x}")).join(":");
        chain.router.batch(
            "ip",
            &format!("neigh replace {} lladdr {nobody} dev out nud permanent", RECEIVER[0]),
        )?;
        let mut programs = Vec::from_iter(match router {
            XdpDrop => Some(attach(&chain.router, "in", "drop_xdp")?),
            Xdp => Some(attach(&chain.receiver, "in", "drop_xdp")?),
            EmptyTc => Some(attach(&chain.router, "out", "empty_tc")?),
            // A veth takes bare buffers only if it polls, and only a program makes it poll without GRO.
            _ if feed == AsFromNic => Some(attach(&chain.router, "in", "empty_xdp")?),
            _ => None,
        });
        let (entrance, exit) = (plain(&chain.router, "in")?, plain(&chain.sender, "out")?);
        let daemon = match router {
            Rcp => Some(rig::router(&chain.router, "in=100gbit out=100gbit")?),
            Xdp => {
                Some(rig::router(&chain.router, "in=100gbit out=100gbit --xdp-forward --force")?)
            }
            _ => None,
        };
        let next = entrance.address.filter(|_| router != KernelDrop).unwrap_or(NOBODY);
        let ends = (SENDER[0].parse::<Ipv4Addr>()?.into(), RECEIVER[0].parse::<Ipv4Addr>()?.into());
        let payload = vec![0; PAYLOAD_BYTES * if feed == Singly { 1 } else { BATCH }];
        let mut frame = frames::tcp_between(next, ends, &tcp_options(&header()), &payload)?;
        if feed == AsFromNic {
            chain
                .sender
                .batch("ip", "link add source up type veth peer name feeder\nlink set feeder up")?;
            programs.push(attach(&chain.sender, "feeder", "feed_xdp")?);
            plain(&chain.sender, "source")?;
            frame[11] = exit.index.try_into()?;
        }
        let generator =
            Generator::open(&chain.sender, if feed == Singly { "out" } else { "source" })?;
        Ok((Self { feed, router, generator, frame, chain }, (programs, daemon)))
    }

    /// The time of a packet, in a round whose packets all took the way that this is named for. A veth
    /// drops some when the kernel puts its polling off.
    fn time(&self) -> Result<f64> {
        const TRIES: usize = 10;
        const SENT: u64 = (BATCHES * BATCH) as u64;
        let mut short = ("", 0);
        for _ in 0..TRIES {
            let before = self.counts()?;
            // Reading the counters has cooled the caches.
            self.send(WARMING_BATCHES)?;
            let start = Instant::now();
            self.send(BATCHES)?;
            let elapsed = start.elapsed();
            let counted = self.counts()?.into_iter().zip(before);
            let mut counted = counted.map(|((what, after), (_, before))| (what, after - before));
            match counted.find(|&(_, count)| count < SENT + (WARMING_BATCHES * BATCH) as u64) {
                None => return Ok(elapsed.as_nanos() as f64 / SENT as f64),
                Some(count) => short = count,
            }
        }
        bail!("only {} of a round's packets {}: is the machine busy?", short.1, short.0)
    }

    fn send(&self, batches: usize) -> Result<()> {
        (0..batches).try_for_each(|_| match self.feed {
            Singly => self.generator.send_singly(&self.frame, BATCH),
            AsFromNic => self.generator.send_burst(&self.frame, BATCH * PAYLOAD_BYTES),
        })
    }

    /// What each packet must add to.
    fn counts(&self) -> Result<Vec<(&'static str, u64)>> {
        let is_baseline = matches!(self.router, KernelDrop | XdpDrop);
        let end = if is_baseline { &self.chain.router } else { &self.chain.receiver };
        let mut counts = vec![("arrived", arrivals(end)?)];
        if matches!(self.router, Rcp | Xdp) {
            let links = rig::links(&self.chain.router)?;
            counts.extend(links.last().map(|out| ("were stamped", out.packets["stamped"])));
            let routed = links.first().and_then(|link| link.routes.get("forwarded"));
            counts.extend(routed.map(|&count| ("were routed by XDP", count)));
        }
        Ok(counts)
    }
}

/// Puts one of the benchmark's own programs on an interface.
fn attach(namespace: &Namespace, interface: &str, program: &'static str) -> Result<Attachment> {
    let hook = if program.ends_with("_tc") { Hook::Tc } else { Hook::Xdp };
    let datapath = Datapath::load_program(Options::new(hook), program)?;
    namespace.enter(|| datapath.attach(&Interface::find(interface)?, &XdpOptions::default()))
}

/// An interface, on which from now on each packet is one frame, with any VLAN tag in it.
fn plain(namespace: &Namespace, name: &str) -> Result<Interface> {
    namespace.enter(|| {
        let interface = Interface::find(name)?;
        Drivers::turn_tso_and_gro_off(&interface)
            .map_err(anyhow::Error::from)
            .and_then(|()| Drivers::open()?.turn_vlan_offloads_off(&interface))
            .with_context(|| format!("cannot turn the offloads of {name} off"))?;
        Ok(interface)
    })
}

/// The packets that have come in by `in`.
fn arrivals(namespace: &Namespace) -> Result<u64> {
    let table = namespace.enter(|| Ok(fs::read_to_string("/proc/thread-self/net/dev")?))?;
    let counts = table.lines().find_map(|line| line.trim_start().strip_prefix("in:"));
    counts
        .and_then(|counts| counts.split_whitespace().nth(1)?.parse().ok())
        .context("cannot read an interface's counters")
}

pub fn table(cases: &[Case]) -> Table {
    let rows = cases.iter().map(|case| {
        [
            case.router.to_owned(),
            case.generator.to_owned(),
            format!("{:.3}", case.packets_per_second.times(1e-6)),
            format!("{:.0}", case.ns),
            format!("{:.0}", case.router_ns),
        ]
    });
    Table::new(["router", "packets", "Mpps", "ns per packet", "less the generator's"], rows)
}
