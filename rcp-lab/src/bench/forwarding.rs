//! Packets a second through a router in a namespace: the bare kernel, the kernel with RCP, and XDP.
//!
//! One core does all the work, from the generator to the sink that drops a packet. So a router's own time is
//! the time per packet, less that of packets which go straight to the same sink.
//!
//! Packets come in two ways. Singly, over a plain veth, each arrives as the kernel's own `sk_buff`, which
//! XDP has to copy and the kernel does not have to build. As from a NIC, they arrive as bare buffers, 64
//! to a poll.

use std::{net::Ipv4Addr, time::Instant};

use anyhow::{Result, bail};
use rcp_daemon::datapath::Attachment;
use serde::Serialize;

use self::{Feed::*, Router::*};
use super::{
    figure::{Figure, by_case, less},
    packets::{header, tcp_options},
    rig::{self, Run, on_one_cpu},
    wiring::{ROUTER, arrivals, attach, dead_end, plain},
};
use crate::{
    Chain, Process, RECEIVER, SENDER, Table, frames,
    generator::{BATCH, Generator},
    stats::midmean,
};

/// In a round the cases take so many turns, of so many batches. The first few find the caches cold.
const TURNS: usize = 10;
const BATCHES: usize = 10;
const WARMING_BATCHES: usize = 2;
/// A veth drops some packets when the kernel puts its polling off. Such a round is tried again.
const TRIES: usize = 10;
const PAYLOAD_BYTES: usize = 16;

#[derive(Serialize)]
pub struct Case {
    generator: &'static str,
    router: &'static str,
    sink: &'static str,
    packets_per_second: Figure,
    ns: Figure,
    /// Without the generator's and the sink's.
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
    /// The case that has only its generator and its sink.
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
        CASES.iter().map(Setup::new).collect::<Result<_>>()?;
    let rounds = on_one_cpu(|| run.take_turns(("forwarding", 1), &[()], |()| round(&setups)))?;
    let times = by_case(&rounds.concat());

    let place = |feed, router| {
        CASES.iter().position(|case| (case.feed, case.router) == (feed, router)).unwrap_or(0)
    };
    let all = |feed, router| &times[place(feed, router)];
    let own =
        |feed, router| less(all(feed, router), all(feed, CASES[place(feed, router)].baseline));
    for (end_to_end, alone, feed, over, under) in [
        ("kernel_rcp_to_bare", "router_rcp_to_bare", Singly, Bare, Rcp),
        ("kernel_empty_to_bare", "router_empty_to_bare", Singly, Bare, EmptyTc),
        ("kernel_rcp_to_empty", "router_rcp_to_empty", Singly, EmptyTc, Rcp),
        ("kernel_rcp_to_bare_from_nic", "router_rcp_to_bare_from_nic", AsFromNic, Bare, Rcp),
        ("xdp_forward_speedup_end_to_end", "xdp_forward_speedup", AsFromNic, Bare, Xdp),
    ] {
        run.ratios.insert(end_to_end, Figure::ratio(all(feed, over), all(feed, under)));
        run.ratios.insert(alone, Figure::ratio(&own(feed, over), &own(feed, under)));
    }
    let case = |Plan { feed, router, baseline }| Case {
        generator: if feed == Singly { "singly" } else { "as from a NIC" },
        sink: if baseline == XdpDrop { "XDP" } else { "kernel" },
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

/// The time of a packet in each set-up, in a round whose packets all took the way that it is named for.
fn round(setups: &[Setup]) -> Result<Vec<f64>> {
    const SENT: u64 = (TURNS * (WARMING_BATCHES + BATCHES) * BATCH) as u64;
    let counts = || setups.iter().map(Setup::counts).collect::<Result<Vec<_>>>();
    let (mut times, mut short) = (vec![None; setups.len()], ("", 0));
    for _ in 0..TRIES {
        let before = counts()?;
        let turns = (0..TURNS).map(|_| setups.iter().map(Setup::time).collect());
        let turns = by_case(&turns.collect::<Result<Vec<Vec<_>>>>()?);
        for (at, after) in counts()?.into_iter().enumerate() {
            let counted = after.into_iter().zip(&before[at]);
            let mut counted = counted.map(|((what, after), (_, before))| (what, after - before));
            match counted.find(|&(_, count)| count < SENT) {
                None => times[at] = Some(midmean(&turns[at])),
                Some(count) => short = count,
            }
        }
        if let Some(times) = times.iter().copied().collect() {
            return Ok(times);
        }
    }
    bail!("only {} of a round's packets {}: is the machine busy?", short.1, short.0)
}

impl Setup {
    fn new(&Plan { feed, router, baseline }: &Plan) -> Result<(Self, Running)> {
        let chain = dead_end(router != KernelDrop)?;
        let mut programs = Vec::from_iter(match router {
            XdpDrop => Some(attach(&chain.router, "in", "drop_xdp")?),
            Xdp => None,
            EmptyTc => Some(attach(&chain.router, "out", "empty_tc")?),
            // A veth takes bare buffers only if it polls, and only a program makes it poll without GRO.
            _ if feed == AsFromNic => Some(attach(&chain.router, "in", "empty_xdp")?),
            _ => None,
        });
        if baseline == XdpDrop && router != XdpDrop {
            programs.push(attach(&chain.receiver, "in", "drop_xdp")?);
        }
        plain(&chain.router, "in")?;
        let exit = plain(&chain.sender, "out")?;
        let daemon = match router {
            Rcp => Some(rig::aside(|| rig::router(&chain.router, "in=100gbit out=100gbit"))?),
            Xdp => Some(rig::aside(|| {
                rig::router(&chain.router, "in=100gbit out=100gbit --xdp-forward --force")
            })?),
            _ => None,
        };
        let ends = (SENDER[0].parse::<Ipv4Addr>()?.into(), RECEIVER[0].parse::<Ipv4Addr>()?.into());
        let payload = vec![0; PAYLOAD_BYTES * if feed == Singly { 1 } else { BATCH }];
        let mut frame = frames::tcp_between(ROUTER, ends, &tcp_options(&header()), &payload)?;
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

    /// The time of a packet in one turn.
    fn time(&self) -> Result<f64> {
        self.send(WARMING_BATCHES)?;
        let start = Instant::now();
        self.send(BATCHES)?;
        Ok(start.elapsed().as_nanos() as f64 / (BATCHES * BATCH) as f64)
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
        let mut counts = vec![("arrived", arrivals(end, "in")?)];
        if matches!(self.router, Rcp | Xdp) {
            let links = rig::links(&self.chain.router)?;
            counts.extend(links.last().map(|out| ("were stamped", out.packets["stamped"])));
            let routed = links.first().and_then(|link| link.routes.get("forwarded"));
            counts.extend(routed.map(|&count| ("were routed by XDP", count)));
        }
        Ok(counts)
    }
}

pub fn table(cases: &[Case]) -> Table {
    let rows = cases.iter().map(|case| {
        [
            case.router.to_owned(),
            case.generator.to_owned(),
            case.sink.to_owned(),
            format!("{:.3}", case.packets_per_second.times(1e-6)),
            format!("{:.0}", case.ns),
            format!("{:.0}", case.router_ns),
        ]
    });
    Table::new(["router", "packets", "sink", "Mpps", "ns per packet", "the router alone"], rows)
}
