//! Which addresses belong to one machine, as far as the neighbour table shows.

use std::{collections::BTreeMap, io, net::IpAddr};

use nix::sys::socket::SockaddrStorage;

use super::netlink::{Netlink, bytes_at, find};

/// The length of `struct ndmsg`, and where that has the entry's state.
const HEADER_LEN: usize = 12;
const STATE_AT: usize = 8;

/// The addresses of each machine that has several, with its Ethernet address as a number.
pub fn machines() -> io::Result<BTreeMap<IpAddr, u64>> {
    Ok(group(Netlink::open(libc::NETLINK_ROUTE)?.dump(
        libc::RTM_GETNEIGH,
        &[0; HEADER_LEN],
        read,
    )?))
}

fn read(message: &[u8]) -> Option<(IpAddr, u64)> {
    let (state, attributes) =
        (u16::from_ne_bytes(bytes_at(message, STATE_AT)?), message.get(HEADER_LEN..)?);
    let bytes = find(attributes, &[libc::NDA_DST])?;
    let address = <[u8; 4]>::try_from(bytes)
        .map(IpAddr::from)
        .or(<[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .ok()?;
    let hardware: [u8; 6] = find(attributes, &[libc::NDA_LLADDR])?.try_into().ok()?;
    let is_near = matches!(address, IpAddr::V6(address) if address.is_unicast_link_local());
    let number = hardware.iter().fold(1, |number, &byte| number << 8 | u64::from(byte));
    (state & libc::NUD_NOARP == 0 && !is_near).then_some((address, number))
}

fn group(entries: Vec<(IpAddr, u64)>) -> BTreeMap<IpAddr, u64> {
    let mut machines = BTreeMap::<_, Vec<_>>::new();
    entries
        .into_iter()
        .for_each(|(address, machine)| machines.entry(machine).or_default().push(address));
    machines.retain(|_, addresses| {
        // A repeater or a proxy answers for many hosts, each of which has one IPv4 address.
        addresses.len() > 1 && addresses.iter().filter(|address| address.is_ipv4()).count() <= 1
    });
    let all = machines
        .iter()
        .flat_map(|(&machine, addresses)| addresses.iter().map(move |&one| (one, machine)));
    all.collect()
}

/// The addresses of this namespace's interfaces.
pub fn own_addresses() -> io::Result<Vec<IpAddr>> {
    Ok(nix::ifaddrs::getifaddrs()?.filter_map(|one| ip_of(one.address)).collect())
}

/// The IP address in one of an interface's, if it has one.
pub fn ip_of(address: Option<SockaddrStorage>) -> Option<IpAddr> {
    let v4 = address?.as_sockaddr_in().map(|v4| v4.ip().into());
    v4.or_else(|| Some(address?.as_sockaddr_in6()?.ip().into()))
}
