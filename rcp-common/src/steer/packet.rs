//! What steering is told of a packet, and what it answers.

use core::net::{IpAddr, Ipv6Addr, SocketAddr};

use super::{
    Options,
    units::{Bytes, Seq},
};
use crate::{Flags, Header, RttCode};

/// How a packet crosses the interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Way {
    /// It leaves by it.
    #[default]
    Out,
    /// It arrives by it.
    In,
}

impl Way {
    /// Both ways.
    pub const BOTH: [Self; 2] = [Self::Out, Self::In];

    /// The other way.
    #[inline(always)]
    #[must_use]
    pub const fn reverse(self) -> Self {
        match self {
            Self::Out => Self::In,
            Self::In => Self::Out,
        }
    }

    /// Its name in configurations and in `rcp-ctl status`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Out => "out",
            Self::In => "in",
        }
    }
}

impl core::fmt::Display for Way {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.write_str(self.name())
    }
}

/// What both directions of a flow have in common. The *inner* end is on the router's side of the interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct Key(pub(super) [u64; 5]);

impl Key {
    /// The key of a packet without ports that goes this `way`, from its source and its destination. An
    /// address is IPv6, or IPv4 mapped into that, read as two little-endian words.
    #[inline(always)]
    pub fn of_words(way: Way, [source, destination]: [[u64; 2]; 2], protocol: u8) -> Self {
        let (inner, outer) =
            if way == Way::Out { (source, destination) } else { (destination, source) };
        Self([inner[0], inner[1], outer[0], outer[1], u64::from(protocol) << 32])
    }

    /// Puts another protocol in the place of the first header's, and takes the ports out.
    #[inline(always)]
    pub fn set_protocol(&mut self, protocol: u8) {
        self.0[4] = u64::from(protocol) << 32;
    }

    /// Adds the ports of a packet that goes this `way`.
    #[inline(always)]
    pub fn set_ports(&mut self, way: Way, [source, destination]: [u16; 2]) {
        let (inner, outer) =
            if way == Way::Out { (source, destination) } else { (destination, source) };
        self.0[4] |= u64::from(inner) | u64::from(outer) << 16;
    }

    /// The words of an IPv4 address, whose bytes are read as a little-endian number.
    #[inline(always)]
    pub fn ipv4_words(address: u32) -> [u64; 2] {
        [0, 0xffff << 16 | u64::from(address) << 32]
    }

    /// The words of any address.
    pub(super) fn address_words(address: IpAddr) -> [u64; 2] {
        let address = match address {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        };
        let both = u128::from_le_bytes(address.octets());
        [both as u64, (both >> 64) as u64]
    }

    /// The address of these words.
    #[doc(hidden)]
    pub fn address_of([low, high]: [u64; 2]) -> IpAddr {
        Ipv6Addr::from((u128::from(low) | u128::from(high) << 64).to_le_bytes()).to_canonical()
    }

    /// The key of the flow between these ends.
    pub fn new(inner: SocketAddr, outer: SocketAddr, protocol: u8) -> Self {
        let addresses = [inner.ip(), outer.ip()].map(Self::address_words);
        let mut key = Self::of_words(Way::Out, addresses, protocol);
        key.set_ports(Way::Out, [inner.port(), outer.port()]);
        key
    }

    /// The end that sends what goes this way. Its port is 0 if the packets show none.
    pub fn source(&self, way: Way) -> SocketAddr {
        let end = way as usize;
        let address = Self::address_of([self.0[2 * end], self.0[2 * end + 1]]);
        SocketAddr::new(address, (self.0[4] >> (16 * end)) as u16)
    }

    /// A number that equals the sum of its addresses' 16-bit words, as little-endian ones, modulo 65,535.
    #[inline(always)]
    pub fn address_sum(&self) -> u64 {
        self.0[..4].iter().map(|word| (word >> 32) + u64::from(*word as u32)).sum()
    }

    /// A number in which most flows differ.
    #[inline(always)]
    pub(super) fn digest(&self) -> u64 {
        self.0[1].rotate_right(32) ^ self.0[4]
    }

    /// The IP protocol.
    #[inline(always)]
    pub fn protocol(&self) -> u8 {
        (self.0[4] >> 32) as u8
    }
}

/// A packet's headers.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Packet {
    /// Its flow.
    pub key: Key,
    /// What it takes on its link.
    pub wire_bytes: u32,
    /// The bytes behind its TCP header, or else behind its IP header.
    pub payload: u32,
    /// How many frames it is on the wire.
    pub segments: u32,
    /// TCP's flags, and those that are defined here.
    pub flags: u32,
    /// TCP's sequence number.
    pub seq: u32,
    /// TCP's acknowledgement number.
    pub ack: u32,
    /// TCP's window field.
    pub window: u16,
    /// IP's ECN field.
    pub ecn: u16,
    /// TCP's options, and RCP's header over any carrier.
    pub options: Options,
}

impl Packet {
    /// TCP's flag.
    pub const FIN: u32 = 0x01;
    /// TCP's flag.
    pub const SYN: u32 = 0x02;
    /// TCP's flag.
    pub const RST: u32 = 0x04;
    /// TCP's flag.
    pub const ACK: u32 = 0x10;
    /// TCP's flag.
    pub(super) const ECE: u32 = 0x40;
    /// It has a whole TCP header.
    pub const TCP: u32 = 0x100;
    /// IPsec's authentication header covers it.
    pub const SEALED: u32 = 0x200;
    /// It is segments that were merged as a list. Each has kept its own header, and only the first shows.
    pub const LISTED: u32 = 0x400;

    /// Whether it has any of these flags.
    #[inline(always)]
    pub fn has(&self, flags: u32) -> bool {
        self.flags & flags != 0
    }

    #[inline(always)]
    pub(super) fn is_tcp(&self) -> bool {
        self.has(Self::TCP)
    }

    /// Whether its link counts it as following the stamps.
    #[inline(always)]
    pub(super) fn is_timed(&self) -> bool {
        self.options.has(Options::RCP_TIMED)
    }

    /// Whether it is charged to its flow. Bare acknowledgements are the doing of the flow that they answer.
    #[inline(always)]
    pub(super) fn has_data(&self) -> bool {
        self.payload > 0
    }

    /// Whether it does nothing but acknowledge.
    #[inline(always)]
    pub(super) fn is_bare(&self) -> bool {
        !self.has_data() && !self.has(Self::SYN | Self::FIN)
    }

    /// The sequence number that follows it.
    #[inline(always)]
    pub(super) fn end(&self) -> Seq {
        let flags = (self.flags & Self::FIN) + (self.flags & Self::SYN) / Self::SYN;
        self.start() + Bytes(self.payload) + Bytes(flags)
    }

    #[inline(always)]
    pub(super) fn start(&self) -> Seq {
        Seq(self.seq)
    }

    #[inline(always)]
    pub(super) fn acknowledged(&self) -> Seq {
        Seq(self.ack)
    }

    #[inline(always)]
    pub(super) fn size(&self) -> Bytes {
        Bytes(self.wire_bytes)
    }

    /// Takes note of its RCP header.
    #[inline(always)]
    pub fn carries(&mut self, header: &Header) {
        self.options.carries(header);
    }
}

/// Whether a link counts a packet with this header as one that follows its rate.
#[inline(always)]
pub(super) fn is_timed(header: &Header) -> bool {
    header.rtt != RttCode::UNKNOWN && !header.flags.has(Flags::RELEASE)
}

/// What the meter does with a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Nothing.
    #[default]
    Pass,
    /// It sets the ECN field to "congestion experienced".
    Mark,
    /// It drops the packet.
    Drop,
}

/// What is to become of a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verdict {
    /// Whether it passes.
    pub action: Action,
    /// What to write into its window field.
    pub window: Option<u16>,
    /// When it is to leave its flow's queue, or 0 if it need not pass that.
    pub departure_ns: u64,
    /// Whether it is to leave ahead of the flows that take turns, as a new flow's first packet does.
    pub is_urgent: bool,
    /// Whether it does not cross the line, and so is to pass any shaper by.
    pub is_exempt: bool,
    /// The highest [`crate::RateCode`] that its RCP header may have, or 0 for any.
    pub stamp: u16,
}

impl Verdict {
    pub(super) const DROP: Self = Self {
        action: Action::Drop,
        window: None,
        departure_ns: 0,
        is_urgent: false,
        is_exempt: false,
        stamp: 0,
    };

    #[inline(always)]
    pub(super) fn passes(&self) -> bool {
        self.action != Action::Drop
    }
}
