//! One verified program for many links.
//!
//! The verifier takes tens of milliseconds for a link's program, so hundreds of links would take many seconds to
//! start. A program that they share finds each link's memory by the interface's index, which costs every packet
//! a few instructions.

use std::collections::BTreeSet;

use anyhow::Result;
use rcp_common::{LinkConfig, steer::Way};
use rcp_laws::Hook;

use super::{Attachment, Datapath, Options, Placing, embedded, tc};
use crate::net::interfaces::Interface;

/// Up to so many links that attach together each get a copy of their own.
pub const MOST_COPIES: usize = 16;

/// The programs for some links that attach together. Their attachments outlive it.
pub struct SharedPrograms(Vec<Shared>);

struct Shared {
    options: Options,
    datapath: Datapath,
    /// The places that links have taken.
    taken: BTreeSet<usize>,
}

impl SharedPrograms {
    /// None, unless so many `links` are worth it.
    pub fn for_links(links: usize) -> Option<Self> {
        (links > MOST_COPIES).then(|| Self(Vec::new()))
    }

    /// Whether a link with these options can have one. Routing and logging take maps of the link's own.
    pub fn serves(options: &Options) -> bool {
        options.hook == Hook::Tc && !options.forward && !options.debug
    }

    /// Attaches a program that has room for the interface, which is loaded if there is none.
    pub fn attach(
        &mut self,
        options: Options,
        way: Way,
        interface: &Interface,
    ) -> Result<Attachment> {
        let place = (interface.index % LinkConfig::SHARING_LINKS) as usize;
        let has_room = |one: &Shared| {
            (one.options, one.datapath.way) == (options, way) && !one.taken.contains(&place)
        };
        let at = self.0.iter().position(has_room).unwrap_or(self.0.len());
        if at == self.0.len() {
            let datapath = Datapath::load_with(
                &embedded()?,
                options,
                way,
                Placing { detour: 0, is_shared: true },
            )?;
            self.0.push(Shared { options, datapath, taken: BTreeSet::new() });
        }
        let Shared { datapath, taken, .. } = &mut self.0[at];
        taken.insert(place);
        let link = tc::attach(&mut datapath.ebpf, datapath.name, interface, way)?;
        Ok(Attachment::on_tc(link, datapath.memory.at(place)))
    }
}
