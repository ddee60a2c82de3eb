//! Whether a plan can run in this namespace, and how well. The router acts on this, and `check` prints it.

mod classes;
mod leftovers;
mod link;
mod own_queue;
mod passage;
mod warnings;

use std::collections::{BTreeMap, BTreeSet};

use rcp_common::steer::Way;
use rcp_laws::Hook;

pub(crate) use self::{
    link::ResolvedLink,
    own_queue::fault as queue_fault,
    passage::shaping,
    warnings::{of_interface as interface_warnings, of_offloads as offload_warnings},
};
use super::{Capacity, Plan, WantedLink, patterns};
use crate::{
    api::metrics,
    base::Fault,
    datapath::{self, pins},
    net::{interfaces::Interface, survey::Survey},
};

/// What the router that runs in the namespace has, if there is one.
#[derive(Default)]
pub struct Incumbent {
    pub links: Vec<Claim>,
    /// The address that it has, or waits for.
    pub metrics: Option<metrics::Address>,
    pub serves_metrics: bool,
    /// The XDP programs whose names it could not read at its start. No later one is an earlier router's.
    pub unnamed_xdp: Option<Vec<u32>>,
    /// Why the kernel has refused it a queue, by the interface's index and the direction.
    pub refused_queues: BTreeMap<(u32, Way), Fault>,
}

/// One of its attached links.
pub struct Claim {
    /// As its plan has it.
    pub name: String,
    pub way: Way,
    pub index: u32,
    /// Whether the XDP program of the interface is its own.
    pub has_xdp: bool,
    /// What `auto` last found.
    pub auto: Option<link::Found>,
}

impl Incumbent {
    pub fn has_xdp(&self, interface: &Interface) -> bool {
        self.links.iter().any(|link| link.index == interface.index && link.has_xdp)
    }
}

/// A plan in a namespace.
pub struct Preflight<'a> {
    plan: &'a Plan,
    survey: &'a Survey,
    incumbent: &'a Incumbent,
    /// One for each link of the plan.
    pub links: Vec<Result<ResolvedLink, Fault>>,
}

impl<'a> Preflight<'a> {
    pub fn new(plan: &'a Plan, survey: &'a Survey, incumbent: &'a Incumbent) -> Self {
        let mut preflight = Self { plan, survey, incumbent, links: Vec::new() };
        for link in &plan.links {
            let interface = preflight.find(link);
            let is_absent = !interface.as_ref().is_ok_and(|one| one.is_up);
            let resolved = interface.and_then(|interface| preflight.resolve(link, interface));
            let may_pass = link.keys.extra.wait() && is_absent || link.is_optional();
            preflight.links.push(
                resolved.map_err(|fault| Fault { may_pass: fault.may_pass || may_pass, ..fault }),
            );
        }
        preflight
    }

    /// What stops the router from starting, beside its links' faults.
    pub fn refusals(&self) -> Vec<Fault> {
        let folder = self.plan.xdp.pin_folder.as_deref();
        let folder = folder.and_then(|folder| pins::check_folder(folder).err());
        let address = self.plan.metrics.filter(|_| self.plan.metrics != self.incumbent.metrics);
        let address = address.and_then(|address| metrics::probe(address).err());
        folder.into_iter().chain(address).chain(self.hidden_forwarders()).collect()
    }

    /// Fails if the router cannot take up the plan. A link for which `was_waiting` holds may go on waiting.
    pub fn require(&self, was_waiting: impl Fn(&WantedLink) -> bool) -> Result<(), Fault> {
        let links = self.plan.links.iter().zip(&self.links).filter(|(link, _)| !was_waiting(link));
        let mut faults = links.filter_map(|(_, resolved)| resolved.as_ref().err());
        let fault = faults.find(|fault| !fault.may_pass).cloned();
        fault.or_else(|| self.refusals().into_iter().next()).map_or(Ok(()), Err)
    }

    /// The links that can be attached.
    pub fn resolved(&self) -> impl Iterator<Item = (&WantedLink, &ResolvedLink)> {
        let pairs = self.plan.links.iter().zip(&self.links);
        pairs.filter_map(|(link, resolved)| Some((link, resolved.as_ref().ok()?)))
    }

    /// The indices of the interfaces that are to have a table of flows.
    pub fn tables(&self) -> BTreeSet<u32> {
        let links = self.resolved().filter(|(link, _)| link.keys.extra.follows_flows());
        links.map(|(_, link)| link.interface.index).collect()
    }

    /// A link is the interface of its name. While none has that, it stays with its renamed one.
    fn find(&self, link: &WantedLink) -> Result<&'a Interface, Fault> {
        let is_free =
            |one: &&Interface| !self.plan.links.iter().any(|other| one.is_called(&other.interface));
        let mut own = self.incumbent.links.iter().filter(|old| old.name == link.interface);
        let renamed = || own.find_map(|old| self.survey.at(old.index)).filter(is_free);
        self.survey.called(&link.interface).or_else(renamed).ok_or_else(|| {
            if patterns::is_pattern(&link.interface) {
                return self.pattern_fault(link);
            }
            let fix = if link.keys.extra.wait() {
                "if it is not just late, correct the name"
            } else {
                "correct the name, or have the router wait for it with `wait` or --wait"
            };
            let found = Interface::missing(&link.interface, &self.survey.interfaces);
            Fault::new(link.name(), found, fix)
        })
    }

    /// Why a pattern is still in the plan.
    fn pattern_fault(&self, link: &WantedLink) -> Fault {
        let pattern = &link.interface;
        if patterns::matching(pattern, &self.survey.interfaces).next().is_none() {
            let found = format!("no interface fits {pattern:?}");
            return Fault::new(link.name(), found, "if none is to come, correct the pattern");
        }
        let found = format!(
            "{pattern:?} fits more interfaces than a router's {} links",
            datapath::MAX_LINKS
        );
        Fault::new(link.name(), found, "narrow it, since the newest are left out")
    }

    fn resolve(&self, link: &WantedLink, interface: &Interface) -> Result<ResolvedLink, Fault> {
        let name = &interface.name;
        let is_same = |(other, resolved): (&WantedLink, &ResolvedLink)| {
            (resolved.interface.index, other.way) == (interface.index, link.way)
        };
        if self.resolved().any(is_same) {
            let found = format!("{name} is given twice");
            return Err(Fault::new(link.name(), found, "give each interface one rate"));
        }
        let bare_ip = self.survey.is_bare_ip(interface)?;
        let routes = self.plan.forward && !bare_ip;
        if link.hook() == Hook::Tc {
            self.tc_fault(link, interface).map_or(Ok(()), Err)?;
        } else if bare_ip {
            let found = format!("{name} has no Ethernet header, which XDP needs");
            return Err(Fault::new(format!("{name}: XDP"), found, "use --hook tc"));
        }
        if routes || link.hook() == Hook::Xdp {
            self.xdp_fault(link, interface).map_or(Ok(()), Err)?;
        }

        let mut same = self.incumbent.links.iter();
        let old = same.find(|old| (old.index, old.way) == (interface.index, link.way));
        let last =
            old.and_then(|old| old.auto.as_ref()).filter(|_| link.capacity == Capacity::Auto);
        let resolved = ResolvedLink::new(link, interface, self.survey, self.plan.forward, last)?;
        let refusal = self.incumbent.refused_queues.get(&(interface.index, link.way));
        let has_exempt = self.plan.classes.classes.iter().any(|class| class.is_exempt);
        resolved.with_own_queue(self.survey, refusal, has_exempt)
    }

    fn tc_fault(&self, link: &WantedLink, interface: &Interface) -> Option<Fault> {
        let (name, follows) = (&interface.name, link.keys.extra.follows_flows());
        if (link.way == Way::In || follows) && interface.arrives_wrapped() {
            let found = format!("what arrives by {name} still has GRE's headers on TC");
            let fix = "leave out --ingress, --steer and --adapt, or use a gretap device";
            return Some(Fault::new(format!("{name}: TC ingress"), found, fix));
        }
        let is_blocked = !datapath::has_tcx() && self.survey.has_qdisc(interface, "ingress");
        ((link.way == Way::Out || follows) && is_blocked)
            .then(|| datapath::ingress_is_in_the_way(name))
    }

    fn xdp_fault(&self, link: &WantedLink, interface: &Interface) -> Option<Fault> {
        if interface.has_xdp {
            let is_ours = self.incumbent.has_xdp(interface)
                || pins::holding(interface, self.plan.xdp.pin_folder.as_deref()).is_some();
            if !is_ours {
                return Some(datapath::other_xdp_is_in_the_way(&interface.name));
            }
        }
        // A NIC's driver from outside the kernel may run XDP without saying so.
        let is_tried = link.keys.tuning.force && interface.is_nic();
        (self.lacks_xdp(interface) && !is_tried).then(|| datapath::no_native_xdp(&interface.name))
    }

    /// Whether the plan asks for native XDP, and the driver is known not to announce that.
    fn lacks_xdp(&self, interface: &Interface) -> bool {
        !self.plan.xdp.generic && self.survey.has_native_xdp(interface) == Some(false)
    }
}
