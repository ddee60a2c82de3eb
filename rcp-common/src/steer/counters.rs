//! What steering counts, for each way and on each CPU apart.

use super::{Packet, Waits};
use crate::Word;

/// How a flow is held to its share, or why no window holds it. Those that none holds are metered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hold {
    /// By the windows in its acknowledgements.
    Window,
    /// It carries RCP's header, and follows the stamp.
    Stamp,
    /// Its window is down to one segment, which is more than its share.
    LeastWindow,
    /// It sends past its window, or that cannot be taken back soon.
    PastWindow,
    /// It is not TCP.
    NotTcp,
    /// Its handshake was not seen, so its window scale is not known.
    NoHandshake,
    /// Its acknowledgements take another path.
    OneWay,
    /// A signature covers its windows.
    Signed,
    /// It is a subflow of Multipath TCP.
    Multipath,
    /// The table has no room for it, so it is not even metered.
    TableFull,
}

impl Hold {
    /// Each in the order of its counter, with its name in `rcp-ctl status` and `rcp-ctl flows`.
    pub const ALL: [(Self, &'static str); 10] = [
        (Self::Window, "window"),
        (Self::Stamp, "stamp"),
        (Self::LeastWindow, "least_window"),
        (Self::PastWindow, "past_window"),
        (Self::NotTcp, "not_tcp"),
        (Self::NoHandshake, "no_handshake"),
        (Self::OneWay, "one_way"),
        (Self::Signed, "signed"),
        (Self::Multipath, "mptcp"),
        (Self::TableFull, "table_full"),
    ];

    /// Its name.
    pub const fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

/// A total that wraps. Bytes are wire bytes, and a GSO packet is one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Count {
    /// Bytes that passed, of flows without RCP's header that are held to the rate.
    HeldBytes,
    /// Their packets.
    HeldPackets,
    /// The part of those bytes whose round trip is known.
    TimedBytes,
    /// The sum of those bytes times their round trips in microseconds.
    RttByteMicros,
    /// The sum of those bytes times the microseconds that they may have waited in the link's queue.
    WaitByteMicros,
    /// What windows would have let through besides, had there been no queue.
    WithheldBytes,
    /// What the least windows have let through beyond their share. No lower rate would stop it.
    ExcessBytes,
    /// The weight of the flows that have made their step, with [`crate::WeightCode::FRACTION_BITS`] binary
    /// places.
    Joined,
    /// The weight of those that have ended or paused since.
    Released,
    /// The rates of those that have ended, in bytes per second.
    ReleasedRate,
    /// Connections whose SYN-ACK went this way.
    Openings,
    /// Dropped bytes that the link has counted as following its rate.
    DroppedRcpBytes,
    /// All other dropped bytes.
    DroppedOtherBytes,
    /// Dropped packets.
    Drops,
    /// Packets that got an ECN mark.
    Marks,
    /// Bytes of the TCP flows whose acknowledgements pass too.
    AnsweredBytes,
    /// The payload that acknowledgements have confirmed. They go the other way than that data.
    AcknowledgedBytes,
    /// Packets whose window the pacer has narrowed. They go the other way than the data that they hold.
    PacedWindows,
    /// Packets whose window was lowered. They go the other way than the data that they hold.
    LoweredWindows,
    /// Acknowledgements that were dropped, so that the next could narrow a window whose unit is coarse.
    MergedAcknowledgements,
    /// As [`Self::Released`], for the flows that their receivers have reset. Those go the other way.
    Reset,
    /// Their rates.
    ResetRate,
    /// Silent connections whose places in the table new flows have taken.
    EvictedConnections,
    /// Handshakes under way whose places they have taken.
    EvictedHandshakes,
    /// Packets with data that have had to wait in their flow's queue.
    WaitedPackets,
    /// The sum of their waits.
    WaitedMicros,
    /// By how much those queues have grown, as far as the flows' later packets have shown. It is signed.
    QueuedBytes,
    /// Bytes of the exempt classes.
    ExemptBytes,
    /// Those of them that the link has counted as following its rate.
    ExemptRcpBytes,
    /// By how much [`Self::AcknowledgedBytes`] is ahead of the acknowledgements' own numbers. It is signed.
    GuessedBytes,
}

impl Count {
    /// How many there are up to [`Self::LoweredWindows`].
    pub const LEN: usize = Self::LoweredWindows as usize + 1;
    /// How many there are in all, which a later release may raise.
    #[doc(hidden)]
    pub const ALL_LEN: usize = Self::GuessedBytes as usize + 1;
}

/// One CPU's counters for one way. Its size is a whole number of cache lines.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Counters {
    counts: [Word; Count::ALL_LEN],
    held: [Word; Hold::ALL.len()],
    /// The waits on a link that adapts.
    pub waits: Waits,
}

const _: () = assert!(size_of::<Counters>().is_multiple_of(64));

impl Counters {
    /// The first totals, in the order of [`Count`].
    pub fn counts(&self) -> [u64; Count::LEN] {
        core::array::from_fn(|at| self.counts[at].get())
    }

    /// All of them.
    #[doc(hidden)]
    pub fn all_counts(&self) -> [u64; Count::ALL_LEN] {
        self.counts.each_ref().map(Word::get)
    }

    /// One of them.
    pub fn count(&self, count: Count) -> u64 {
        self.counts[count as usize].get()
    }

    /// The packets with data that were held in this manner.
    pub fn held(&self, hold: Hold) -> u64 {
        self.held[hold as usize].get()
    }

    #[inline(always)]
    pub(super) fn add(&self, count: Count, amount: u64) {
        self.counts[count as usize].add(amount);
    }

    #[inline(always)]
    pub(super) fn count_drop(&self, packet: &Packet) {
        let bytes = packet.wire_bytes.into();
        self.add(Count::DroppedRcpBytes, if packet.is_timed() { bytes } else { 0 });
        self.add(Count::DroppedOtherBytes, if packet.is_timed() { 0 } else { bytes });
        self.add(Count::Drops, 1);
    }

    /// Counts a packet that has no flow.
    #[inline(always)]
    pub(super) fn count_stray(&self, packet: &Packet) {
        if packet.has_data() {
            self.count_held(Hold::TableFull);
        }
    }

    #[inline(always)]
    pub(super) fn count_held(&self, hold: Hold) {
        self.held[hold as usize].add(1);
    }
}
