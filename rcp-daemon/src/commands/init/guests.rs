//! SQM's queue on a network of the router's own, such as one for guests. It becomes a class of the line.

use ipnet::IpNet;

use crate::net::{
    interfaces::{Interface, routes},
    neighbours::ip_of,
};

/// The networks on an interface, if it leads to no provider while another does.
pub fn networks(interface: &Interface) -> Option<Vec<IpNet>> {
    let outer = routes::default_interfaces().ok()?;
    let own = nix::ifaddrs::getifaddrs().ok()?.filter(|one| one.interface_name == interface.name);
    let all =
        own.filter_map(|one| IpNet::with_netmask(ip_of(one.address)?, ip_of(one.netmask)?).ok());
    let is_near = |one: &IpNet| matches!(one, IpNet::V6(one) if one.addr().is_unicast_link_local());
    let all: Vec<_> = all.filter(|one| !is_near(one)).map(|one| one.trunc()).collect();
    (!all.is_empty() && !outer.is_empty() && !outer.contains(&interface.index)).then_some(all)
}

/// A prefix from the provider may be another tomorrow, and a class would then miss its hosts.
pub fn is_lasting(network: &IpNet) -> bool {
    match network {
        IpNet::V4(network) => network.prefix_len() < network.max_prefix_len(),
        IpNet::V6(network) => network.addr().is_unique_local(),
    }
}
