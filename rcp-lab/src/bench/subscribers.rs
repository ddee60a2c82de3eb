//! The real router's time and memory with an ISP's subscribers.

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use nix::{time::clock_getcpuclockid, unistd::Pid};
use serde::Serialize;

use super::{
    figure::{Figure, by_case},
    isp::{self, Isp},
    rig::{self, Run},
    steering::{Batch, Protocol, Traffic},
    wiring::dead_end,
};
use crate::{Namespace, Process, Table, generator::Generator};

const SUBSCRIBERS: [u32; 2] = [10_000, 100_000];
const BUSY: u16 = 1000;
const CHANGES: u32 = 100;
/// Each busy subscriber has a segment and its acknowledgement this often, which is also their round trip.
const TURN: Duration = Duration::from_millis(20);
const BUSY_TIME: Duration = Duration::from_secs(2);
const INTERFACES: usize = 100;

#[derive(Serialize)]
pub struct Case {
    subscribers: u32,
    start_s: Figure,
    reload_s: Figure,
    /// Of one core.
    cpu_share: Figure,
    max_flows: u64,
    /// The process's peak, and the kernel's maps.
    memory_bytes: Figure,
}

pub fn measure(run: &mut Run) -> Result<Vec<Case>> {
    let sizes = &SUBSCRIBERS[..if crate::is_emulated() { 1 } else { SUBSCRIBERS.len() }];
    let all = run.take_turns(("subscribers", 20), sizes, |&subscribers| {
        round(Isp { subscribers, ..Isp::USUAL })
    })?;
    let all: Vec<_> = all.iter().map(|rounds| by_case(rounds)).collect();
    if let [few, many] = &all[..] {
        for (key, at) in
            [("start_many_to_few", 0), ("reload_many_to_few", 1), ("memory_many_to_few", 4)]
        {
            run.ratios.insert(key, Figure::ratio(&many[at], &few[at]));
        }
    }
    let case = |(&subscribers, figures): (&u32, &Vec<Vec<f64>>)| Case {
        subscribers,
        start_s: Figure::of(&figures[0]),
        reload_s: Figure::of(&figures[1]),
        cpu_share: Figure::of(&figures[2]),
        max_flows: figures[3][0] as u64,
        memory_bytes: Figure::of(&figures[4]),
    };
    Ok(sizes.iter().zip(&all).map(case).collect())
}

/// The figures of a [`Case`], in its order.
fn round(isp: Isp) -> Result<Vec<f64>> {
    let (chain, folder) = (dead_end(true)?, tempfile::tempdir()?);
    let start = Instant::now();
    let router = isp.router(&chain.router, "out", folder.path())?;
    let status = serde_json::to_value(rig::links(&chain.router)?)?;
    let start_s = start.elapsed().as_secs_f64();

    let generators =
        [Generator::open(&chain.sender, "out")?, Generator::open(&chain.receiver, "in")?];
    let mut traffic =
        Traffic::new(Protocol::Tcp, BUSY, 0, None)?.of_subscribers(BUSY.into()).in_full_frames();
    let send = |batches: Vec<Batch>| {
        for way in [0, 1] {
            let own = batches.iter().filter(|batch| batch.way as usize != way);
            own.into_iter()
                .try_for_each(|batch| generators[batch.way as usize].send_each(&batch.frames))?;
        }
        anyhow::Ok(())
    };
    traffic.handshakes()?.into_iter().try_for_each(|batch| send(vec![batch]))?;
    let mut keep_busy = |time: Duration| {
        let start = Instant::now();
        for turn in 1..=time.div_duration_f64(TURN) as u32 {
            send(traffic.next(BUSY.into())?)?;
            thread::sleep((TURN * turn).saturating_sub(start.elapsed()));
        }
        anyhow::Ok(start.elapsed())
    };
    keep_busy(BUSY_TIME / 2)?;
    let before = cpu_time(&router)?;
    let elapsed = keep_busy(BUSY_TIME)?;
    let cpu_share = (cpu_time(&router)? - before).div_duration_f64(elapsed);

    fs::write(folder.path().join(isp::DEVICES), isp.devices(CHANGES))?;
    let start = Instant::now();
    let reload = rig::rcp_ctl(&chain.router, "set --reload")?.output()?;
    ensure!(
        reload.status.success(),
        "a reload has failed: {}",
        crate::advice::complaint(&reload.stderr)
    );
    let (reload_s, memory_bytes) = (start.elapsed().as_secs_f64(), memory_bytes(&router)?);
    let max_flows = status[0]["steering"]["max_flows"].as_f64().unwrap_or(0.0);
    Ok(vec![start_s, reload_s, cpu_share, max_flows, memory_bytes as f64])
}

fn cpu_time(process: &Process) -> Result<Duration> {
    Ok(clock_getcpuclockid(Pid::from_raw(process.id().cast_signed()))?.now()?.into())
}

/// Its peak. That has the kernel's large maps, which are mapped whole.
fn memory_bytes(process: &Process) -> Result<u64> {
    let status = procfs::process::Process::new(process.id().cast_signed())?.status()?;
    Ok(1024 * status.vmhwm.unwrap_or(0))
}

/// The CPU time in which a router starts to steer both directions of many interfaces.
pub fn start_of_interfaces(run: &Run) -> Result<Figure> {
    let rounds = run.take_turns(("interfaces", 20), &[()], |()| {
        let namespace = Namespace::new()?;
        let pair = |at| {
            format!("link add link{at} up type veth peer name peer{at}\nlink set peer{at} up\n")
        };
        namespace.batch("ip", &(0..INTERFACES).map(pair).collect::<String>())?;
        let router = rig::router(&namespace, "link*=1gbit --ingress link*=1gbit --steer")?;
        ensure!(rig::links(&namespace)?.len() == 2 * INTERFACES, "not every link was attached");
        Ok(cpu_time(&router)?.as_secs_f64())
    })?;
    Ok(Figure::of(&rounds[0]))
}

pub fn table(cases: &[Case]) -> Table {
    let rows = cases.iter().map(|case| {
        [
            case.subscribers.to_string(),
            format!("{:.2}", case.start_s),
            format!("{:.3}", case.reload_s),
            format!("{:.1}", case.cpu_share.times(100.0)),
            case.max_flows.to_string(),
            format!("{:.0}", case.memory_bytes.times(1e-6)),
        ]
    });
    let header = [
        "subscribers",
        "s to start",
        "s to reload 100 changes",
        "% of a core, 1,000 busy",
        "room for flows",
        "peak MB",
    ];
    Table::new(header, rows)
}
