//! What a link's program shares with its controller.

use std::sync::Arc;

use anyhow::Result;
use aya::{Ebpf, TestRunOptions};
use rcp_common::{CpuCounters, LinkState, Route};
use rcp_laws::{Clock, FastPath};

use super::{
    mapped::Mapped,
    object::{find_program, load_program, test_run},
};
use crate::os::system;

/// One link's state and counters.
pub struct Memory {
    /// Those of all links that have its program.
    states: Arc<Mapped<LinkState>>,
    counters: Arc<Mapped<CpuCounters>>,
    /// Which of those links it is.
    place: usize,
    cpus: usize,
    clock: Clock,
}

impl Memory {
    /// Makes room for so many `links`, and returns the memory of the first.
    pub(super) fn map(ebpf: &mut Ebpf, cpus: usize, links: usize) -> Result<Self> {
        let mut memory = Self {
            states: Mapped::replace(ebpf, ".bss.link", links)?.into(),
            // Programs index them under a mask.
            counters: Mapped::replace(ebpf, ".bss.cpus", links * cpus.next_power_of_two())?.into(),
            place: 0,
            cpus,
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

    /// The memory of another link that has the same program.
    pub(super) fn at(&self, place: usize) -> Self {
        Self {
            states: Arc::clone(&self.states),
            counters: Arc::clone(&self.counters),
            place,
            ..*self
        }
    }

    /// All that a controller needs.
    pub fn fast_path(&self) -> FastPath<'_> {
        FastPath { state: self.state(), cpus: self.cpus(), clock: self.clock }
    }

    /// What the controller publishes.
    pub fn state(&self) -> &LinkState {
        &self.states.entries()[self.place]
    }

    /// How many of the packets that came in took this way.
    pub fn routed(&self, route: Route) -> u64 {
        self.cpus().iter().map(|cpu| cpu.routes[route as usize].get()).sum()
    }

    /// What each CPU has counted.
    pub fn cpus(&self) -> &[CpuCounters] {
        &self.counters.entries()[self.place * self.cpus.next_power_of_two()..][..self.cpus]
    }
}
