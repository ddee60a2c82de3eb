//! A network namespace as it is at one time: its interfaces, with their qdiscs, filters and drivers.
//!
//! What is one question for all interfaces is asked once. The rest is asked only of those that matter.
//!
//! The queues of `shape` are kept apart, so that no link takes its own shaper for its line.

use std::{
    cell::{OnceCell, RefCell},
    collections::BTreeMap,
};

use anyhow::Result;
use rcp_common::steer::Way;
use rcp_laws::Rate;

use super::{
    interfaces::{Drivers, Interface, Traffic, XdpFeatures},
    qdiscs::{
        Action, Class, ETHERNET_HEADER, Filter, Node, Qdiscs, ROOT, Tree, filter_parent, own,
    },
};
use crate::base::Fault;

/// How often to read the qdiscs while interfaces keep going.
const TRIES: usize = 3;
/// The kinds of virtual device that run XDP themselves. Before Linux 6.3 the kernel does not tell.
const VIRTUAL_WITH_XDP: [&str; 3] = ["bond", "tun", "veth"];

pub struct Survey {
    pub interfaces: Vec<Interface>,
    /// rcp's ifbs, by the indices of the interfaces that feed them.
    own_ifbs: BTreeMap<u32, Interface>,
    /// The kind of the topmost qdisc of each device where that is rcp's.
    own_tops: BTreeMap<u32, String>,
    traffic: OnceCell<BTreeMap<u32, Traffic>>,
    nodes: BTreeMap<u32, Vec<Node>>,
    classes: BTreeMap<u32, OnceCell<Vec<Class>>>,
    xdp: OnceCell<Option<BTreeMap<u32, XdpFeatures>>>,
    /// Each interface that a filter redirects from, and the index that it redirects to.
    redirects: OnceCell<Vec<(usize, u32)>>,
    qdiscs: RefCell<Qdiscs>,
    drivers: RefCell<Drivers>,
}

impl Survey {
    pub fn take() -> Result<Self> {
        let mut survey = Self::take_once()?;
        // A long list of qdiscs comes in pages, and one that goes between two of them hides another.
        for _ in 1..TRIES {
            let lacks_root = |one: &Interface| one.is_up && survey.root(one).is_none();
            if !survey.interfaces.iter().any(lacks_root) {
                break;
            }
            survey = Self::take_once()?;
        }
        Ok(survey)
    }

    fn take_once() -> Result<Self> {
        let (mut qdiscs, mut nodes) = (Qdiscs::open()?, BTreeMap::<_, Vec<_>>::new());
        let (mut interfaces, mut own_tops) = (Interface::all()?, BTreeMap::new());
        qdiscs
            .nodes()?
            .into_iter()
            .for_each(|node| nodes.entry(node.device).or_default().push(node));
        let own_ifbs = interfaces.extract_if(.., |one| own::feeder_of(one).is_some());
        let own_ifbs = own_ifbs.filter_map(|ifb| Some((own::feeder_of(&ifb)?, ifb))).collect();
        for (&device, nodes) in &mut nodes {
            if let Some(top) =
                nodes.iter().find(|node| (node.handle, node.parent) == (own::HANDLE, ROOT))
            {
                own_tops.insert(device, top.kind.clone());
                nodes.retain(Node::is_hook);
                nodes.push(Node::absent(device));
            }
        }
        Ok(Self {
            own_ifbs,
            own_tops,
            traffic: OnceCell::new(),
            interfaces,
            classes: nodes.keys().map(|&device| (device, OnceCell::new())).collect(),
            nodes,
            xdp: OnceCell::new(),
            redirects: OnceCell::new(),
            qdiscs: qdiscs.into(),
            drivers: Drivers::open()?.into(),
        })
    }

    pub fn called(&self, name: &str) -> Option<&Interface> {
        self.interfaces.iter().find(|one| one.is_called(name))
    }

    pub fn at(&self, index: u32) -> Option<&Interface> {
        self.interfaces.iter().find(|one| one.index == index)
    }

    /// The interfaces' indices and the directions that have a queue of rcp's, or a part of one.
    pub fn own_queues(&self) -> impl Iterator<Item = (u32, Way)> {
        let leaving = self.own_tops.keys().filter(|&&device| self.at(device).is_some());
        leaving
            .map(|&device| (device, Way::Out))
            .chain(self.own_ifbs.keys().map(|&feeder| (feeder, Way::In)))
    }

    pub fn own_top(&self, device: u32) -> Option<&str> {
        self.own_tops.get(&device).map(String::as_str)
    }

    pub fn own_ifb(&self, feeder: u32) -> Option<&Interface> {
        self.own_ifbs.get(&feeder)
    }

    /// The filter of an interface that is to feed that.
    pub fn own_feeder(&self, index: u32) -> Option<Filter> {
        let handles = [false, true].map(own::feeder_handle);
        let mut filters = self.filters(self.at(index)?, Way::In).ok()?.into_iter();
        filters.find(|filter| filter.kind == "bpf" && handles.contains(&filter.handle))
    }

    pub fn traffic(&self, interface: &Interface) -> Option<Traffic> {
        self.traffic
            .get_or_init(|| Traffic::all().unwrap_or_default())
            .get(&interface.index)
            .copied()
    }

    /// How many qdiscs all interfaces have together.
    pub fn qdisc_count(&self) -> usize {
        self.nodes.values().map(Vec::len).sum()
    }

    pub fn nodes(&self, interface: &Interface) -> &[Node] {
        self.nodes.get(&interface.index).map_or(&[], Vec::as_slice)
    }

    pub fn has_qdisc(&self, interface: &Interface, kind: &str) -> bool {
        self.nodes(interface).iter().any(|node| node.kind == kind)
    }

    fn root(&self, interface: &Interface) -> Option<&Node> {
        self.nodes(interface).iter().find(|node| node.parent == ROOT)
    }

    pub fn tree(&self, interface: &Interface) -> Tree<'_> {
        let nodes = self.nodes(interface);
        // Asking fails only for an interface that has just gone, which is announced.
        let ask = || self.qdiscs.borrow_mut().classes(nodes).unwrap_or_default();
        let classes = self.classes.get(&interface.index).map(|known| known.get_or_init(ask));
        Tree::new(nodes, classes.map_or(&[], Vec::as_slice), self.header(interface))
    }

    /// The filters of `clsact` or `ingress` that see what goes this way.
    pub fn filters(&self, interface: &Interface, way: Way) -> Result<Vec<Filter>> {
        if self.has_qdisc(interface, "clsact")
            || way == Way::In && self.has_qdisc(interface, "ingress")
        {
            return self.qdiscs.borrow_mut().filters(interface.index, filter_parent(way));
        }
        Ok(Vec::new())
    }

    /// What filters do to the packets that go this way, and whether to all of them.
    pub fn actions(&self, interface: &Interface, way: Way) -> Vec<(Action, bool)> {
        let mut filters = self.filters(interface, way).unwrap_or_default();
        if let Some(root) = self.root(interface).filter(|root| way == Way::Out && root.handle != 0)
        {
            let own = self.qdiscs.borrow_mut().filters(interface.index, root.handle);
            filters.extend(own.unwrap_or_default());
        }
        let actions = |Filter { actions, takes_all, .. }| {
            Vec::into_iter(actions).map(move |action| (action, takes_all))
        };
        filters.into_iter().flat_map(actions).collect()
    }

    /// The ifb that a filter's action leads through.
    pub fn ifb_of(&self, action: Action) -> Option<&Interface> {
        let Action::Redirect(index) = action else { return None };
        self.at(index).filter(|one| one.kind == "ifb")
    }

    /// The interfaces whose filters send packets through an ifb.
    pub fn feeders(&self, ifb: &Interface) -> Vec<&Interface> {
        let find = || {
            let mut found = Vec::new();
            for (at, interface) in self.interfaces.iter().enumerate() {
                let actions = Way::BOTH.into_iter().flat_map(|way| self.actions(interface, way));
                found.extend(
                    actions.filter_map(|(action, _)| Some((at, self.ifb_of(action)?.index))),
                );
            }
            found
        };
        if ifb.kind != "ifb" {
            return Vec::new();
        }
        let own = self.redirects.get_or_init(find).iter().filter(|(_, to)| *to == ifb.index);
        own.map(|&(at, _)| &self.interfaces[at]).collect()
    }

    /// Whether its packets start at the IP header. An ifb calls itself Ethernet, but adds no header.
    pub fn is_bare_ip(&self, interface: &Interface) -> Result<bool, Fault> {
        let feeders = self.feeders(interface);
        let is_bare = |one: &&Interface| one.is_bare_ip().unwrap_or(false);
        Ok(interface.lacks_link_header()? || !feeders.is_empty() && feeders.iter().all(is_bare))
    }

    /// The length of its link header.
    pub fn header(&self, interface: &Interface) -> i16 {
        if self.is_bare_ip(interface).unwrap_or(false) { 0 } else { ETHERNET_HEADER }
    }

    pub fn speed(&self, interface: &Interface) -> Option<Rate> {
        self.drivers.borrow_mut().speed(interface)
    }

    pub fn offloads(&self, interface: &Interface) -> Vec<String> {
        self.drivers.borrow_mut().offloads(interface)
    }

    /// Whether its driver runs XDP, if that can be known without attaching.
    pub fn has_native_xdp(&self, interface: &Interface) -> Option<bool> {
        let kind = interface.kind.as_str();
        match self.xdp.get_or_init(|| self.drivers.borrow_mut().xdp_features()) {
            Some(told) => told.get(&interface.index).map(|features| features.is_native()),
            None if VIRTUAL_WITH_XDP.contains(&kind) => Some(true),
            None => (!interface.is_nic()).then_some(false),
        }
    }
}
