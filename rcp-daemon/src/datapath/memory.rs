//! What a link's program shares with its controller.

use anyhow::Result;
use aya::{Ebpf, TestRunOptions};
use rcp_common::{CpuCounters, LinkState, Route};
use rcp_laws::{Clock, FastPath};

use super::{
    mapped::Mapped,
    object::{find_program, load_program, test_run},
};
use crate::system;

/// One link's state and counters.
pub struct Memory {
    state: Mapped<LinkState>,
    cpus: Mapped<CpuCounters>,
    clock: Clock,
}

impl Memory {
    pub(super) fn map(ebpf: &mut Ebpf, cpus: usize) -> Result<Self> {
        let mut memory = Self {
            state: Mapped::replace(ebpf, ".bss.link", 1)?,
            cpus: Mapped::replace(ebpf, ".bss.cpus", cpus)?,
            clock: Clock::NANOSECONDS,
        };
        // Jiffies keep step with the monotonic clock.
        load_program(ebpf, "rcp_expire")?;
        let any_packet = TestRunOptions { data_in: Some(&[0; 64]), ..Default::default() };
        test_run(find_program(ebpf, "rcp_expire")?, any_packet)?;
        memory.clock = Clock {
            origin: system::now(),
            count_at_origin: memory.state().expires.get(),
            period: system::jiffy()?,
        };
        Ok(memory)
    }

    /// All that a controller needs.
    pub fn fast_path(&self) -> FastPath<'_> {
        FastPath { state: self.state(), cpus: self.cpus(), clock: self.clock }
    }

    /// What the controller publishes.
    pub fn state(&self) -> &LinkState {
        &self.state.entries()[0]
    }

    /// How many of the packets that came in took this way.
    pub fn routed(&self, route: Route) -> u64 {
        self.cpus().iter().map(|cpu| cpu.routes[route as usize].get()).sum()
    }

    /// What each CPU has counted.
    pub fn cpus(&self) -> &[CpuCounters] {
        self.cpus.entries()
    }
}
