//! One pair of verified steering programs for many interfaces.
//!
//! The verifier takes a tenth of a second for each pair. Each interface keeps a table of its own, which these programs
//! find by the interface's index. So any other programs can take that table over.

use std::{
    collections::BTreeSet,
    os::fd::{AsFd, OwnedFd},
    sync::Arc,
};

use anyhow::{Context, Result};
use aya::Ebpf;

use super::{
    MAX_LINKS, SteerAttachment, SteerMemory, SteerOptions, embedded, raw_maps,
    steering::{MAPS, load_around},
};
use crate::net::interfaces::Interface;

pub struct SharedSteering {
    pub options: SteerOptions,
    ebpf: Ebpf,
    /// For each of the shared arrays, that of each interface.
    directories: [OwnedFd; MAPS.len()],
    members: BTreeSet<u32>,
}

impl SharedSteering {
    /// Loads the programs for interfaces whose memory is like this `example`.
    pub fn load(options: SteerOptions, example: &SteerMemory) -> Result<Self> {
        // A plan on trial may have as many more.
        let [steering, counters, table] =
            example.maps().map(|map| raw_maps::directory(map, 2 * MAX_LINKS as u32));
        let directories = [steering?, counters?, table?];
        let maps = directories.each_ref().map(AsFd::as_fd);
        let ebpf = load_around(&embedded()?, (options, true), maps, None)?;
        Ok(Self { options, ebpf, directories, members: BTreeSet::new() })
    }

    /// Has them steer an interface with this `memory`.
    pub fn attach(
        &mut self,
        memory: Arc<SteerMemory>,
        interface: &Interface,
    ) -> Result<SteerAttachment> {
        self.members.insert(interface.index);
        for (directory, map) in self.directories.iter().zip(memory.maps()) {
            raw_maps::enter(directory.as_fd(), interface.index, map)
                .context("cannot give the shared steering programs an interface's table")?;
        }
        SteerAttachment::of_shared(memory, &mut self.ebpf, interface)
    }

    /// Lets go of the memory of all interfaces but those that `stay`. Returns whether any has.
    pub fn retain(&mut self, stays: impl Fn(u32) -> bool) -> bool {
        if !self.members.iter().any(|&index| stays(index)) {
            return false;
        }
        for index in self.members.extract_if(.., |&index| !stays(index)) {
            self.directories.iter().for_each(|one| _ = raw_maps::remove(one.as_fd(), index));
        }
        true
    }
}
