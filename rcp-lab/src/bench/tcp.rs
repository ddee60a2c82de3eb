//! One TCP download through a router in a namespace, with and without RCP.

use std::{
    env,
    process::Command,
    thread,
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use anyhow::{Context, Result, ensure};
use procfs::{CurrentSI, KernelStats};
use serde::Serialize;

use super::{
    figure::Figure,
    rig::{self, Run},
};
use crate::{Chain, Namespace, Process, RECEIVER, Table};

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
    _daemons: (Option<Process>, Process),
    chain: Chain,
    has_rcp: bool,
}

pub fn measure(run: &mut Run) -> Result<Vec<Case>> {
    let setups =
        CASES.map(|plan| Setup::new(plan.router_rate, plan.hosts_have_rcp, plan.is_shaped));
    let setups = setups.into_iter().collect::<Result<Vec<_>>>()?;
    let rounds = run.take_turns(("TCP", 12), &setups, Setup::download)?;
    for setup in setups.iter().filter(|setup| setup.has_rcp) {
        let stamped = rig::links(&setup.chain.router)?.first().map(|link| link.packets["stamped"]);
        ensure!(stamped > Some(100), "the download did not use RCP");
    }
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
        let mut serve = host(&chain.receiver, has_rcp, "serve --congestion cubic")?;
        let server = rig::daemon("a server", &mut serve, "listening")?;
        Ok(Self { _daemons: (router, server), chain, has_rcp })
    }

    /// The goodput, and the CPU time per byte.
    fn download(&self) -> Result<(f64, f64)> {
        // It waits for its start, so that the cost of loading its programs stays out.
        let start = SystemTime::now() + Duration::from_millis(600);
        let at = start.duration_since(UNIX_EPOCH)?.as_secs_f64();
        let args = format!("fetch {} --time 1 --start-at {at} --json", RECEIVER[0]);
        let mut fetch =
            Process::spawn("a download", &mut host(&self.chain.sender, self.has_rcp, &args)?)?;
        let wait = |millis| thread::sleep(Duration::from_millis(millis));
        wait(700);
        let (before, since) = (unused_seconds()?, Instant::now());
        wait(800);
        let (after, elapsed) = (unused_seconds()?, since.elapsed().as_secs_f64());
        while !fetch.has_finished()? {
            wait(10);
        }
        let result: serde_json::Value = serde_json::from_str(&fetch.stdout()?)?;
        let goodput = result["goodput_bps"].as_f64().context("a download has no goodput")?;
        let busy_cores = after.1 - (after.0 - before.0) / elapsed;
        Ok((goodput, busy_cores * 8e9 / goodput))
    }
}

fn host(namespace: &Namespace, has_rcp: bool, args: &str) -> Result<Command> {
    if !has_rcp {
        return rig::rcp_ctl(namespace, args);
    }
    let mut command = rig::rcp_ctl(namespace, "exec --")?;
    command.arg(env::current_exe()?).args(args.split(' '));
    Ok(command)
}

/// The time that all CPUs have been idle, which the kernel measures where it only samples the rest,
/// and their number.
fn unused_seconds() -> Result<(f64, f64)> {
    let stats = KernelStats::current()?;
    let millis = stats.total.idle_ms() + stats.total.iowait_ms().unwrap_or(0);
    Ok((millis as f64 / 1e3, stats.cpu_time.len() as f64))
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
