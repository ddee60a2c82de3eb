//! What the daemons hold at one moment.

use std::{collections::BTreeSet, fmt, fs, thread, time::Duration};

use anyhow::{Context, Result};
use aya::programs::loaded_programs;
use procfs::process::Process;

use super::daemons::{Daemons, link};

/// For the daemons to close the connections of the round's last questions.
const SETTLING: Duration = Duration::from_millis(300);

/// Something that must stay flat.
pub struct Gauge {
    pub name: &'static str,
    /// How much it may rise from early to late in the run.
    pub slack: u64,
}

/// Of each daemon.
const OF_A_PROCESS: [Gauge; 7] = [
    // Pages of the binary come and go with the machine's cache.
    Gauge { name: "resident kB", slack: 2048 },
    // The allocator keeps some of what is freed.
    Gauge { name: "heap kB", slack: 512 },
    Gauge { name: "descriptors", slack: 0 },
    Gauge { name: "threads", slack: 0 },
    Gauge { name: "programs", slack: 0 },
    Gauge { name: "maps", slack: 0 },
    Gauge { name: "mapped maps", slack: 0 },
];
/// The flows of the last seconds vary. An hour has thousands.
const TABLE: Gauge = Gauge { name: "table entries", slack: 32 };

pub struct Reading {
    pub owner: &'static str,
    pub gauge: &'static Gauge,
    pub value: u64,
}

/// Each has the same readings, in the same order.
pub struct Sample(pub Vec<Reading>);

impl Sample {
    pub fn take(daemons: &Daemons) -> Result<Self> {
        let entries = link(&daemons.json("status")?, "wan0", "in")["steering"]["flows"].as_u64();
        let value = entries.context("`status` does not count wan0's flows")?;
        let mut readings = vec![Reading { owner: "router", gauge: &TABLE, value }];
        thread::sleep(SETTLING);
        for (owner, daemon) in [("router", &daemons.router), ("host", &daemons.host)] {
            let values = OF_A_PROCESS.iter().zip(held_by(daemon.id())?);
            readings.extend(values.map(|(gauge, value)| Reading { owner, gauge, value }));
        }
        Ok(Self(readings))
    }
}

/// In the order of [`OF_A_PROCESS`].
fn held_by(id: u32) -> Result<[u64; OF_A_PROCESS.len()]> {
    let process = Process::new(id.cast_signed())?;
    let status = process.status()?;
    let files: Vec<_> = process.fd()?.flatten().map(|file| file.fd).collect();
    let details = |file| fs::read_to_string(format!("/proc/{id}/fdinfo/{file}")).ok();
    let details: String = files.iter().filter_map(details).collect();
    let ids = |key| -> BTreeSet<u32> {
        details.lines().filter_map(|line| line.strip_prefix(key)?.trim().parse().ok()).collect()
    };
    // The descriptor of an attachment holds a program, and that holds its maps.
    let (programs, mut maps) = (ids("prog_id:"), ids("map_id:"));
    for program in loaded_programs().flatten().filter(|it| programs.contains(&it.id())) {
        maps.extend(program.map_ids()?.unwrap_or_default());
    }
    let memory = status.vmrss.zip(status.rssanon).zip(status.vmswap);
    let ((resident, heap), swapped) = memory.context("a daemon has ended")?;
    // A map that is mapped lives on without a descriptor.
    let mapped = fs::read_to_string(format!("/proc/{id}/maps"))?.matches("bpf-map").count() as u64;
    let [files, programs, maps] = [files.len(), programs.len(), maps.len()].map(|it| it as u64);
    Ok([resident, heap + swapped, files, status.threads, programs, maps, mapped])
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut last = "";
        for Reading { owner, gauge, value } in &self.0 {
            match std::mem::replace(&mut last, owner) {
                "" => write!(f, "{owner}:")?,
                other if other != *owner => write!(f, "; {owner}:")?,
                _ => write!(f, ",")?,
            }
            write!(f, " {value} {}", gauge.name)?;
        }
        Ok(())
    }
}
