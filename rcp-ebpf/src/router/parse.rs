//! The full parser: from the start of a frame to the RCP header.

use core::mem::offset_of;

use network_types::{
    eth::{EthHdr, EtherType},
    ip::{IpProto, Ipv4Hdr, Ipv6Hdr},
    tcp::TcpHdr,
    udp::UdpHdr,
    vlan::VlanHdr,
};
use rcp_common::{
    Header, HeaderError, LinkConfig, Outcome,
    carrier::{self, PREFIX_LEN},
    steer::hide_from_verifier,
};

use super::{
    config,
    frame::{Frame, Window},
};

/// QinQ. A tag that the NIC has taken out of the frame does not count.
const MAX_VLAN_TAGS: usize = 2;
/// RFC 8200 allows four that the parser can step over: hop-by-hop, routing and two of options.
const MAX_EXTENSION_HEADERS: usize = 4;
/// Of 40 bytes of options ours takes 16, and each other at least one.
const MAX_OPTIONS_BEFORE_OURS: usize = 24;
/// More than five extension headers of 2 KiB take, with all that may come before them.
const MAX_HEADERS_LEN: usize = 16 << 10;

pub const IPV4: u16 = EtherType::Ipv4 as u16;
pub const IPV6: u16 = EtherType::Ipv6 as u16;
pub const PPPOE_SESSION: u16 = 0x8864_u16.to_be();
/// PPPoE's header, with PPP's protocol in its last two bytes (RFC 2516).
pub const PPPOE_LEN: usize = 8;
pub const PPP_IPV4: u16 = 0x0021_u16.to_be();
pub const PPP_IPV6: u16 = 0x0057_u16.to_be();
pub const IPV4_MORE_FRAGMENTS_OR_OFFSET: u16 = 0x3fff;
pub const TCP_DATA_OFFSET_AT: usize = 12;
const TCP_OPTION_END: u8 = 0;
const TCP_OPTION_NOP: u8 = 1;
/// Two NOPs and a timestamp's kind and length: how nearly all established TCP starts its options.
pub const TCP_PADDED_TIMESTAMP: [u8; 4] = [1, 1, 8, 10];

/// Where a packet's RCP header is.
pub struct Found<F: Frame> {
    /// The carrier's prefix, then the header.
    pub carrier: F::Window<{ carrier::LEN }>,
    /// The packet's TTL or hop limit.
    pub ttl: u8,
}

/// What the IP header says.
pub struct Datagram {
    pub protocol: u8,
    ttl: u8,
    /// The offset of the TCP or UDP header.
    pub payload: usize,
    /// Its length field, in the packet's byte order.
    length: u16,
    /// The offset from which that counts.
    length_from: usize,
}

impl Datagram {
    /// The offset past its last byte.
    #[inline(always)]
    pub fn end(&self, frame_len: usize) -> usize {
        // A GSO packet of more than 64 KiB (BIG TCP) has a length of zero and fills the frame.
        if self.length == 0 && frame_len > self.length_from + usize::from(u16::MAX) {
            return frame_len;
        }
        self.length_from + usize::from(u16::from_be(self.length))
    }
}

/// Finds the RCP header in a frame of `len` bytes.
#[inline(always)]
pub fn find_header<F: Frame>(frame: &F, len: usize) -> Result<Found<F>, Outcome> {
    const TCP: u8 = IpProto::Tcp as u8;
    const UDP: u8 = IpProto::Udp as u8;

    let ip = find_datagram(frame, len)?;
    let (carrier, carrier_end) = match ip.protocol {
        TCP => tcp(frame, ip.payload, len)?,
        UDP => udp(frame, ip.payload)?,
        _ => return Err(Outcome::OtherProtocol),
    };
    // Bytes past the datagram are the link's padding, whatever they look like.
    let end = ip.end(len);
    if end > len || carrier_end > end {
        return Err(Outcome::Truncated);
    }
    Ok(Found { carrier, ttl: ip.ttl })
}

/// Finds the IP packet in a frame of `len` bytes.
#[inline(always)]
pub fn find_datagram(frame: &impl Frame, len: usize) -> Result<Datagram, Outcome> {
    let (kind, at) = link_layer(frame)?;
    datagram(frame, kind, hide_from_verifier::<64>(at, len), len)
}

/// Reads the IP packet of this EtherType that starts `at` an offset.
#[inline(always)]
pub fn datagram(frame: &impl Frame, kind: u16, at: usize, len: usize) -> Result<Datagram, Outcome> {
    let mut ip = match kind {
        IPV4 => ipv4(frame, at)?,
        IPV6 => ipv6(frame, at, len)?,
        _ => return Err(Outcome::NotIp),
    };
    ip.payload = hide_from_verifier::<MAX_HEADERS_LEN>(ip.payload, len);
    Ok(ip)
}

/// The header behind a carrier's prefix.
#[inline(always)]
pub fn header_in(carrier: &impl Window) -> Result<Header, HeaderError> {
    Header::from_words([
        u32::from_be(carrier.get::<_, PREFIX_LEN>()),
        u32::from_be(carrier.get::<_, { PREFIX_LEN + 4 }>()),
        u32::from_be(carrier.get::<_, { PREFIX_LEN + 8 }>()),
    ])
}

/// Returns the EtherType of what the link carries, and its offset.
#[inline(always)]
pub fn link_layer(frame: &impl Frame) -> Result<(u16, usize), Outcome> {
    if config::mode() & LinkConfig::BARE_IP != 0 {
        return match frame.window::<2>(0)?.get::<u8, 0>() >> 4 {
            4 => Ok((IPV4, 0)),
            6 => Ok((IPV6, 0)),
            _ => Err(Outcome::NotIp),
        };
    }
    let (kind, at) = ethernet(frame)?;
    if kind != PPPOE_SESSION {
        return Ok((kind, at));
    }
    match frame.window::<PPPOE_LEN>(at)?.get::<u16, { PPPOE_LEN - 2 }>() {
        PPP_IPV4 => Ok((IPV4, at + PPPOE_LEN)),
        PPP_IPV6 => Ok((IPV6, at + PPPOE_LEN)),
        _ => Err(Outcome::NotIp),
    }
}

/// Whether an EtherType is that of a VLAN tag.
#[inline(always)]
pub fn is_tag(kind: u16) -> bool {
    kind == EtherType::Ieee8021q as u16
        || kind == EtherType::Ieee8021ad as u16
        || kind == EtherType::Ieee8021QinQ1 as u16
}

/// Returns the EtherType behind any VLAN tags, and the offset of its payload.
#[inline(always)]
fn ethernet(frame: &impl Frame) -> Result<(u16, usize), Outcome> {
    let header = frame.window::<{ EthHdr::LEN }>(0)?;
    let mut kind: u16 = header.get::<_, { offset_of!(EthHdr, ether_type) }>();
    let mut at = EthHdr::LEN;
    for _ in 0..MAX_VLAN_TAGS {
        if !is_tag(kind) {
            return Ok((kind, at));
        }
        let tag = frame.window::<{ VlanHdr::LEN }>(at)?;
        kind = tag.get::<_, { offset_of!(VlanHdr, ether_type) }>();
        at += VlanHdr::LEN;
    }
    if is_tag(kind) { Err(Outcome::TooDeep) } else { Ok((kind, at)) }
}

#[inline(always)]
fn ipv4(frame: &impl Frame, at: usize) -> Result<Datagram, Outcome> {
    let header = frame.window::<{ Ipv4Hdr::LEN }>(at)?;
    let version_and_words: u8 = header.get::<_, { offset_of!(Ipv4Hdr, vihl) }>();
    if !(0x45..=0x4f).contains(&version_and_words) {
        return Err(Outcome::Malformed);
    }
    let fragment: u16 = header.get::<_, { offset_of!(Ipv4Hdr, frags) }>();
    if fragment & IPV4_MORE_FRAGMENTS_OR_OFFSET.to_be() != 0 {
        return Err(Outcome::Fragment);
    }
    Ok(Datagram {
        protocol: header.get::<_, { offset_of!(Ipv4Hdr, proto) }>(),
        ttl: header.get::<_, { offset_of!(Ipv4Hdr, ttl) }>(),
        payload: at + usize::from(version_and_words & 0xf) * 4,
        length: header.get::<_, { offset_of!(Ipv4Hdr, tot_len) }>(),
        length_from: at,
    })
}

#[inline(always)]
fn ipv6(frame: &impl Frame, at: usize, frame_len: usize) -> Result<Datagram, Outcome> {
    const HOP_BY_HOP: u8 = IpProto::HopOpt as u8;
    const ROUTING: u8 = IpProto::Ipv6Route as u8;
    const OPTIONS: u8 = IpProto::Ipv6Opts as u8;
    const FRAGMENT: u8 = IpProto::Ipv6Frag as u8;

    let header = frame.window::<{ Ipv6Hdr::LEN }>(at)?;
    if header.get::<u8, { offset_of!(Ipv6Hdr, vcf) }>() >> 4 != 6 {
        return Err(Outcome::Malformed);
    }
    let payload = at + Ipv6Hdr::LEN;
    let mut ip = Datagram {
        protocol: header.get::<_, { offset_of!(Ipv6Hdr, next_hdr) }>(),
        ttl: header.get::<_, { offset_of!(Ipv6Hdr, hop_limit) }>(),
        payload,
        length: header.get::<_, { offset_of!(Ipv6Hdr, payload_len) }>(),
        length_from: payload,
    };
    for _ in 0..MAX_EXTENSION_HEADERS + 1 {
        match ip.protocol {
            HOP_BY_HOP | ROUTING | OPTIONS => {
                let extension = frame.window::<2>(ip.payload)?;
                ip.protocol = extension.get::<_, 0>();
                let len = (usize::from(extension.get::<u8, 1>()) + 1) * 8;
                ip.payload = hide_from_verifier::<MAX_HEADERS_LEN>(ip.payload + len, frame_len);
            }
            FRAGMENT => return Err(Outcome::Fragment),
            // An authentication header ends the walk too: a stamp would break its seal.
            _ => return Ok(ip),
        }
    }
    Err(Outcome::TooDeep)
}

/// A carrier, and the offset past the header that holds it.
type Carrier<F> = (<F as Frame>::Window<{ carrier::LEN }>, usize);

#[inline(always)]
pub fn tcp<F: Frame>(frame: &F, start: usize, frame_len: usize) -> Result<Carrier<F>, Outcome> {
    let header = frame.window::<{ TcpHdr::LEN }>(start)?;
    let len = usize::from(header.get::<u8, TCP_DATA_OFFSET_AT>() >> 4) * 4;
    let (len, mut at) = (hide_from_verifier::<64>(len, frame_len), TcpHdr::LEN);
    if len < at + carrier::LEN {
        return Err(if len < at { Outcome::Malformed } else { Outcome::NoHeader });
    }
    for _ in 0..MAX_OPTIONS_BEFORE_OURS + 1 {
        let option = frame.window::<{ carrier::LEN }>(start + at)?;
        let prefix: u32 = option.get::<_, 0>();
        if prefix == u32::from_ne_bytes(carrier::TCP_PREFIX) {
            return Ok((option, start + len));
        }
        at += match prefix.to_ne_bytes() {
            _ if prefix == u32::from_ne_bytes(TCP_PADDED_TIMESTAMP) => 12,
            [TCP_OPTION_END, ..] => break,
            [TCP_OPTION_NOP, ..] => 1,
            [_, 0 | 1, ..] => return Err(Outcome::Malformed),
            [_, option_len, ..] => usize::from(option_len),
        };
        if at + carrier::LEN > len {
            break;
        }
        at = hide_from_verifier::<64>(at, frame_len);
    }
    Err(Outcome::NoHeader)
}

/// Whether a UDP header's source or destination is the carrier's port.
#[inline(always)]
pub fn has_our_port(header: &impl Window) -> bool {
    let port = config::udp_port();
    header.get::<u16, { offset_of!(UdpHdr, dst) }>() == port
        || header.get::<u16, { offset_of!(UdpHdr, src) }>() == port
}

/// Finds the carrier behind the UDP header at `start`.
#[inline(always)]
pub fn udp<F: Frame>(frame: &F, start: usize) -> Result<Carrier<F>, Outcome> {
    let header = frame.window::<{ UdpHdr::LEN }>(start)?;
    let len = usize::from(u16::from_be(header.get::<_, { offset_of!(UdpHdr, len) }>()));
    if !has_our_port(&header) || len < UdpHdr::LEN + carrier::LEN {
        return Err(Outcome::NoHeader);
    }
    let payload = frame.window::<{ carrier::LEN }>(start + UdpHdr::LEN)?;
    if payload.get::<u32, 0>() != u32::from_ne_bytes(carrier::UDP_MAGIC) {
        return Err(Outcome::NoHeader);
    }
    Ok((payload, start + UdpHdr::LEN + carrier::LEN))
}
