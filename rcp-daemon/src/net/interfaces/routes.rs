//! The default routes.

use std::io;

use crate::net::netlink::{Netlink, find, u32_at};

/// The length of `struct rtmsg`.
const HEADER_LEN: usize = 12;

/// The index of the interface by which the main table's best default route leaves. IPv4's comes first.
pub fn default_interface() -> io::Result<Option<u32>> {
    ask(Netlink::open(libc::NETLINK_ROUTE)?)
}

/// Those of all default routes, in any table.
pub fn default_interfaces() -> io::Result<Vec<u32>> {
    Ok(all(Netlink::open(libc::NETLINK_ROUTE)?)?.into_iter().map(|(.., index)| index).collect())
}

pub fn ask(netlink: Netlink) -> io::Result<Option<u32>> {
    let main = all(netlink)?.into_iter().filter(|&(table, ..)| table == libc::RT_TABLE_MAIN);
    Ok(main.min().map(|(.., interface)| interface))
}

fn all(mut netlink: Netlink) -> io::Result<Vec<(u8, u8, u32, u32)>> {
    netlink.dump(libc::RTM_GETROUTE, &[0; HEADER_LEN], read)
}

/// A default route's table, family, metric and interface.
fn read(message: &[u8]) -> Option<(u8, u8, u32, u32)> {
    let (&[family, 0, _, _, table, _, _, libc::RTN_UNICAST, ..], attributes) =
        message.split_first_chunk::<HEADER_LEN>()?
    else {
        return None;
    };
    let number = |kind| u32_at(find(attributes, &[kind])?, 0);
    Some((table, family, number(libc::RTA_PRIORITY).unwrap_or(0), number(libc::RTA_OIF)?))
}
