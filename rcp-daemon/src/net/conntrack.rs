//! The host behind a flow's NAT. TC hooks see only the outer address, and conntrack knows the other.

use std::{
    io,
    net::{IpAddr, SocketAddr},
};

use rcp_common::steer::{Key, Way};

use super::netlink::{Netlink, bytes_at, encode, find};

/// `IPCTNL_MSG_CT_GET`, in the subsystem of conntrack.
const GET: u16 = 0x101;
/// The length of `nfgenmsg`.
const HEADER_LEN: usize = 4;
const NESTED: u16 = 1 << 15;
const CTA_TUPLE_ORIG: u16 = 1;
const CTA_TUPLE_REPLY: u16 = 2;
const CTA_TUPLE_IP: u16 = 1;
const CTA_TUPLE_PROTO: u16 = 2;
/// Each destination's attribute is the one after its source's.
const CTA_IP_V4_SRC: u16 = 1;
const CTA_IP_V6_SRC: u16 = 3;
const CTA_PROTO_NUM: u16 = 1;
const CTA_PROTO_SRC_PORT: u16 = 2;

/// A socket to the connection tracking of this network namespace.
pub struct Conntrack(Netlink);

impl Conntrack {
    pub fn open() -> io::Result<Self> {
        Netlink::open(libc::NETLINK_NETFILTER).map(Self)
    }

    /// A flow's inner end as that knows itself. Without NAT it is the one in the key.
    pub fn inner_end(&mut self, key: &Key) -> io::Result<SocketAddr> {
        let (inner, outer) = (key.source(Way::Out), key.source(Way::In));
        if inner.port() == 0 {
            return Ok(inner);
        }
        // Whichever end began, one of the connection's two tuples is that of the packets that arrive. The
        // other one's source is the host.
        let mut host = None;
        let asked = self.0.ask(GET, false, &request(outer, inner, key.protocol()), |answer| {
            let tuple = |kind| find(answer.get(HEADER_LEN..)?, &[kind]).and_then(source_of);
            let sources = [CTA_TUPLE_ORIG, CTA_TUPLE_REPLY].into_iter().filter_map(tuple);
            host = sources.into_iter().find(|&source| source != outer);
        });
        match asked {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(host.unwrap_or(inner)),
        }
    }
}

fn request(source: SocketAddr, destination: SocketAddr, protocol: u8) -> Vec<u8> {
    let (family, first) = if source.is_ipv4() {
        (libc::AF_INET, CTA_IP_V4_SRC)
    } else {
        (libc::AF_INET6, CTA_IP_V6_SRC)
    };
    let (mut addresses, mut ports) = (Vec::new(), encode(CTA_PROTO_NUM, &[protocol]));
    for (offset, end) in [(0, source), (1, destination)] {
        addresses.extend(match end.ip() {
            IpAddr::V4(address) => encode(first + offset, &address.octets()),
            IpAddr::V6(address) => encode(first + offset, &address.octets()),
        });
        ports.extend(encode(CTA_PROTO_SRC_PORT + offset, &end.port().to_be_bytes()));
    }
    let tuple =
        [encode(CTA_TUPLE_IP | NESTED, &addresses), encode(CTA_TUPLE_PROTO | NESTED, &ports)];
    [vec![family as u8, 0, 0, 0], encode(CTA_TUPLE_ORIG | NESTED, &tuple.concat())].concat()
}

fn source_of(tuple: &[u8]) -> Option<SocketAddr> {
    let address = |kind| find(tuple, &[CTA_TUPLE_IP, kind]);
    let v4 = address(CTA_IP_V4_SRC).and_then(|bytes| bytes_at::<4>(bytes, 0)).map(IpAddr::from);
    let v6 = address(CTA_IP_V6_SRC).and_then(|bytes| bytes_at::<16>(bytes, 0)).map(IpAddr::from);
    let port = bytes_at(find(tuple, &[CTA_TUPLE_PROTO, CTA_PROTO_SRC_PORT])?, 0)?;
    Some(SocketAddr::new(v4.or(v6)?, u16::from_be_bytes(port)))
}
