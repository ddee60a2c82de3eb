//! Queues, their shapers and their filters, over netlink: too often asked to start `tc` for.

mod filter;
mod node;
pub(crate) mod own;
mod shaping;
mod tree;

use anyhow::{Context, Result};
use rcp_common::steer::Way;
use rcp_laws::Rate;

pub use self::tree::is_plain;
pub(crate) use self::{
    filter::{Action, Filter},
    node::{Class, Node, ROOT},
    shaping::{Limit, Shaping, cost},
    tree::Tree,
};
use super::netlink::Netlink;

/// The length of `struct tcmsg`.
const HEADER_LEN: usize = 20;
const DEVICE_AT: usize = 4;
const HANDLE_AT: usize = 8;
const PARENT_AT: usize = 12;
const TCA_KIND: u16 = 1;
const TCA_OPTIONS: u16 = 2;
/// The handle of `clsact` and of `ingress`.
const CLSACT: u32 = 0xffff_0000;
/// Their parent.
const CLSACT_PARENT: u32 = 0xffff_fff1;
/// The bytes of an Ethernet header, which a qdisc counts.
pub(crate) const ETHERNET_HEADER: i16 = 14;

/// What a qdisc has counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueCounters {
    /// Bytes that have left.
    pub sent_bytes: u64,
    /// Bytes that wait.
    pub backlog_bytes: u64,
    /// Packets that found no room.
    pub drops: u64,
}

/// One of a device's qdiscs.
#[derive(Clone, Debug)]
pub struct Qdisc {
    /// The device's index.
    pub device: u32,
    /// Whether all that the device sends passes it.
    pub is_root: bool,
    /// As tc names it, such as `tbf`.
    pub kind: String,
    /// What it has counted, with its children.
    pub counters: QueueCounters,
    /// The most that it sends, if it has a rate of its own, as tbf and cake do.
    pub rate: Option<Rate>,
}

/// Reads the qdiscs of the network namespace that it was opened in.
pub struct Qdiscs(Netlink);

impl Qdiscs {
    /// Opens a socket in this thread's namespace.
    pub fn open() -> Result<Self> {
        Ok(Self(Netlink::open(libc::NETLINK_ROUTE)?))
    }

    /// All of them, as they are now.
    pub fn read(&mut self) -> Result<Vec<Qdisc>> {
        let describe = |node: Node| Qdisc {
            device: node.device,
            is_root: node.parent == ROOT,
            counters: node.counters,
            rate: node.rate(),
            kind: node.kind,
        };
        Ok(self.nodes()?.into_iter().map(describe).collect())
    }

    /// The rate to which a device's qdiscs shape the traffic that nothing classifies.
    pub fn shaped_rate(&mut self, device: u32) -> Result<Option<Rate>> {
        let mut nodes = self.nodes()?;
        nodes.retain(|node| node.device == device);
        let shaping = Tree::new(&nodes, &self.classes(&nodes)?, ETHERNET_HEADER).shaping();
        Ok(shaping.usual.and_then(|limit| limit.rate()))
    }

    /// The kinds of the filters that see what leaves by a device, such as `u32`.
    pub fn egress_filters(&mut self, device: u32) -> Result<Vec<String>> {
        let filters = self.filters(device, filter_parent(Way::Out))?;
        let mut kinds: Vec<_> = filters.into_iter().map(|filter| filter.kind).collect();
        kinds.dedup();
        Ok(kinds)
    }

    /// Every qdisc of the namespace.
    pub(crate) fn nodes(&mut self) -> Result<Vec<Node>> {
        self.dump(libc::RTM_GETQDISC, 0, 0, Node::read)
    }

    /// One qdisc, in a time that does not grow with the number of others. The kernel also shows the answer to
    /// all that listen for changes of qdiscs, as `tc monitor` does.
    pub(crate) fn node(&mut self, device: u32, parent: u32) -> Option<Node> {
        self.0.poll(libc::RTM_GETQDISC, &request(device, 0, parent), Node::read).ok()?
    }

    /// The classes that have rates, under these qdiscs of one device.
    pub(crate) fn classes(&mut self, nodes: &[Node]) -> Result<Vec<Class>> {
        // A list of all of a device's classes breaks off at a netem without a child.
        let mut all = Vec::new();
        for node in nodes.iter().filter(|node| node.has_classes()) {
            all.extend(self.dump(libc::RTM_GETTCLASS, node.device, node.handle, Class::read)?);
        }
        Ok(all)
    }

    /// The filters of a qdisc, or of a [`filter_parent`], in the order in which they run.
    pub(crate) fn filters(&mut self, device: u32, parent: u32) -> Result<Vec<Filter>> {
        self.dump(libc::RTM_GETTFILTER, device, parent, Filter::read)
    }

    /// Deletes a device's `clsact` qdisc, unless that has a filter.
    pub(crate) fn remove_empty_clsact(&mut self, device: u32) -> Result<()> {
        for way in Way::BOTH {
            if !self.filters(device, filter_parent(way))?.is_empty() {
                return Ok(());
            }
        }
        // With its kind, the request cannot hit an `ingress` qdisc that has taken its place.
        let kind = crate::net::netlink::encode(TCA_KIND, b"clsact\0");
        let request = [&request(device, CLSACT, CLSACT_PARENT)[..], &kind].concat();
        Ok(self.0.tell(libc::RTM_DELQDISC, 0, &request)?)
    }

    fn dump<T>(
        &mut self,
        kind: u16,
        device: u32,
        parent: u32,
        read: fn(&[u8]) -> Option<T>,
    ) -> Result<Vec<T>> {
        match self.0.dump(kind, &request(device, 0, parent), read) {
            // A kernel without traffic control has none.
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(Vec::new()),
            all => all.context("cannot read the qdiscs"),
        }
    }
}

/// Where the filters for one direction of a device hang, ahead of its queue.
pub(crate) const fn filter_parent(way: Way) -> u32 {
    if matches!(way, Way::In) { 0xffff_fff2 } else { 0xffff_fff3 }
}

fn request(device: u32, handle: u32, parent: u32) -> [u8; HEADER_LEN] {
    let mut request = [0; HEADER_LEN];
    for (at, value) in [(DEVICE_AT, device), (HANDLE_AT, handle), (PARENT_AT, parent)] {
        request[at..][..4].copy_from_slice(&value.to_ne_bytes());
    }
    request
}

/// Reads `messages` as one device's qdiscs, classes and filters, and returns the bit/s that they let pass: the
/// least, the usual and the most. It is for the fuzzer.
#[doc(hidden)]
pub fn rates_in(messages: &[&[u8]]) -> (f64, Option<f64>, f64) {
    let nodes: Vec<_> = messages.iter().filter_map(|message| Node::read(message)).collect();
    let classes: Vec<_> = messages.iter().filter_map(|message| Class::read(message)).collect();
    messages.iter().for_each(|message| drop(Filter::read(message)));
    let tree = Tree::new(&nodes, &classes, ETHERNET_HEADER);
    std::hint::black_box((tree.holds_back(), tree.unread()));
    let shaping = tree.shaping();
    std::hint::black_box(shaping.most_as(tree.counts_as(), ETHERNET_HEADER));
    (shaping.least.bps, shaping.usual.map(|limit| limit.bps), shaping.most)
}
