//! The default route.

use std::io;

use crate::net::netlink::{Netlink, find, u32_at};

/// The length of `struct rtmsg`.
const HEADER_LEN: usize = 12;

/// The index of the interface by which the main table's best default route leaves. IPv4's comes first.
pub fn default_interface() -> io::Result<Option<u32>> {
    ask(Netlink::open(libc::NETLINK_ROUTE)?)
}

pub fn ask(mut netlink: Netlink) -> io::Result<Option<u32>> {
    let routes = netlink.dump(libc::RTM_GETROUTE, &[0; HEADER_LEN], read)?;
    Ok(routes.into_iter().min().map(|(_, _, interface)| interface))
}

/// A default route's family, metric and interface.
fn read(message: &[u8]) -> Option<(u8, u32, u32)> {
    let (&[family, 0, _, _, libc::RT_TABLE_MAIN, _, _, libc::RTN_UNICAST, ..], attributes) =
        message.split_first_chunk::<HEADER_LEN>()?
    else {
        return None;
    };
    let number = |kind| u32_at(find(attributes, &[kind])?, 0);
    Some((family, number(libc::RTA_PRIORITY).unwrap_or(0), number(libc::RTA_OIF)?))
}
