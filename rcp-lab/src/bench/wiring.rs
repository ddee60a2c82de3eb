//! Preparing a [`Chain`] for made-up frames, and counting where they end.

use std::{fmt::Write, fs};

use anyhow::{Context, Result};
use rcp_daemon::{
    datapath::{Attachment, Datapath, Options, XdpOptions},
    interfaces::{Drivers, Interface},
};
use rcp_laws::Hook;

use crate::{Chain, Namespace, RECEIVER, SENDER};

/// Where the generators send their frames.
pub const ROUTER: [u8; 6] = [2, 0, 0, 0, 0, 7];
/// No interface has it, so the kernel drops such a frame at its first look.
const NOBODY: [u8; 6] = [2, 0, 0, 0, 0, 9];

/// A chain whose router sends all to [`NOBODY`]. Unless it `forwards`, it is not [`ROUTER`], and so drops
/// frames just as the ends do.
pub fn dead_end(forwards: bool) -> Result<Chain> {
    let (chain, mut script) = (Chain::new()?, String::new());
    let spell = |address: [u8; 6]| address.map(|byte| format!("{byte:02x}")).join(":");
    // A new namespace inherits the machine's filter, which would cost each packet a second lookup.
    chain.router.sysctl("ipv4/conf/all/rp_filter", "0")?;
    for (device, host) in [("in", SENDER[0]), ("out", RECEIVER[0])] {
        chain.router.sysctl(&format!("ipv4/conf/{device}/rp_filter"), "0")?;
        if forwards {
            writeln!(script, "link set {device} address {}", spell(ROUTER))?;
        }
        writeln!(
            script,
            "neigh replace {host} lladdr {} dev {device} nud permanent",
            spell(NOBODY)
        )?;
    }
    writeln!(script, "route add {} via {}", super::isp::PREFIX, SENDER[0])?;
    chain.router.batch("ip", &script)?;
    Ok(chain)
}

/// Puts one of the benchmark's own programs on an interface.
pub fn attach(namespace: &Namespace, interface: &str, program: &'static str) -> Result<Attachment> {
    let hook = if program.ends_with("_tc") { Hook::Tc } else { Hook::Xdp };
    let datapath = Datapath::load_program(Options::new(hook), program)?;
    namespace.enter(|| datapath.attach(&Interface::find(interface)?, &XdpOptions::default()))
}

/// An interface, on which from now on each packet is one frame, with any VLAN tag in it.
pub fn plain(namespace: &Namespace, name: &str) -> Result<Interface> {
    namespace.enter(|| {
        let interface = Interface::find(name)?;
        Drivers::turn_tso_and_gro_off(&interface)
            .map_err(anyhow::Error::from)
            .and_then(|()| Drivers::open()?.turn_vlan_offloads_off(&interface))
            .with_context(|| format!("cannot turn the offloads of {name} off"))?;
        Ok(interface)
    })
}

/// The packets that have come in by a device.
pub fn arrivals(namespace: &Namespace, device: &str) -> Result<u64> {
    let table = namespace.enter(|| Ok(fs::read_to_string("/proc/thread-self/net/dev")?))?;
    let counts =
        table.lines().find_map(|line| line.trim_start().strip_prefix(device)?.strip_prefix(':'));
    counts
        .and_then(|counts| counts.split_whitespace().nth(1)?.parse().ok())
        .context("cannot read an interface's counters")
}
