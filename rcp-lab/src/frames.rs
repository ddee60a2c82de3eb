//! Made-up frames for test runs of the programs.

use std::net::{IpAddr, Ipv6Addr};

use anyhow::{Result, bail};
use etherparse::{PacketBuilder, TcpHeader};
use rcp_common::{Header, carrier};

/// The TTL or hop limit of every frame.
pub const TTL: u8 = 63;

const NEXT_HOP: [u8; 6] = [2, 0, 0, 0, 0, 2];

/// Two NOPs and a timestamp: the options of established TCP.
pub const TIMESTAMP_OPTION: [u8; 12] = [1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2];

/// An IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ip {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

/// The TCP option that carries `header`.
pub fn tcp_option(header: &Header) -> Vec<u8> {
    [&carrier::TCP_PREFIX[..], &header.to_bytes()].concat()
}

/// The start of a UDP payload that carries `header`.
pub fn udp_payload(header: &Header) -> Vec<u8> {
    [&carrier::UDP_MAGIC[..], &header.to_bytes()].concat()
}

/// A TCP segment over Ethernet, with right checksums.
pub fn tcp(ip: Ip, options: &[u8], payload: &[u8]) -> Result<Vec<u8>> {
    tcp_between(NEXT_HOP, ends(ip), options, payload)
}

/// A TCP frame to this next hop, and from one address to another.
pub fn tcp_between(
    next_hop: [u8; 6],
    ends: (IpAddr, IpAddr),
    options: &[u8],
    payload: &[u8],
) -> Result<Vec<u8>> {
    let mut header = TcpHeader::new(40_000, 443, 1, 512);
    header.ack = true;
    header.set_options_raw(options)?;
    let mut frame = Vec::new();
    start(next_hop, ends)?.tcp_header(header).write(&mut frame, payload)?;
    Ok(frame)
}

/// A UDP datagram over Ethernet, with right checksums.
pub fn udp(ip: Ip, (source, destination): (u16, u16), payload: &[u8]) -> Result<Vec<u8>> {
    let mut frame = Vec::new();
    start(NEXT_HOP, ends(ip))?.udp(source, destination).write(&mut frame, payload)?;
    Ok(frame)
}

fn ends(ip: Ip) -> (IpAddr, IpAddr) {
    let host = |n: u8| match ip {
        Ip::V4 => IpAddr::from([192, 0, 2, n]),
        Ip::V6 => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, n.into()).into(),
    };
    (host(1), host(2))
}

fn start(
    next_hop: [u8; 6],
    ends: (IpAddr, IpAddr),
) -> Result<etherparse::PacketBuilderStep<etherparse::IpHeaders>> {
    let ethernet = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], next_hop);
    Ok(match ends {
        (IpAddr::V4(from), IpAddr::V4(to)) => ethernet.ipv4(from.octets(), to.octets(), TTL),
        (IpAddr::V6(from), IpAddr::V6(to)) => ethernet.ipv6(from.octets(), to.octets(), TTL),
        _ => bail!("a packet has one IP version"),
    })
}
