//! Whether the cost per packet grows with the cores or the flows that share a link.

use std::{
    sync::{
        Barrier,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use anyhow::{Result, anyhow, ensure};
use rcp_common::{Flags, Header, LinkState, Outcome, RateCode, RttCode};
use rcp_laws::Hook;
use serde::Serialize;

use super::{
    figure::Figure,
    packets::{STEPS, flagged, header, tcp_options},
    rig::{Run, cpus, on_one_cpu, stay_on},
    stamper::{Stamper, time},
};
use crate::{
    Table,
    frames::{self, Ip},
    stats::midmean,
};

/// Runs of a program that the kernel times together.
const REPEAT: u32 = 100_000;
const FLOWS: [usize; 3] = [1, 1000, 100_000];
/// Where an IPv4 frame has its source address.
const SOURCE_ADDRESS_AT: usize = 26;
const SOURCE_PORT_AT: usize = 34;

#[derive(Serialize)]
pub struct Cores {
    cores: usize,
    packets_per_second: Figure,
    speedup: Figure,
    /// What the machine itself gives: the same, with a link for each core.
    speedup_apart: Figure,
}

#[derive(Serialize)]
pub struct Flows {
    flows: usize,
    ns: Figure,
}

#[derive(Serialize)]
pub struct Steps {
    packet: &'static str,
    cores: usize,
    /// On each core.
    ns: Figure,
}

/// Times the first of these `links` while the others run the same frame without a pause, each on a CPU of its
/// own. The program is TC's, because a test run of XDP starts by waiting for every other.
fn time_among(links: &[&Stamper], frame: &[u8], repeat: u32) -> Result<f64> {
    let (cpus, started, done) = (cpus()?, Barrier::new(links.len()), AtomicBool::new(false));
    let work = |index: usize| {
        let program = stay_on(cpus[index]).and(links[index].program());
        links[index].renew();
        started.wait();
        let program = program?;
        while index > 0 && !done.load(Relaxed) {
            time(program, frame, repeat)?;
        }
        time(program, frame, repeat).and(time(program, frame, 3 * repeat))
    };
    let time = thread::scope(|scope| {
        let threads: Vec<_> =
            (0..links.len()).map(|index| scope.spawn(move || work(index))).collect();
        let timed = threads.into_iter().next().and_then(|first| first.join().ok());
        done.store(true, Relaxed);
        timed.ok_or_else(|| anyhow!("a thread of the benchmark failed"))?
    })?;
    let totals = links[0].totals();
    ensure!(
        totals.count(Outcome::Stamped) == totals.packets.iter().sum::<u64>(),
        "not every packet was stamped"
    );
    Ok(time)
}

/// Requests, joins and releases through one link, on one core and on two at once.
pub fn steps(run: &Run) -> Result<Vec<Steps>> {
    let (link, most) = (Stamper::new(Hook::Tc)?, cpus()?.len().min(2));
    let cases: Vec<_> =
        STEPS.iter().flat_map(|&step| (1..=most).map(move |cores| (step, cores))).collect();
    let times = run.take_turns(("steps", 2), &cases, |&((_, flags), cores)| {
        time_among(&vec![&link; cores], &flagged(flags)?, REPEAT / 10)
    })?;
    let steps = link.totals().steps;
    ensure!(
        steps.limited_requests == 0
            && [steps.requests, steps.joined, steps.released].iter().all(|&one| one > 0),
        "not every request, join and release was taken in"
    );
    let row = |(((packet, _), cores), times): (((_, _), _), Vec<f64>)| Steps {
        packet,
        cores,
        ns: Figure::of(&times),
    };
    Ok(cases.into_iter().zip(times).map(row).collect())
}

/// Ordinary packets on more and more cores.
pub fn cores(run: &mut Run) -> Result<Vec<Cores>> {
    let links = cpus()?.iter().map(|_| Stamper::new(Hook::Tc)).collect::<Result<Vec<_>>>()?;
    let frame = flagged(Flags::default())?;
    let counts: Vec<_> =
        (0..).map(|power| 1 << power).take_while(|&count| count <= links.len()).collect();
    let cases: Vec<_> = counts.iter().flat_map(|&count| [(count, true), (count, false)]).collect();
    let rates = run.take_turns(("cores", 1), &cases, |&(count, shared)| {
        let links: Vec<_> =
            (0..count).map(|index| &links[if shared { 0 } else { index }]).collect();
        Ok(count as f64 * 1e9 / time_among(&links, &frame, REPEAT)?)
    })?;

    let (pairs, _) = rates.as_chunks::<2>();
    let rows: Vec<_> = (counts.into_iter().zip(pairs))
        .map(|(cores, [shared, apart])| Cores {
            cores,
            packets_per_second: Figure::of(shared),
            speedup: Figure::ratio(shared, &pairs[0][0]),
            speedup_apart: Figure::ratio(apart, &pairs[0][1]),
        })
        .collect();
    run.ratios.extend(rows.get(1).map(|two| ("two_core_speedup", two.speedup)));
    Ok(rows)
}

/// Flows differ in their addresses, ports, round trips and upstream rates. The times include the
/// kernel's reading of its clock.
pub fn flows(run: &mut Run) -> Result<Vec<Flows>> {
    const PACKETS: usize = 2000;
    let link = Stamper::new(Hook::Xdp)?;
    let (program, state) = (link.program()?, link.datapath.memory().state());
    let mut sent = 0;
    let times = on_one_cpu(|| {
        run.take_turns(("flows", 1), &FLOWS, |&flows| {
            state.flows.set((flows as u64) << LinkState::FLOW_BITS);
            let one = |_| {
                sent += 1;
                let mut random = fastrand::Rng::with_seed((sent % flows) as u64);
                let rtt = RttCode::from_micros(random.u32(100..200_000));
                let header = Header { rate: RateCode(random.u16(20_000..50_000)), rtt, ..header() };
                let mut frame = frames::tcp(Ip::V4, &tcp_options(&header), &[0; 64])?;
                random.fill(&mut frame[SOURCE_ADDRESS_AT..][..4]);
                random.fill(&mut frame[SOURCE_PORT_AT..][..2]);
                time(program, &frame, 1)
            };
            Ok(midmean(&(0..PACKETS).map(one).collect::<Result<Vec<_>>>()?))
        })
    })?;
    ensure!(link.count(Outcome::Stamped) == sent as u64, "not every packet was stamped");
    run.ratios.insert("many_flows_to_one", Figure::ratio(&times[2], &times[0]));
    Ok(FLOWS
        .into_iter()
        .zip(&times)
        .map(|(flows, times)| Flows { flows, ns: Figure::of(times) })
        .collect())
}

pub fn cores_table(rows: &[Cores]) -> Table {
    let rows = rows.iter().map(|row| {
        [
            row.cores.to_string(),
            row.packets_per_second.times(1e-6).to_string(),
            format!("{:.2}", row.speedup),
            format!("{:.2}", row.speedup_apart),
        ]
    });
    Table::new(["cores", "Mpps", "speed-up", "with a link each"], rows)
}

pub fn steps_table(rows: &[Steps]) -> Table {
    let row = |row: &Steps| [row.packet.to_owned(), row.cores.to_string(), row.ns.to_string()];
    Table::new(["packet", "cores", "ns per packet"], rows.iter().map(row))
}

pub fn flows_table(rows: &[Flows]) -> Table {
    Table::new(
        ["flows", "ns per packet"],
        rows.iter().map(|row| [row.flows.to_string(), row.ns.to_string()]),
    )
}
