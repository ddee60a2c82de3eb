//! Which frames of an interface XDP may route: none that the kernel would treat otherwise.
//!
//! The program checks what a packet itself shows. What depends on the interface's settings is read here.

use std::{fs, io};

use rcp_common::{Port, ReversePath};

use crate::interfaces::{Drivers, Interface};

/// Devices that get their frames from another, which may have taken the tags out.
const STACKED: [&str; 8] =
    ["bridge", "bond", "team", "macvlan", "macvtap", "ipvlan", "ipvtap", "openvswitch"];
/// Devices that take frames which are addressed to the interface beneath them.
const SHARING_AN_ADDRESS: [&str; 3] = ["vlan", "ipvlan", "ipvtap"];

/// The frames that XDP may route, or why there are none. `all` are the namespace's interfaces. A doubt that
/// `force` overrides goes to `limits`.
pub fn open(
    interface: &Interface,
    all: &[Interface],
    drivers: &mut Drivers,
    force: bool,
    limits: &mut Vec<String>,
) -> Result<Port, String> {
    let is_upper = |other: &Interface| {
        other.lower == Some(interface.index) && SHARING_AN_ADDRESS.contains(&other.kind.as_str())
    };
    if interface.has_master || all.iter().any(is_upper) {
        return Err("it has VLANs or ipvlans, or is part of a bridge, a bond or a VRF".to_owned());
    }
    let address = interface.address.ok_or("it has no Ethernet address")?;
    let waived = shows_tags(interface, drivers, force)?;
    limits.extend(
        waived
            .map(|doubt| format!("{}: {doubt}; --force routes them all the same", interface.name)),
    );
    let port = Port::open(address, !interface.kind.is_empty());
    let port = port.filtered(reverse_path(&interface.name)?);
    Ok(if forwards_ipv6(&interface.name) { port } else { port.without_ipv6() })
}

/// XDP takes a frame whose tag an offload has removed for an untagged one, and would route it out of its VLAN.
/// Returns the doubt that `force` has overridden.
fn shows_tags(
    interface: &Interface,
    drivers: &mut Drivers,
    force: bool,
) -> Result<Option<String>, String> {
    const HIDDEN: &str = "XDP would not see its VLAN tags, and would route frames of any VLAN";
    let unless_forced = |cause: &str| {
        let advice = "give --force if no tagged frame can arrive";
        let doubt = format!("{HIDDEN}, because {cause}");
        if force { Ok(Some(doubt)) } else { Err(format!("{doubt}; {advice}")) }
    };
    if STACKED.contains(&interface.kind.as_str()) {
        return unless_forced("the device beneath it takes them out");
    }
    let Some(mut stripping) = drivers.told_offloads(interface) else {
        return unless_forced("an offload may take them out, and the kernel does not tell");
    };
    stripping.retain(|offload| Drivers::TAG_STRIPPING.contains(&offload.as_str()));
    if stripping.is_empty() {
        return Ok(None);
    }
    let changeable = drivers.changeable_offloads(interface);
    let waived = match stripping.iter().find(|offload| !changeable.contains(offload)) {
        Some(fixed) => unless_forced(&format!("its driver cannot turn {fixed} off"))?,
        None => None,
    };
    // The other offload can still be turned off, and then must be.
    stripping.retain(|offload| changeable.contains(offload));
    if stripping.is_empty() {
        return Ok(waived);
    }
    let own = format!("`ethtool -K {} {} off`", interface.name, stripping.join(" off "));
    // A veth hands on what its peer gives it. The peer is mostly in another namespace, and out of sight.
    let peer = format!("`ethtool -K PEER {} off`", Drivers::TAG_INSERTION.join(" off "));
    let commands = if interface.kind == "veth" { format!("both {peer} and {own}") } else { own };
    Err(format!("{HIDDEN}; run {commands}"))
}

/// The kernel takes the higher of the interface's setting and that of all.
fn reverse_path(name: &str) -> Result<ReversePath, String> {
    let read = |of| {
        let path = format!("ipv4/conf/{of}/rp_filter");
        sysctl(&path).map_err(|error| format!("cannot read /proc/sys/net/{path}: {error}"))
    };
    Ok(match read("all")?.max(read(name)?) {
        0 => ReversePath::Unchecked,
        1 => ReversePath::Strict,
        _ => ReversePath::Loose,
    })
}

/// `ip6_forward` and `ip6_rcv_core` ask these. The program's lookup asks only the interface's own `forwarding`.
fn forwards_ipv6(name: &str) -> bool {
    let is_on = |of, key| sysctl(&format!("ipv6/conf/{of}/{key}")).map(|value| value != 0).ok();
    (is_on("all", "forwarding") == Some(true) || is_on(name, "force_forwarding") == Some(true))
        && is_on(name, "disable_ipv6") == Some(false)
}

fn sysctl(path: &str) -> io::Result<i32> {
    fs::read_to_string(format!("/proc/sys/net/{path}"))?.trim().parse().map_err(io::Error::other)
}
