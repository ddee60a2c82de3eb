//! The two carriers of a [`Header`]. In both, four fixed bytes precede it.

use crate::Header;

/// Bytes that either carrier adds to a packet: its prefix and the header.
pub const LEN: usize = PREFIX_LEN + Header::LEN;

/// Bytes before the header.
pub const PREFIX_LEN: usize = 4;

/// The start of the TCP option: kind 254, length 16 and the experiment ID 0x5243 (RFC 6994).
pub const TCP_PREFIX: [u8; PREFIX_LEN] = [254, LEN as u8, 0x52, 0x43];

/// The start of the UDP payload.
pub const UDP_MAGIC: [u8; PREFIX_LEN] = [0xd2, b'R', b'C', b'P'];

/// The source or destination port of RCP over UDP, unless hosts and routers agree on another.
pub const UDP_PORT: u16 = 0x5243;

/// What a rate counts for each packet beside its IP length: an Ethernet header, as tc does.
pub const FRAMING_LEN: usize = 14;
