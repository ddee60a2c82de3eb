//! The layouts that nearly all packets have, told at fixed offsets.
//!
//! This decides nothing of its own. It only foresees what `parse` would find, and leaves it the rest.
//! The datapath tests run every frame both ways.

use core::mem::offset_of;

use network_types::{
    eth::EthHdr,
    ip::{IpProto, Ipv4Hdr, Ipv6Hdr},
    tcp::TcpHdr,
    udp::UdpHdr,
};
use rcp_common::carrier;

use super::{
    frame::{Frame, InPlace, Linear, Window},
    parse::{TCP_DATA_OFFSET_AT, TCP_PADDED_TIMESTAMP, has_our_port},
};

const IP: usize = EthHdr::LEN;
const TCP: u8 = IpProto::Tcp as u8;
const UDP: u8 = IpProto::Udp as u8;
const TIMESTAMP_LEN: usize = 12;

/// What the fast path makes of a frame.
pub enum Class {
    Ours {
        carrier: InPlace<{ carrier::LEN }>,
        ttl: InPlace<1>,
    },
    /// TCP or UDP without our header.
    Plain,
}

/// The parts of an IP packet that matter here.
struct Datagram {
    protocol: u8,
    ttl: InPlace<1>,
    /// Its length field, and the offset from which that counts.
    length: (InPlace<2>, usize),
    /// The start of its payload, and the offset of that.
    payload: (InPlace<{ TcpHdr::LEN }>, usize),
}

/// Looks at a frame of `len` bytes, and goes on with `then`. Nothing means that it takes the parser.
///
/// Each layout gets its own copy of `then`, in which all offsets are constants.
#[inline(always)]
pub fn classify(frame: &Linear, len: usize, then: impl Fn(Class) -> Option<()>) -> Option<()> {
    const V4_PAYLOAD: usize = IP + Ipv4Hdr::LEN;
    const V6_PAYLOAD: usize = IP + Ipv6Hdr::LEN;
    let word = u32::from_ne_bytes;

    let start = frame.window::<{ V4_PAYLOAD + TcpHdr::LEN }>(0).ok()?;
    let type_and_version: u32 = start.get::<_, { offset_of!(EthHdr, ether_type) }>();
    if type_and_version & word([0xff, 0xff, 0xff, 0]) == word([0x08, 0x00, 0x45, 0]) {
        // Of what is no fragment, this leaves the protocol.
        let rest =
            start.get::<u32, { IP + offset_of!(Ipv4Hdr, frags) }>() & word([0x3f, 0xff, 0, 0xff]);
        let datagram = |protocol| Datagram {
            protocol,
            ttl: start.part::<{ IP + offset_of!(Ipv4Hdr, ttl) }, _>(),
            length: (start.part::<{ IP + offset_of!(Ipv4Hdr, tot_len) }, _>(), IP),
            payload: (start.part::<{ V4_PAYLOAD }, _>(), V4_PAYLOAD),
        };
        if rest == word([0, 0, 0, TCP]) {
            return transport(frame, len, datagram(TCP), &then);
        }
        (rest == word([0, 0, 0, UDP])).then_some(())?;
        return transport(frame, len, datagram(UDP), &then);
    }
    (type_and_version & word([0xff, 0xff, 0xf0, 0]) == word([0x86, 0xdd, 0x60, 0])).then_some(())?;
    let datagram = Datagram {
        protocol: start.get::<_, { IP + offset_of!(Ipv6Hdr, next_hdr) }>(),
        ttl: start.part::<{ IP + offset_of!(Ipv6Hdr, hop_limit) }, _>(),
        length: (start.part::<{ IP + offset_of!(Ipv6Hdr, payload_len) }, _>(), V6_PAYLOAD),
        payload: (frame.window(V6_PAYLOAD).ok()?, V6_PAYLOAD),
    };
    transport(frame, len, datagram, &then)
}

#[inline(always)]
fn transport(
    frame: &Linear,
    len: usize,
    ip: Datagram,
    then: &impl Fn(Class) -> Option<()>,
) -> Option<()> {
    let (header, at) = ip.payload;
    let holds = |carrier_end| {
        let end = ip.length.1 + usize::from(u16::from_be(ip.length.0.get::<_, 0>()));
        carrier_end <= end && end <= len
    };
    if ip.protocol == TCP {
        const OPTIONS: usize = TIMESTAMP_LEN + carrier::LEN;
        let offset = usize::from(header.get::<u8, TCP_DATA_OFFSET_AT>());
        // The length in words is the high nibble. The low one is nearly always 0.
        if offset != (TcpHdr::LEN + OPTIONS) * 4 {
            let too_short_for_ours = TcpHdr::LEN * 4..(TcpHdr::LEN + carrier::LEN) * 4;
            return if too_short_for_ours.contains(&offset) { then(Class::Plain) } else { None };
        }
        let options = frame.window::<OPTIONS>(at + TcpHdr::LEN).ok()?;
        if options.get::<u32, 0>() == u32::from_ne_bytes(TCP_PADDED_TIMESTAMP)
            && options.get::<u32, TIMESTAMP_LEN>() == u32::from_ne_bytes(carrier::TCP_PREFIX)
            && holds(at + TcpHdr::LEN + OPTIONS)
        {
            return then(Class::Ours { carrier: options.part::<TIMESTAMP_LEN, _>(), ttl: ip.ttl });
        }
    } else if ip.protocol == UDP {
        if !has_our_port(&header) {
            return then(Class::Plain);
        }
        let carrier = frame.window::<{ carrier::LEN }>(at + UdpHdr::LEN).ok()?;
        let length = u16::from_be(header.get::<_, { offset_of!(UdpHdr, len) }>());
        if usize::from(length) >= UdpHdr::LEN + carrier::LEN
            && carrier.get::<u32, 0>() == u32::from_ne_bytes(carrier::UDP_MAGIC)
            && holds(at + UdpHdr::LEN + carrier::LEN)
        {
            return then(Class::Ours { carrier, ttl: ip.ttl });
        }
    }
    None
}
