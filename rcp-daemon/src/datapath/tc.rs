//! Attaching a program to one direction of an interface, on TC.

use std::os::fd::{AsRawFd, RawFd};

use anyhow::{Context, Error, Result, bail, ensure};
use aya::{
    Ebpf,
    programs::{
        LinkOrder, MultiProgLink, Program, TcAttachType,
        tc::{self, NlOptions, SchedClassifierLink, TcAttachOptions, TcError},
    },
};
use rcp_common::steer::Way;

use super::tcx;
use crate::{
    base::Fault,
    net::{interfaces::Interface, qdiscs::Qdiscs, survey::Survey},
    os::kernel_parts::{self, has_tcx},
};

/// Filters of one priority must be of one kind, so the first few may be taken.
const PRIORITIES: u16 = 16;

/// What a router's `clsact` qdisc costs.
pub(crate) const NO_INGRESS_QDISC: &str =
    "before Linux 6.6, no shaper can add an `ingress` qdisc while the router is attached";

/// The name of the program that counts and stamps what goes this way.
pub(super) const fn program_name(way: Way) -> &'static str {
    if matches!(way, Way::In) { "rcp_tc_in" } else { "rcp_tc" }
}

/// The name of the program that steers it.
pub(super) const fn steering_name(way: Way, has_classes: bool) -> &'static str {
    [["rcp_steer_out", "rcp_steer_in"], ["rcp_class_out", "rcp_class_in"]][has_classes as usize]
        [way as usize]
}

/// aya's name for the hook of what goes this way, and the kernel's.
pub(crate) const fn hook(way: Way) -> (TcAttachType, &'static str) {
    match way {
        Way::In => (TcAttachType::Ingress, "ingress"),
        _ => (TcAttachType::Egress, "egress"),
    }
}

/// Removes the filters that a killed router has left.
pub fn remove_stale_filter(interface: &Interface) {
    remove_stale_link_filter(interface);
    remove_filters(interface, |way| steering_name(way, false));
    remove_filters(interface, |way| steering_name(way, true));
}

/// The same, but for steering's.
pub(crate) fn remove_stale_link_filter(interface: &Interface) {
    remove_filters(interface, program_name);
}

fn remove_filters(interface: &Interface, name: fn(Way) -> &'static str) {
    for way in Way::BOTH.into_iter().filter(|_| !has_tcx()) {
        let _ = tc::qdisc_detach_program(&interface.name, hook(way).0, name(way));
    }
}

/// The programs and filters on one direction of an interface, in the order in which they run.
pub(crate) fn programs(interface: &Interface, way: Way, survey: &Survey) -> Result<Vec<String>> {
    let ids = if has_tcx() { tcx::programs(interface.index, way)? } else { Vec::new() };
    let name = |id| super::program_name(id).unwrap_or_else(|| format!("program {id}"));
    let mut filters = survey.filters(interface, way)?;
    // The kernel lists each priority by itself first.
    filters.retain(|filter| filter.kind != "bpf" || filter.program.is_some());
    filters.dedup_by(|one, other| one.program.is_none() && one.kind == other.kind);
    let filters = filters.into_iter().map(|one| one.program.map_or(one.kind, |(_, name)| name));
    Ok(ids.into_iter().map(name).chain(filters).collect())
}

/// A program on its hook, until this is dropped.
pub(super) struct Link {
    /// None once something else has removed it.
    link: Option<SchedClassifierLink>,
    program: u32,
    way: Way,
}

impl Link {
    /// What holds it on its hook. A filter needs nothing.
    pub fn descriptor(&self) -> Option<RawFd> {
        Some(self.link.as_ref()?.fd().ok()?.as_raw_fd())
    }

    /// Whether nothing has removed it, as far as can be told.
    pub fn is_on(&mut self, interface: &Interface, survey: &Survey) -> bool {
        let ids = if has_tcx() {
            tcx::programs(interface.index, self.way).ok()
        } else {
            let filters = survey.filters(interface, self.way).ok();
            filters.map(|all| all.into_iter().filter_map(|one| Some(one.program?.0)).collect())
        };
        let gone = self.link.take_if(|_| ids.is_some_and(|ids| !ids.contains(&self.program)));
        // A filter is detached by its place, which another may have by now. It owns nothing else.
        if !has_tcx() {
            std::mem::forget(gone);
        }
        self.link.is_some()
    }
}

/// Attaches ahead of other programs, any of which may end the chain.
pub(super) fn attach(ebpf: &mut Ebpf, name: &str, interface: &Interface, way: Way) -> Result<Link> {
    let attached = try_attach(ebpf, name, interface, way)
        .map_err(|error| kernel_parts::lack_for_tc().map_or(error, Error::from));
    attached
        .with_context(|| format!("cannot attach to the TC {} of {}", hook(way).1, interface.name))
}

fn try_attach(ebpf: &mut Ebpf, name: &str, interface: &Interface, way: Way) -> Result<Link> {
    let Some(Program::SchedClassifier(program)) = ebpf.program_mut(name) else {
        bail!("{name} is missing")
    };
    let mut attach = |options| program.attach_with_options(&interface.name, hook(way).0, options);
    let id = if has_tcx() {
        attach(TcAttachOptions::TcxOrder(LinkOrder::first()))?
    } else {
        add_clsact(interface, way)?;
        let mut at = |priority| {
            attach(TcAttachOptions::Netlink(NlOptions { priority, ..NlOptions::default() }))
        };
        (2..=PRIORITIES).fold(at(1), |attached, priority| attached.or_else(|_| at(priority)))?
    };
    Ok(Link { link: Some(program.take_link(id)?), program: program.info()?.id(), way })
}

fn add_clsact(interface: &Interface, way: Way) -> Result<()> {
    match tc::qdisc_add_clsact(&interface.name) {
        Ok(()) => return Ok(()),
        Err(TcError::AlreadyAttached) => {}
        Err(TcError::NetlinkError(error)) if error.raw_os_error() == Some(libc::EEXIST) => {}
        Err(error) => return Err(error.into()),
    }
    // That one takes a filter for either direction, and runs it on what arrives.
    let qdiscs = Qdiscs::open()?.read()?;
    ensure!(
        way == Way::In
            || !qdiscs.iter().any(|one| one.device == interface.index && one.kind == "ingress"),
        ingress_is_in_the_way(&interface.name)
    );
    Ok(())
}

/// The fault of an interface with an `ingress` qdisc, before Linux 6.6.
pub(crate) fn ingress_is_in_the_way(name: &str) -> Fault {
    let found = format!(
        "{name} has an `ingress` qdisc, which before Linux 6.6 leaves no hook for what leaves"
    );
    let fix = format!(
        "stop what made it, such as SQM, or remove it with `tc qdisc del dev {name} ingress`"
    );
    Fault::new(format!("{name}: TC egress"), found, fix)
}
