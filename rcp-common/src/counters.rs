//! What the fast path counts, on each CPU apart.

use crate::Word;

/// What became of a packet. Each packet has one outcome; all but the first leave it unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Outcome {
    /// The link's rate went into its header.
    Stamped,
    /// TCP or UDP without an RCP header.
    NoHeader,
    /// Neither IPv4 nor IPv6.
    NotIp,
    /// Neither TCP nor UDP, or sealed by IPsec.
    OtherProtocol,
    /// An IP fragment.
    Fragment,
    /// It ends before its headers or its IP length say.
    Truncated,
    /// A version or a length in its headers is impossible.
    Malformed,
    /// It has more VLAN tags or IPv6 extension headers than the parser follows.
    TooDeep,
    /// Its RCP header is of another version.
    OtherVersion,
    /// Its RCP header has the wrong sum.
    BadCheck,
    /// Its RCP header asks for another law's signal.
    OtherSignal,
    /// The controller has not renewed the rate in time.
    Expired,
}

impl Outcome {
    /// Every outcome in the order of its counter, with its name in `rcp-ctl status`.
    pub const ALL: [(Self, &'static str); 12] = [
        (Self::Stamped, "stamped"),
        (Self::NoHeader, "no_header"),
        (Self::NotIp, "not_ip"),
        (Self::OtherProtocol, "other_protocol"),
        (Self::Fragment, "fragment"),
        (Self::Truncated, "truncated"),
        (Self::Malformed, "malformed"),
        (Self::TooDeep, "too_deep"),
        (Self::OtherVersion, "other_version"),
        (Self::BadCheck, "bad_check"),
        (Self::OtherSignal, "other_signal"),
        (Self::Expired, "expired"),
    ];
}

/// One CPU's share of a link's state. Its size is a whole number of cache lines, and a stamped
/// packet touches only the first.
#[derive(Debug, Default)]
#[repr(C)]
pub struct CpuCounters {
    /// The value of `LinkState::flows` that this CPU saw last.
    pub(crate) seen_flows: Word,
    /// Its logarithm.
    pub(crate) seen_log: Word,
    /// Wire bytes of packets that carry this link's signal.
    pub rcp_bytes: Word,
    /// Wire bytes of all other packets.
    pub other_bytes: Word,
    /// The part of `rcp_bytes` whose header holds no round-trip time.
    pub untimed_bytes: Word,
    /// The sum of wire bytes times round-trip microseconds: the numerator of (8).
    pub rtt_byte_micros: Word,
    /// Packets by [`Outcome`]. A GSO packet is one.
    pub packets: [Word; Outcome::ALL.len()],
    /// Requests that made a step.
    pub requests: Word,
    padding: [u64; 13],
}

const _: () = assert!(size_of::<CpuCounters>() == 256);

impl CpuCounters {
    /// Counts a packet that does not carry this link's signal.
    #[inline(always)]
    pub fn skip(&self, outcome: Outcome, wire_bytes: u32) {
        self.other_bytes.add(wire_bytes.into());
        self.count(outcome);
    }

    #[inline(always)]
    pub(crate) fn count(&self, outcome: Outcome) {
        self.packets[outcome as usize].add(1);
    }
}
