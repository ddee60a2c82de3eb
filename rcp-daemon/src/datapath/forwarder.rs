//! A link's part in forwarding by XDP: which frames it routes, and to which links.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::{Context, Result};
use aya::{
    Ebpf,
    maps::{Array, DevMapHash, MapData},
    programs::ProgramFd,
};
use rcp_common::Port;

use super::object::find_program;

/// The way out by a link: the program that counts and stamps for it.
pub struct Exit {
    id: u32,
    program: ProgramFd,
}

/// The maps of a link's routing program, and its exit.
pub struct Forwarder {
    /// For other links to route to.
    pub exit: Arc<Exit>,
    port: Array<MapData, u64>,
    egress: DevMapHash<MapData>,
    /// The program that `egress` has for each interface.
    exits: BTreeMap<u32, u32>,
}

impl Forwarder {
    pub(super) fn take(ebpf: &mut Ebpf, stamping: &str) -> Result<Self> {
        let program = find_program(ebpf, stamping)?;
        let exit = Exit { id: program.info()?.id(), program: program.fd()?.try_clone()? };
        let mut take =
            |name| ebpf.take_map(name).with_context(|| format!("the eBPF object has no {name}"));
        Ok(Self {
            exit: exit.into(),
            port: take("PORT")?.try_into()?,
            egress: take("EGRESS")?.try_into()?,
            exits: BTreeMap::new(),
        })
    }

    /// Routes the frames of `port` to the interfaces of these indices, and no others.
    pub fn wire(&mut self, port: Port, exits: &BTreeMap<u32, Arc<Exit>>) -> Result<()> {
        for (index, _) in self.exits.extract_if(.., |index, _| !exits.contains_key(index)) {
            // The kernel has removed it already if its interface has gone.
            let _ = self.egress.remove(index);
        }
        for (&index, exit) in exits {
            if self.exits.get(&index) != Some(&exit.id) {
                self.egress.insert(index, index, Some(&exit.program), 0)?;
                self.exits.insert(index, exit.id);
            }
        }
        Ok(self.port.set(0, port.0, 0)?)
    }
}
