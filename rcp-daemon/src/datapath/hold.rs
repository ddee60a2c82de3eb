//! The two programs that take a packet which arrives through an ifb, if it is to wait. They keep nothing, and so
//! serve any interface and any later router.

use anyhow::Result;
use aya::{Ebpf, programs::ProgramFd};

use super::{
    embedded,
    object::{find_program, load_maps, load_program, loader},
};

const NAMES: [&str; 2] = ["rcp_pick", "rcp_hold"];

pub struct HoldPrograms(Ebpf);

impl HoldPrograms {
    pub fn load() -> Result<Self> {
        let mut ebpf = load_maps(&mut loader(false), &embedded()?)?;
        NAMES.into_iter().try_for_each(|name| load_program(&mut ebpf, name))?;
        Ok(Self(ebpf))
    }

    /// The one that picks those packets, and the one that sets their time, each with its name.
    pub fn each(&self) -> Result<[(&'static str, &ProgramFd); 2]> {
        let [pick, hold] = NAMES.map(|name| anyhow::Ok((name, find_program(&self.0, name)?.fd()?)));
        Ok([pick?, hold?])
    }
}
