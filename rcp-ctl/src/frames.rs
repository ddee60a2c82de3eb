//! Made-up frames for test runs of the programs.

use anyhow::Result;
use etherparse::{PacketBuilder, TcpHeader};
use rcp_common::{Header, carrier};

/// The TTL or hop limit of every frame.
pub const TTL: u8 = 63;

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
    let mut header = TcpHeader::new(40_000, 443, 1, 512);
    header.ack = true;
    header.set_options_raw(options)?;
    let mut frame = Vec::new();
    start(ip).tcp_header(header).write(&mut frame, payload)?;
    Ok(frame)
}

/// A UDP datagram over Ethernet, with right checksums.
pub fn udp(ip: Ip, (source, destination): (u16, u16), payload: &[u8]) -> Result<Vec<u8>> {
    let mut frame = Vec::new();
    start(ip).udp(source, destination).write(&mut frame, payload)?;
    Ok(frame)
}

fn start(ip: Ip) -> etherparse::PacketBuilderStep<etherparse::IpHeaders> {
    let ethernet = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2]);
    let host = |n| std::net::Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, n).octets();
    match ip {
        Ip::V4 => ethernet.ipv4([192, 0, 2, 1], [192, 0, 2, 2], TTL),
        Ip::V6 => ethernet.ipv6(host(1), host(2), TTL),
    }
}
