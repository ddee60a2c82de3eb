//! What the fast path counts, on each CPU apart.

use crate::{Route, Word};

/// What became of a packet. Each packet has one outcome; all but the first leave it unchanged, but
/// for an ECN mark.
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
    /// The link only observes.
    Observed,
}

impl Outcome {
    /// Every outcome in the order of its counter, with its name in `rcp-ctl status`.
    pub const ALL: [(Self, &'static str); 13] = [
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
        (Self::Observed, "observed"),
    ];
}

/// One CPU's share of a link's state. Its size is a whole number of cache lines, and a stamped
/// packet touches only the first.
#[derive(Debug, Default)]
#[repr(C)]
pub struct CpuCounters {
    /// The value of `LinkState::flows` that this CPU saw last.
    pub(crate) seen_flows: Word,
    /// The code of the rate that follows from it.
    pub(crate) seen_rate: Word,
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
    /// The part of `rcp_bytes` whose round-trip time counted as less than it claimed.
    pub limited_rtt_bytes: Word,
    /// Requests, joins and releases.
    pub steps: StepCounters<Word>,
    /// Packets that came in by the link's interface, by [`Route`].
    pub routes: [Word; Route::ALL.len()],
    /// Packets that got an ECN mark.
    pub marked: Word,
    padding: [Word; 7],
}

/// What requests, joins and releases have done. Weights and steps have
/// [`crate::LinkState::FLOW_BITS`] binary places.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct StepCounters<T> {
    /// Requests that made a step.
    pub requests: T,
    /// Requests and joins that came too often to make one.
    pub limited_requests: T,
    /// Requests, joins and releases whose weight counted as less than it claimed.
    pub limited_weights: T,
    /// Requests that were answered with less than the rate after their step.
    pub limited_grants: T,
    /// All that was added to `LinkState::flows`.
    pub stepped: T,
    /// The weight of requests that were no joins.
    pub requested: T,
    /// The headroom that answers took, with [`crate::Admission::SHARE_BITS`] binary places.
    pub charged: T,
    /// The weight of joins that made their step.
    pub joined: T,
    /// The part of `joined` that had made a request before.
    pub claimed: T,
    /// The weight of joins that made none.
    pub refused: T,
    /// The weight of releases.
    pub released: T,
    /// The rates of the flows that released, in bytes per second.
    pub released_rate: T,
    /// The steps of requests that were no joins.
    pub reserved: T,
}

impl<T> StepCounters<T> {
    /// Combines two sets of counters, one pair at a time.
    pub fn zip<U, V>(&self, other: &StepCounters<U>, f: impl Fn(&T, &U) -> V) -> StepCounters<V> {
        macro_rules! each {
            ($($field:ident)*) => { StepCounters { $($field: f(&self.$field, &other.$field)),* } };
        }
        each!(requests limited_requests limited_weights limited_grants stepped requested charged
              joined claimed refused released released_rate reserved)
    }
}

const _: () = assert!(size_of::<CpuCounters>() == 384);

impl CpuCounters {
    /// Has this CPU work the link's rate out again for its next packet.
    pub fn forget_rate(&self) {
        self.seen_flows.set(u64::MAX);
    }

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
