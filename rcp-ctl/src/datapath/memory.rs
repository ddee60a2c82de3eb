//! A program's maps, mapped into this process so that a tick makes no system call.

use std::{os::fd::AsFd, slice};

use anyhow::{Context, Result, bail, ensure};
use aya::{Ebpf, TestRunOptions, maps::Map};
use memmap2::{MmapOptions, MmapRaw};
use nix::time::ClockId;
use rcp_common::{CpuCounters, LinkState};
use rcp_laws::{Clock, FastPath};

use super::{find_program, load_program, test_run};
use crate::system;

/// One link's state and counters.
pub struct Memory {
    state: MmapRaw,
    cpus: MmapRaw,
    clock: Clock,
}

impl Memory {
    pub(super) fn map(ebpf: &mut Ebpf, cpus: usize) -> Result<Self> {
        let mut memory = Self {
            state: map_array::<LinkState>(ebpf, "LINK", 1)?,
            cpus: map_array::<CpuCounters>(ebpf, "COUNTERS", cpus)?,
            clock: Clock::NANOSECONDS,
        };
        // Jiffies keep step with the monotonic clock, whose coarse form moves once in each.
        load_program(ebpf, "rcp_expire")?;
        let any_packet = TestRunOptions { data_in: Some(&[0; 64]), ..Default::default() };
        test_run(find_program(ebpf, "rcp_expire")?, any_packet)?;
        memory.clock = Clock {
            origin: system::now(),
            count_at_origin: memory.state().expires.get(),
            period: ClockId::CLOCK_MONOTONIC_COARSE.res()?.into(),
        };
        Ok(memory)
    }

    /// All that a controller needs.
    pub fn fast_path(&self) -> FastPath<'_> {
        FastPath { state: self.state(), cpus: self.cpus(), clock: self.clock }
    }

    /// What the controller publishes.
    pub fn state(&self) -> &LinkState {
        // SAFETY: the mapping is page-aligned, holds one `LinkState` and lives as long as `self`.
        // Any bytes are a valid one, and all that the kernel writes in it is atomic.
        unsafe { &*self.state.as_ptr().cast() }
    }

    /// What each CPU has counted.
    pub fn cpus(&self) -> &[CpuCounters] {
        let count = self.cpus.len() / size_of::<CpuCounters>();
        // SAFETY: as for `state`, with `count` of them.
        unsafe { slice::from_raw_parts(self.cpus.as_ptr().cast(), count) }
    }
}

fn map_array<T>(ebpf: &Ebpf, name: &str, count: usize) -> Result<MmapRaw> {
    let Some(Map::Array(map)) = ebpf.map(name) else {
        bail!("the eBPF object has no array {name}")
    };
    let info = map.info()?;
    ensure!(
        (info.value_size() as usize, info.max_entries() as usize) == (size_of::<T>(), count),
        "the eBPF object's {name} has another layout: run `cargo xtask build-ebpf`"
    );
    MmapOptions::new()
        .len(count * size_of::<T>())
        .map_raw(&map.fd().as_fd())
        .with_context(|| format!("cannot map the eBPF array {name}"))
}
