//! One TCP download through a router in a namespace, with and without RCP.

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::{
    download::{Hosts, Span},
    figure::Figure,
    meter::Meter,
    rig::{self, Run},
};
use crate::{Chain, Process, RECEIVER, Table};

const SPAN: Span = Span { settling: 3, measured: 9 };

/// One way to download.
struct Plan {
    name: &'static str,
    /// Without one there is no RCP router. Above 34 Gbit/s a socket is not paced.
    router_rate: Option<&'static str>,
    hosts_have_rcp: bool,
    is_shaped: bool,
}

const CASES: [Plan; 6] = [
    Plan { name: "CUBIC", router_rate: None, hosts_have_rcp: false, is_shaped: false },
    Plan {
        name: "CUBIC through an RCP router",
        router_rate: Some("400gbit"),
        hosts_have_rcp: false,
        is_shaped: false,
    },
    Plan {
        name: "RCP, unpaced",
        router_rate: Some("400gbit"),
        hosts_have_rcp: true,
        is_shaped: false,
    },
    Plan { name: "CUBIC at 1 Gbit/s", router_rate: None, hosts_have_rcp: false, is_shaped: true },
    Plan {
        name: "RCP at 1 Gbit/s",
        router_rate: Some("1gbit"),
        hosts_have_rcp: true,
        is_shaped: true,
    },
    Plan {
        name: "RCP, paced for 30 Gbit/s",
        router_rate: Some("30gbit"),
        hosts_have_rcp: true,
        is_shaped: false,
    },
];

#[derive(Serialize)]
pub struct Case {
    name: &'static str,
    goodput_bps: Figure,
    /// Of the whole machine: both hosts and the router.
    cpu_ns_per_byte: Figure,
}

struct Setup {
    hosts: Hosts,
    _router: Option<Process>,
    chain: Chain,
    has_rcp: bool,
}

pub fn measure(run: &mut Run) -> Result<Vec<Case>> {
    let meter = Meter::new()?;
    // Each set-up lasts only for its turn, or the others' routers would count as its CPU time.
    let rounds = run.take_turns(("TCP", 12), &CASES, |plan| {
        Setup::new(plan.router_rate, plan.hosts_have_rcp, plan.is_shaped)?.download(&meter)
    })?;
    let (goodputs, costs): (Vec<Vec<_>>, Vec<Vec<_>>) =
        rounds.into_iter().map(|rounds| rounds.into_iter().unzip()).unzip();
    run.ratios.insert("tcp_rcp_to_plain", Figure::ratio(&goodputs[2], &goodputs[0]));
    run.ratios.insert("tcp_cpu_rcp_to_plain", Figure::ratio(&costs[4], &costs[3]));
    let case = |at: usize| Case {
        name: CASES[at].name,
        goodput_bps: Figure::of(&goodputs[at]),
        cpu_ns_per_byte: Figure::of(&costs[at]),
    };
    Ok((0..CASES.len()).map(case).collect())
}

impl Setup {
    /// The server is at the chain's receiver, so the data leaves the router by `in`.
    fn new(rate: Option<&str>, has_rcp: bool, is_shaped: bool) -> Result<Self> {
        let chain = Chain::new()?;
        if is_shaped {
            chain
                .router
                .batch("tc", "qdisc add dev in root tbf rate 1gbit burst 250000 limit 2000000")?;
        }
        let router = rate
            .map(|rate| rig::router(&chain.router, &format!("in={rate} out={rate}")))
            .transpose()?;
        let hosts = Hosts::start((&chain.receiver, RECEIVER[0].parse()?), &chain.sender, has_rcp)?;
        Ok(Self { hosts, _router: router, chain, has_rcp })
    }

    /// The goodput, and the CPU time per byte.
    fn download(&self, meter: &Meter) -> Result<(f64, f64)> {
        let measured = self.hosts.download(1, SPAN, Some(meter), None)?;
        if self.has_rcp {
            let stamped =
                rig::links(&self.chain.router)?.first().map(|link| link.packets["stamped"]);
            ensure!(stamped > Some(100), "the download did not use RCP");
        }
        Ok((measured.goodput_bps, measured.cpu_ns_per_byte().context("no CPU time was measured")?))
    }
}

pub fn table(cases: &[Case]) -> Table {
    let rows = cases.iter().map(|case| {
        [
            case.name.to_owned(),
            format!("{:.2}", case.goodput_bps.times(1e-9)),
            format!("{:.2}", case.cpu_ns_per_byte),
        ]
    });
    Table::new(["TCP", "Gbit/s", "CPU ns per byte"], rows)
}
