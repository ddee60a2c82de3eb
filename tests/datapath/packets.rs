//! Frames with the layers that the parser has to step over.

use rcp_common::{Flags, Header, RttCode, carrier};
use rcp_ctl::frames::{self, Ip, TTL};
use rcp_laws::Weight;

const IP_AT: usize = 14;
pub const HOP_BY_HOP: u8 = 0;
pub const ROUTING: u8 = 43;
pub const FRAGMENT: u8 = 44;
pub const AUTHENTICATION: u8 = 51;
pub const OPTIONS: u8 = 60;

pub fn header() -> Header {
    Header { rtt: RttCode::from_micros(20_000), ..Header::new(TTL + 1) }
}

pub fn flagged(flags: Flags, weight: f64) -> Header {
    Header { flags, weight: Weight::new(weight).unwrap().code(), ..header() }
}

/// A segment with our option between two runs of others.
pub fn tcp_between(ip: Ip, before: &[u8], after: &[u8]) -> Vec<u8> {
    frames::tcp(ip, &[before, &frames::tcp_option(&header()), after].concat(), b"data").unwrap()
}

pub fn tcp(ip: Ip) -> Vec<u8> {
    tcp_between(ip, &frames::TIMESTAMP_OPTION, &[])
}

pub fn udp_between(ip: Ip, ports: (u16, u16)) -> Vec<u8> {
    frames::udp(ip, ports, &[&frames::udp_payload(&header())[..], b"data"].concat()).unwrap()
}

pub fn udp(ip: Ip) -> Vec<u8> {
    udp_between(ip, (40_000, carrier::UDP_PORT))
}

/// Where [`header`] is in a frame.
pub fn header_at(frame: &[u8]) -> usize {
    frame.windows(Header::LEN).position(|bytes| bytes == header().to_bytes()).unwrap()
}

pub fn set(mut frame: Vec<u8>, at: usize, bytes: &[u8]) -> Vec<u8> {
    frame[at..at + bytes.len()].copy_from_slice(bytes);
    frame
}

/// Puts VLAN tags in, the outermost first.
pub fn tagged(mut frame: Vec<u8>, kinds: &[u16]) -> Vec<u8> {
    frame.splice(12..12, kinds.iter().flat_map(|kind| [kind.to_be_bytes(), [0, 7]]).flatten());
    frame
}

/// Puts the IP packet into a PPPoE session.
pub fn in_pppoe(mut frame: Vec<u8>) -> Vec<u8> {
    let protocol = if frame[IP_AT] >> 4 == 4 { 0x21 } else { 0x57 };
    let [high, low] = ((frame.len() - IP_AT + 2) as u16).to_be_bytes();
    frame.splice(12..IP_AT, [0x88, 0x64, 0x11, 0, 0, 1, high, low, 0, protocol]);
    frame
}

/// Gives an IPv4 header `len` bytes of options.
pub fn with_ip_options(mut frame: Vec<u8>, len: usize) -> Vec<u8> {
    frame.splice(IP_AT + 20..IP_AT + 20, vec![1; len]);
    frame[IP_AT] += (len / 4) as u8;
    lengthen(frame, IP_AT + 2, len)
}

/// Puts IPv6 extension headers in, each a kind and a length.
pub fn with_extensions(mut frame: Vec<u8>, extensions: &[(u8, usize)]) -> Vec<u8> {
    for &(kind, len) in extensions.iter().rev() {
        let next = std::mem::replace(&mut frame[IP_AT + 6], kind);
        frame.splice(IP_AT + 40..IP_AT + 40, set(vec![0; len], 0, &[next, (len / 8 - 1) as u8]));
        frame = lengthen(frame, IP_AT + 4, len);
    }
    frame
}

fn lengthen(frame: Vec<u8>, at: usize, more: usize) -> Vec<u8> {
    let len = u16::from_be_bytes([frame[at], frame[at + 1]]) + more as u16;
    set(frame, at, &len.to_be_bytes())
}

/// Whether the TCP or UDP checksum is right, by a parser that is not ours.
pub fn checksum_is_right(frame: &[u8]) -> bool {
    use etherparse::{NetHeaders, PacketHeaders, TransportHeader};
    let packet = PacketHeaders::from_ethernet_slice(frame).unwrap();
    let data = packet.payload.slice();
    match (packet.net.unwrap(), packet.transport.unwrap()) {
        (NetHeaders::Ipv4(ip, _), TransportHeader::Tcp(tcp)) => {
            tcp.calc_checksum_ipv4(&ip, data) == Ok(tcp.checksum)
        }
        (NetHeaders::Ipv6(ip, _), TransportHeader::Tcp(tcp)) => {
            tcp.calc_checksum_ipv6(&ip, data) == Ok(tcp.checksum)
        }
        (NetHeaders::Ipv4(ip, _), TransportHeader::Udp(udp)) => {
            udp.calc_checksum_ipv4(&ip, data) == Ok(udp.checksum)
        }
        (NetHeaders::Ipv6(ip, _), TransportHeader::Udp(udp)) => {
            udp.calc_checksum_ipv6(&ip, data) == Ok(udp.checksum)
        }
        _ => panic!("neither TCP nor UDP"),
    }
}
