//! The interfaces of this network namespace, as the kernel describes them.

mod changes;
mod driver;
pub(crate) mod routes;

use std::{collections::BTreeMap, io, net::IpAddr};

use anyhow::{Context, Error, Result, anyhow};
use rcp_common::steer::Way;

use super::netlink::{self, Netlink, all_of, bytes_at, find, text, u32_at, u64_at};
use crate::base::Fault;

pub use self::{
    changes::Changes,
    driver::{Drivers, XdpFeatures},
};

/// The length of `struct ifinfomsg`.
const HEADER_LEN: usize = 16;
const IFLA_XDP_ATTACHED: u16 = 2;
const IFLA_XDP_PROG_ID: u16 = 4;
/// The crate `libc` has it only for glibc.
const RTM_GETSTATS: u16 = 94;
const ARPHRD_IP6GRE: u16 = 823;
/// Devices whose packets start at the IP header.
const BARE_IP: [u16; 7] = [
    libc::ARPHRD_NONE,
    libc::ARPHRD_PPP,
    libc::ARPHRD_VOID,
    libc::ARPHRD_TUNNEL,
    libc::ARPHRD_TUNNEL6,
    libc::ARPHRD_SIT,
    519, // ARPHRD_RAWIP: mobile modems.
];

/// One interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// Its index, which a new name leaves as it is.
    pub index: u32,
    /// As `ip link add` calls it, such as `veth`. A NIC has none.
    pub kind: String,
    /// Its Ethernet address.
    pub address: Option<[u8; 6]>,
    /// Its MTU.
    pub mtu: u32,
    /// Whether it has been set up.
    pub is_up: bool,
    /// Whether it is part of a bridge, a bond or a VRF.
    pub has_master: bool,
    /// Whether an XDP program is attached.
    pub has_xdp: bool,
    /// The interface that it rides on, as a VLAN does.
    pub lower: Option<u32>,
    /// Whether it is up, and its line is too.
    pub(crate) has_carrier: bool,
    /// The index of its bridge, bond or VRF.
    pub(crate) master: Option<u32>,
    /// The queues by which it can send.
    pub(crate) tx_queues: u32,
    /// The id of its XDP program.
    pub(crate) xdp_program: Option<u32>,
    /// Whether it is a tunnel with one fixed far end.
    has_one_peer: bool,
    hardware: u16,
    other_names: Vec<String>,
}

/// The bytes that an interface has counted itself.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traffic {
    received: u64,
    sent: u64,
}

impl Traffic {
    /// That of each interface, by its index.
    pub fn all() -> Result<BTreeMap<u32, Self>> {
        Netlink::open(libc::NETLINK_ROUTE)
            .and_then(Self::ask)
            .context("cannot read the interfaces' counters")
    }

    pub fn ask(mut netlink: Netlink) -> io::Result<BTreeMap<u32, Self>> {
        const LINK_64: u16 = 1;
        // A `struct if_stats_msg`, which ends with a mask of what is wanted.
        let request = [0, 0, 1_u32 << (LINK_64 - 1)].map(u32::to_ne_bytes).concat();
        let read = |message: &[u8]| {
            let stats = find(message.get(request.len()..)?, &[LINK_64])?;
            Some((
                u32_at(message, 4)?,
                Self { received: u64_at(stats, 16)?, sent: u64_at(stats, 24)? },
            ))
        };
        Ok(netlink.dump(RTM_GETSTATS, &request, read)?.into_iter().collect())
    }

    pub fn bytes(self, way: Way) -> u64 {
        if way == Way::In { self.received } else { self.sent }
    }
}

impl Interface {
    pub(crate) fn is_ppp(&self) -> bool {
        self.hardware == libc::ARPHRD_PPP
    }

    /// All of them.
    pub fn all() -> Result<Vec<Self>> {
        Netlink::open(libc::NETLINK_ROUTE).and_then(Self::ask).context("cannot list the interfaces")
    }

    pub(crate) fn ask(mut netlink: Netlink) -> io::Result<Vec<Self>> {
        let skip_stats =
            netlink::encode(libc::IFLA_EXT_MASK, &libc::RTEXT_FILTER_SKIP_STATS.to_ne_bytes());
        let request = [&[0; HEADER_LEN], &skip_stats[..]].concat();
        netlink.dump(libc::RTM_GETLINK, &request, Self::read)
    }

    pub(crate) fn read(message: &[u8]) -> Option<Self> {
        let attributes = message.get(HEADER_LEN..)?;
        let value = |path: &[u16]| find(attributes, path);
        let other_names =
            all_of(value(&[libc::IFLA_PROP_LIST]).unwrap_or_default(), libc::IFLA_ALT_IFNAME);
        Some(Self {
            name: text(value(&[libc::IFLA_IFNAME])?),
            index: u32_at(message, 4)?,
            kind: value(&[libc::IFLA_LINKINFO, libc::IFLA_INFO_KIND]).map(text).unwrap_or_default(),
            address: value(&[libc::IFLA_ADDRESS]).and_then(|bytes| bytes.try_into().ok()),
            mtu: u32_at(value(&[libc::IFLA_MTU])?, 0)?,
            is_up: u32_at(message, 8)? & libc::IFF_UP as u32 != 0,
            has_master: value(&[libc::IFLA_MASTER]).is_some(),
            has_xdp: value(&[libc::IFLA_XDP, IFLA_XDP_ATTACHED]).is_some_and(|mode| mode != [0]),
            lower: value(&[libc::IFLA_LINK])
                .filter(|_| value(&[libc::IFLA_LINK_NETNSID]).is_none())
                .and_then(|index| u32_at(index, 0)),
            has_carrier: u32_at(message, 8)? & libc::IFF_LOWER_UP as u32 != 0,
            master: value(&[libc::IFLA_MASTER]).and_then(|index| u32_at(index, 0)),
            tx_queues: value(&[libc::IFLA_NUM_TX_QUEUES])
                .and_then(|count| u32_at(count, 0))
                .unwrap_or(1),
            xdp_program: value(&[libc::IFLA_XDP, IFLA_XDP_PROG_ID]).and_then(|id| u32_at(id, 0)),
            has_one_peer: value(&[libc::IFLA_BROADCAST]).is_some_and(is_unicast),
            hardware: u16::from_ne_bytes(bytes_at(message, 2)?),
            other_names: other_names.map(text).collect(),
        })
    }

    /// Looks one up.
    pub fn find(name: &str) -> Result<Self> {
        Self::among(&Self::all()?, name).cloned()
    }

    /// Looks one up among `all` that there are.
    pub(crate) fn among<'a>(all: &'a [Self], name: &str) -> Result<&'a Self> {
        all.iter().find(|one| one.is_called(name)).ok_or_else(|| Self::missing(name, all))
    }

    /// The error for a name that none of `all` has.
    pub fn missing(name: &str, all: &[Self]) -> Error {
        let mut names: Vec<_> = all.iter().map(|one| one.name.as_str()).collect();
        names.sort_unstable();
        anyhow!("no interface {name:?} in this network namespace; it has {}", names.join(", "))
    }

    /// Whether this is its name, or one of its alternative names.
    pub fn is_called(&self, name: &str) -> bool {
        self.name == name || self.other_names.iter().any(|other| other == name)
    }

    /// Whether its packets start at the IP header, and not at an Ethernet header. It fails for any third kind.
    pub fn is_bare_ip(&self) -> Result<bool> {
        Ok(self.lacks_link_header()?)
    }

    /// [`Self::is_bare_ip`] with a fault for its error.
    pub(crate) fn lacks_link_header(&self) -> Result<bool, Fault> {
        match self.hardware {
            libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK => Ok(false),
            hardware if BARE_IP.contains(&hardware) => Ok(true),
            // With several far ends, a packet has its outer headers before it reaches TC.
            libc::ARPHRD_IPGRE | ARPHRD_IP6GRE if self.has_one_peer => Ok(true),
            _ => Err(Fault::new(
                format!("{}: driver", self.name),
                format!("{} has a link header that is not Ethernet's", self.name),
                "name the device beneath it",
            )),
        }
    }

    pub(crate) fn is_loopback(&self) -> bool {
        self.hardware == libc::ARPHRD_LOOPBACK
    }

    /// Whether it has a driver of its own, and is none of the kernel's virtual devices.
    pub(crate) fn is_nic(&self) -> bool {
        self.kind.is_empty() && !self.is_loopback()
    }

    /// Whether what arrives by it still has the tunnel's headers on TC, where other tunnels have none.
    pub(crate) fn arrives_wrapped(&self) -> bool {
        self.hardware == libc::ARPHRD_IPGRE
    }
}

/// Whether the bytes are the IP address of one host.
fn is_unicast(bytes: &[u8]) -> bool {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    let address = v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from));
    address.is_ok_and(|address| !address.is_unspecified() && !address.is_multicast())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::{canned::words, netlink::encode};

    #[test]
    fn gre_is_refused_unless_it_has_one_far_end() {
        for (remote, is_read) in [([192, 0, 2, 1], true), ([0; 4], false), ([224, 0, 0, 9], false)]
        {
            let parts = [
                [[0; 2], libc::ARPHRD_IPGRE.to_ne_bytes()].concat(),
                words(&[7, 0, 0]),
                encode(libc::IFLA_IFNAME, b"gre1\0"),
                encode(libc::IFLA_MTU, &words(&[1476])),
                encode(libc::IFLA_BROADCAST, &remote),
            ];
            let bare_ip = Interface::read(&parts.concat()).unwrap().is_bare_ip();
            assert_eq!(bare_ip.ok(), is_read.then_some(true), "{remote:?}");
        }
    }
}
