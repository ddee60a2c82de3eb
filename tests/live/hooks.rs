//! The programs on an interface.

use aya::programs::{SchedClassifier, TcAttachType};
use rcp_ctl::{
    datapath::{Attachment, Datapath, Options, XdpOptions},
    interfaces::Interface,
};
use rcp_lab::Namespace;
use rcp_laws::Hook;

use crate::support::*;

/// How many programs an interface has, on any hook.
pub fn programs(namespace: &Namespace, device: &str) -> usize {
    let tcx = namespace.enter(|| {
        Ok(SchedClassifier::query_tcx(device, TcAttachType::Egress).map_or(0, |(_, all)| all.len()))
    });
    let filters =
        stdout(&mut command(namespace, "tc", &format!("filter show dev {device} egress")));
    let link = stdout(&mut command(namespace, "ip", &format!("link show {device}")));
    tcx.unwrap() + filters.matches("direct-action").count() + link.matches("prog/xdp").count()
}

/// Attaches a program that counts.
pub fn attach(namespace: &Namespace, hook: Hook, device: &str) -> Attachment {
    // Not a router's program, which a router would take for a stale one of its own.
    let name = if hook == Hook::Tc { "count_tc" } else { "count_xdp" };
    attach_program(namespace, hook, device, name)
}

pub fn attach_program(
    namespace: &Namespace,
    hook: Hook,
    device: &str,
    name: &'static str,
) -> Attachment {
    let attach = || {
        Datapath::load_program(Options::new(hook), name)?
            .attach(&Interface::find(device)?, &XdpOptions::default())
    };
    namespace.enter(attach).unwrap()
}
