//! The TC program away from its best case: each packet by itself, with the controller ticking on another
//! core, in a mix of kinds, and with a cold cache.

use std::{
    hint::black_box,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::Duration,
};

use anyhow::{Result, ensure};
use rcp_daemon::{
    datapath::{self, Datapath, Options},
    system,
};
use rcp_laws::Hook;
use serde::Serialize;

use super::{
    figure::Figure,
    packets::{self, Packet, STAMPED},
    rig::{Run, cpus, on_one_cpu, stay_on},
    stamper::{Stamper, time},
};
use crate::{Table, stats::mean};

/// That of a link whose round trip is 20 ms.
const TICK: Duration = Duration::from_micros(2500);
/// Twice the largest cache that a core has to itself.
const EVICTING_BYTES: usize = 4 << 20;
const CACHE_LINE: usize = 64;
const WARM_PACKETS: usize = 2000;
const COLD_PACKETS: usize = 100;
/// The slowest packets of a round have met an interrupt. One in this many is left out.
const TRIMMED_PARTS: usize = 50;

#[derive(Serialize)]
pub struct Case {
    packets: &'static str,
    cache: &'static str,
    /// To an empty program under the same conditions.
    added_ns: Figure,
}

pub fn measure(run: &Run) -> Result<Vec<Case>> {
    let (links, all) = (Stamper::pair(datapath::OBJECT, Hook::Tc)?, packets::all()?);
    let empty = Datapath::load_program(Options::new(Hook::Tc), "empty_tc")?;
    let cases = [(STAMPED, &all[..1]), ("mix", &all[..])];
    let cases = cases.map(|(name, packets)| [false, true].map(|is_cold| (name, packets, is_cold)));
    let (ballast, mut random) = (vec![1_u8; EVICTING_BYTES], fastrand::Rng::with_seed(1));

    let round = |&(_, packets, is_cold): &(&str, &[Packet], bool)| {
        let (mut ours, mut baseline) = (Vec::new(), Vec::new());
        for _ in 0..if is_cold { COLD_PACKETS } else { WARM_PACKETS } {
            let packet = &packets[random.usize(..packets.len())];
            let link = &links[usize::from(packet.is_bare_ip)];
            let before = link.count(packet.outcome);
            for (program, times) in
                [(link.program()?, &mut ours), (empty.program()?, &mut baseline)]
            {
                if is_cold {
                    black_box(black_box(&ballast).iter().step_by(CACHE_LINE).max());
                }
                times.push(time(program, &packet.frame, 1)?);
            }
            ensure!(
                link.count(packet.outcome) == before + 1,
                "the packet {} did not take the path that it is named for",
                packet.name
            );
        }
        Ok(trimmed_mean(ours) - trimmed_mean(baseline))
    };
    let rounds = while_ticking(&links, || {
        on_one_cpu(|| run.take_turns(("conditions", 2), cases.as_flattened(), round))
    })?;
    let case = |(&(packets, _, is_cold), rounds): (&(_, _, _), Vec<f64>)| Case {
        packets,
        cache: if is_cold { "cold" } else { "warm" },
        added_ns: Figure::of(&rounds),
    };
    Ok(cases.as_flattened().iter().zip(rounds).map(case).collect())
}

/// Does `work` while the links' controllers tick on the first CPU.
fn while_ticking<T>(links: &[Stamper], work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (cpu, is_done) = (cpus()?.first().copied().unwrap_or(0), AtomicBool::new(false));
    let tick = || {
        let _ = stay_on(cpu);
        let mut controllers: Vec<_> = links.iter().map(|one| one.link.clone()).collect();
        while !is_done.load(Relaxed) {
            for (controller, link) in controllers.iter_mut().zip(links) {
                controller.tick(link.datapath.memory().fast_path(), system::now());
            }
            thread::sleep(TICK);
        }
    };
    thread::scope(|scope| {
        scope.spawn(tick);
        let result = work();
        is_done.store(true, Relaxed);
        result
    })
}

fn trimmed_mean(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    mean(&times[..times.len() - times.len() / TRIMMED_PARTS])
}

pub fn table(cases: &[Case]) -> Table {
    let row = |case: &Case| [case.packets.into(), case.cache.into(), case.added_ns.to_string()];
    Table::new(["packets", "cache", "ns added to empty"], cases.iter().map(row))
}
