//! The `clsact` qdiscs that a router adds, as it must before Linux 6.6. One that stayed would keep a shaper from
//! adding its `ingress` qdisc.

use std::collections::BTreeSet;

use tracing::info;

use crate::{
    datapath,
    net::{interfaces::Interface, qdiscs::Qdiscs, survey::Survey},
};

/// The interfaces that have one of the router's.
#[derive(Default)]
pub struct Clsacts(BTreeSet<u32>);

impl Clsacts {
    /// Notes an interface that is about to get a TC program.
    pub fn expect(&mut self, interface: &Interface, survey: &Survey) {
        let has_one = ["clsact", "ingress"].iter().any(|kind| survey.has_qdisc(interface, kind));
        if !has_one && !datapath::has_tcx() && self.0.insert(interface.index) {
            info!("{}: adding a `clsact` qdisc; {}", interface.name, datapath::NO_INGRESS_QDISC);
        }
    }

    /// Notes one that an earlier router has added.
    pub fn inherit(&mut self, index: u32) {
        self.0.insert(index);
    }

    pub fn owns(&self, index: u32) -> bool {
        self.0.contains(&index)
    }

    /// Removes all but those that are `needed`.
    pub fn retain(&mut self, needed: impl Fn(u32) -> bool) {
        self.0.extract_if(.., |&index| !needed(index)).for_each(Self::remove_from);
    }

    /// It stays if another program has a filter on it.
    pub fn remove_from(index: u32) {
        // That fails if the qdisc or its interface has gone already.
        let _ = Qdiscs::open().and_then(|mut qdiscs| qdiscs.remove_empty_clsact(index));
    }
}

impl Drop for Clsacts {
    fn drop(&mut self) {
        self.retain(|_| false);
    }
}
