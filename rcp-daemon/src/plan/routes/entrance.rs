//! Which frames of an interface XDP may route: none that the kernel would treat otherwise.
//!
//! The program checks what a packet itself shows. What depends on the interface's settings is read here.

use std::{fmt::Display, fs, io};

use rcp_common::{Port, ReversePath};

use crate::{
    base::Fault,
    net::interfaces::{Drivers, Interface},
};

/// Devices that get their frames from another, which may have taken the tags out.
const STACKED: [&str; 8] =
    ["bridge", "bond", "team", "macvlan", "macvtap", "ipvlan", "ipvtap", "openvswitch"];
/// Devices that take frames which are addressed to the interface beneath them.
const SHARING_AN_ADDRESS: [&str; 3] = ["vlan", "ipvlan", "ipvtap"];
const USE_A_PLAIN_PORT: &str = "give `xdp_forward` plain Ethernet ports, or turn it off";

/// The frames that XDP may route, or why there are none. `all` are the namespace's interfaces. A doubt that
/// `force` overrides goes to `limits`.
pub fn open(
    interface: &Interface,
    all: &[Interface],
    drivers: &mut Drivers,
    force: bool,
    limits: &mut Vec<Fault>,
) -> Result<Port, Fault> {
    let is_upper = |other: &Interface| {
        other.lower == Some(interface.index) && SHARING_AN_ADDRESS.contains(&other.kind.as_str())
    };
    if interface.has_master || all.iter().any(is_upper) {
        let why = "it has VLANs or ipvlans, or is part of a bridge, a bond or a VRF";
        return Err(closed(interface, why, USE_A_PLAIN_PORT));
    }
    let no_address = || closed(interface, "it has no Ethernet address", USE_A_PLAIN_PORT);
    let address = interface.address.ok_or_else(no_address)?;
    limits.extend(shows_tags(interface, drivers, force)?);
    let port = Port::open(address, !interface.kind.is_empty());
    let port = port.filtered(reverse_path(interface)?);
    Ok(if forwards_ipv6(&interface.name) { port } else { port.without_ipv6() })
}

/// That XDP routes nothing that comes in by an interface.
pub fn closed(Interface { name, .. }: &Interface, why: impl Display, fix: impl Display) -> Fault {
    let found = format!("the kernel forwards what comes in by {name}, since {why}");
    Fault::new(format!("{name}: XDP ingress"), found, fix)
}

/// XDP takes a frame whose tag an offload has removed for an untagged one, and would route it out of its VLAN.
/// Returns the doubt that `force` has overridden.
fn shows_tags(
    interface: &Interface,
    drivers: &mut Drivers,
    force: bool,
) -> Result<Option<Fault>, Fault> {
    const HIDDEN: &str = "XDP would not see its VLAN tags, and would route frames of any VLAN";
    let unless_forced = |cause: &str| {
        if !force {
            let fix = "give --force if no tagged frame can arrive";
            return Err(closed(interface, format!("{HIDDEN}, because {cause}"), fix));
        }
        let name = &interface.name;
        let found = format!(
            "XDP does not see the VLAN tags of {name}, because {cause}, and --force routes frames of any VLAN all the same"
        );
        let fix = "see that no tagged frame can arrive, or leave out --force";
        Ok(Some(Fault::new(format!("{name}: XDP ingress"), found, fix)))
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
    Err(closed(interface, HIDDEN, format!("run {commands}")))
}

/// The kernel takes the higher of the interface's setting and that of all.
fn reverse_path(interface: &Interface) -> Result<ReversePath, Fault> {
    let read = |of| {
        let path = format!("ipv4/conf/{of}/rp_filter");
        sysctl(&path).map_err(|error| {
            let why = format!("/proc/sys/net/{path} cannot be read ({error})");
            closed(interface, why, "let the router read /proc/sys/net")
        })
    };
    Ok(match read("all")?.max(read(&interface.name)?) {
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
