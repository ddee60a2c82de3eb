//! The layouts that nearly all packets have, told at fixed offsets.
//!
//! This decides nothing of its own. It only foresees what `parse` would find, and leaves it the rest.
//! The datapath tests run every frame both ways.

use core::{hint::cold_path, mem::offset_of};

use network_types::{
    eth::EthHdr,
    ip::{IpProto, Ipv4Hdr, Ipv6Hdr},
    tcp::TcpHdr,
    udp::UdpHdr,
    vlan::VlanHdr,
};
use rcp_common::{carrier, usually};

use super::{
    frame::{InPlace, Linear, Window},
    parse::{
        IPV4, IPV6, PPP_IPV4, PPP_IPV6, PPPOE_LEN, PPPOE_SESSION, TCP_DATA_OFFSET_AT,
        TCP_PADDED_TIMESTAMP, has_our_port, is_tag,
    },
};

const TCP: u8 = IpProto::Tcp as u8;
const UDP: u8 = IpProto::Udp as u8;
const TIMESTAMP_LEN: usize = 12;
/// The options of established TCP, with ours.
const TIMED_LEN: usize = TIMESTAMP_LEN + carrier::LEN;
/// What names the next header, in Ethernet, in a tag and in PPP.
const KIND_LEN: usize = 2;
/// The headers of IPv4 and TCP, or that of IPv6.
const START_LEN: usize = Ipv4Hdr::LEN + TcpHdr::LEN;
/// The first byte of an IPv4 header without options.
const USUAL_IPV4: u8 = 0x45;

/// What the fast path makes of a frame.
pub enum Class {
    Ours {
        carrier: InPlace<{ carrier::LEN }>,
        ttl: InPlace<1>,
    },
    /// TCP or UDP without our header.
    Plain,
}

/// The parts of an IP packet that matter here. Offsets count from its start.
struct Datagram {
    data: Linear,
    /// The bytes from there to the frame's end.
    room: usize,
    ttl: InPlace<1>,
    /// Its length field, and the offset from which that counts.
    length: (InPlace<2>, usize),
    /// The start of its payload, and the offset of that.
    payload: (InPlace<{ TcpHdr::LEN }>, usize),
}

/// Looks at a frame of `len` bytes, which has no link header if it `is_bare`, and goes on with `then`. Nothing
/// means that it takes the parser.
///
/// TCP with timestamps in IPv4 on plain Ethernet gets its own copy of `then`, in which all offsets are constants.
#[inline(always)]
pub fn classify(
    frame: &Linear,
    (len, is_bare): (usize, bool),
    then: impl Fn(Class) -> Option<()>,
) -> Option<()> {
    if !is_bare {
        let all = frame.usual::<{ EthHdr::LEN + START_LEN }>(0)?;
        if is_usual_ipv4(all.get::<_, { EthHdr::LEN - KIND_LEN }>(), IPV4) {
            let (start, room) = (all.part::<{ EthHdr::LEN }, _>(), len.wrapping_sub(EthHdr::LEN));
            let ip = Datagram::ipv4(frame.behind(EthHdr::LEN), &start, room);
            if ipv4_protocol(&start) == unfragmented(TCP) {
                let offset: u8 = ip.payload.0.get::<_, TCP_DATA_OFFSET_AT>();
                if offset == offset_byte(TIMED_LEN) {
                    return then(timed(&ip)?);
                } else if is_too_short(offset) {
                    return then(Class::Plain);
                }
            }
        }
        cold_path();
    }
    let (at, is_ipv6) = if is_bare { bare(frame) } else { behind_ethernet(frame) }?;
    let (data, room) = (frame.behind(at), len.wrapping_sub(at));
    let start = data.usual(0)?;
    then(if is_ipv6 {
        let protocol = unfragmented(start.get::<_, { offset_of!(Ipv6Hdr, next_hdr) }>());
        transport(&Datagram::ipv6(data, &start, room)?, protocol)
    } else {
        transport(&Datagram::ipv4(data, &start, room), ipv4_protocol(&start))
    }?)
}

#[inline(always)]
fn transport(ip: &Datagram, protocol: u32) -> Option<Class> {
    if protocol == unfragmented(TCP) {
        return tcp(ip);
    }
    cold_path();
    usually(protocol == unfragmented(UDP))?;
    udp(ip)
}

/// The IP packet's offset, and whether it is IPv6.
#[inline(always)]
fn bare(frame: &Linear) -> Option<(usize, bool)> {
    match frame.usual::<START_LEN>(0)?.get::<u8, 0>() {
        USUAL_IPV4 => Some((0, false)),
        first => (first >> 4 == 6).then_some((0, true)),
    }
}

/// The same behind Ethernet, with up to two tags, or with PPPoE and up to one.
#[inline(always)]
fn behind_ethernet(frame: &Linear) -> Option<(usize, bool)> {
    const KINDS: [u16; 2] = [IPV4, IPV6];
    const PPP_KINDS: [u16; 2] = [PPP_IPV4, PPP_IPV6];
    const TAGGED: usize = EthHdr::LEN + VlanHdr::LEN;
    const SESSION: usize = EthHdr::LEN + PPPOE_LEN;
    const TAGGED_SESSION: usize = TAGGED + PPPOE_LEN;
    const TWICE_TAGGED: usize = TAGGED + VlanHdr::LEN;

    let start = frame.usual::<{ EthHdr::LEN + START_LEN }>(0)?;
    let first: u32 = start.get::<_, { EthHdr::LEN - KIND_LEN }>();
    if first as u16 == PPPOE_SESSION {
        return ip_at(SESSION, start.get::<_, { SESSION - KIND_LEN }>(), PPP_KINDS);
    } else if !is_tag(first as u16) {
        return ip_at(EthHdr::LEN, first, KINDS);
    }
    let second: u32 = start.get::<_, { TAGGED - KIND_LEN }>();
    ip_at(TAGGED, second, KINDS).or_else(|| match second as u16 {
        PPPOE_SESSION => {
            ip_at(TAGGED_SESSION, start.get::<_, { TAGGED_SESSION - KIND_LEN }>(), PPP_KINDS)
        }
        kind if is_tag(kind) => {
            ip_at(TWICE_TAGGED, start.get::<_, { TWICE_TAGGED - KIND_LEN }>(), KINDS)
        }
        _ => None,
    })
}

/// The same `at` an offset, if the word around that has one of these kinds and then a first byte that fits.
#[inline(always)]
fn ip_at(at: usize, word: u32, [ipv4, ipv6]: [u16; 2]) -> Option<(usize, bool)> {
    if is_usual_ipv4(word, ipv4) {
        return Some((at, false));
    }
    (word & 0xf0_ffff == u32::from(ipv6) | 0x60 << 16).then_some((at, true))
}

#[inline(always)]
fn is_usual_ipv4(word: u32, kind: u16) -> bool {
    word & 0xff_ffff == u32::from(kind) | u32::from(USUAL_IPV4) << 16
}

/// An IPv4 header's protocol, with the bits that make it a fragment.
#[inline(always)]
fn ipv4_protocol(header: &InPlace<START_LEN>) -> u32 {
    header.get::<u32, { offset_of!(Ipv4Hdr, frags) }>() & u32::from_ne_bytes([0x3f, 0xff, 0, 0xff])
}

/// What that is for a whole packet.
const fn unfragmented(protocol: u8) -> u32 {
    u32::from_ne_bytes([0, 0, 0, protocol])
}

/// The byte with a TCP header's length, which is in words and in the high nibble. The low one is nearly always 0.
const fn offset_byte(options_len: usize) -> u8 {
    ((TcpHdr::LEN + options_len) * 4) as u8
}

#[inline(always)]
fn tcp(ip: &Datagram) -> Option<Class> {
    let (header, options_at) = (&ip.payload.0, ip.payload.1 + TcpHdr::LEN);
    let offset: u8 = header.get::<_, TCP_DATA_OFFSET_AT>();
    if offset == offset_byte(TIMED_LEN) {
        return timed(ip);
    }
    cold_path();
    if is_too_short(offset) {
        return Some(Class::Plain);
    }
    usually(offset == offset_byte(carrier::LEN))?;
    ip.ours(ip.data.usual(options_at)?, options_at, carrier::TCP_PREFIX)
}

/// Whether a TCP header with this [`offset_byte`] has no room for our option.
#[inline(always)]
fn is_too_short(offset: u8) -> bool {
    (offset_byte(0)..offset_byte(carrier::LEN)).contains(&offset)
}

#[inline(always)]
fn timed(ip: &Datagram) -> Option<Class> {
    let at = ip.payload.1 + TcpHdr::LEN;
    let options = ip.data.usual::<TIMED_LEN>(at)?;
    usually(options.get::<u32, 0>() == u32::from_ne_bytes(TCP_PADDED_TIMESTAMP))?;
    ip.ours(options.part::<TIMESTAMP_LEN, _>(), at + TIMESTAMP_LEN, carrier::TCP_PREFIX)
}

#[inline(always)]
fn udp(ip: &Datagram) -> Option<Class> {
    let (header, at) = (&ip.payload.0, ip.payload.1 + UdpHdr::LEN);
    if !has_our_port(header) {
        return Some(Class::Plain);
    }
    let length = u16::from_be(header.get::<_, { offset_of!(UdpHdr, len) }>());
    usually(usize::from(length) >= UdpHdr::LEN + carrier::LEN)?;
    ip.ours(ip.data.usual(at)?, at, carrier::UDP_MAGIC)
}

impl Datagram {
    #[inline(always)]
    fn ipv4(data: Linear, start: &InPlace<START_LEN>, room: usize) -> Self {
        Self {
            data,
            room,
            ttl: start.part::<{ offset_of!(Ipv4Hdr, ttl) }, _>(),
            length: (start.part::<{ offset_of!(Ipv4Hdr, tot_len) }, _>(), 0),
            payload: (start.part::<{ Ipv4Hdr::LEN }, _>(), Ipv4Hdr::LEN),
        }
    }

    #[inline(always)]
    fn ipv6(data: Linear, start: &InPlace<START_LEN>, room: usize) -> Option<Self> {
        Some(Self {
            payload: (data.usual(Ipv6Hdr::LEN)?, Ipv6Hdr::LEN),
            data,
            room,
            ttl: start.part::<{ offset_of!(Ipv6Hdr, hop_limit) }, _>(),
            length: (start.part::<{ offset_of!(Ipv6Hdr, payload_len) }, _>(), Ipv6Hdr::LEN),
        })
    }

    /// Takes the bytes `at` an offset for a carrier, if they have its `prefix` and lie within the packet.
    #[inline(always)]
    fn ours(
        &self,
        carrier: InPlace<{ carrier::LEN }>,
        at: usize,
        prefix: [u8; 4],
    ) -> Option<Class> {
        usually(carrier.get::<u32, 0>() == u32::from_ne_bytes(prefix))?;
        let end = self.length.1 + usize::from(u16::from_be(self.length.0.get::<_, 0>()));
        usually(at + carrier::LEN <= end)?;
        usually(end <= self.room)?;
        Some(Class::Ours { carrier, ttl: self.ttl.part::<0, _>() })
    }
}
