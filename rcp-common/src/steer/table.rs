//! The table of flows: a fixed array, in which a flow may lie in either of two buckets.
//!
//! Nothing is ever freed. A new flow takes the place of one that is worth nothing, so memory is flat and no
//! thread has to sweep.

use super::{Bounded, Count, Counters, Flow, Key, Packet, hide_from_verifier};
use crate::Word;

/// A slot's times count in 2^26 ns, about 67 ms, and so wrap after nine years.
const TIME_SHIFT: u32 = 26;
const TIMES_PER_SECOND: u32 = 15;
/// A TCP connection's scales cannot be learnt again, so it keeps its place through a pause of this long.
const CONNECTION_TIME: u32 = 300 * TIMES_PER_SECOND;
/// Any other flow loses only its credit. A connection that is silent for as long gives way where none has room.
const METER_TIME: u32 = 2 * TIMES_PER_SECOND;
/// A SYN is sent again after this.
const HANDSHAKE_TIME: u32 = TIMES_PER_SECOND;

/// A slot is its flow's tag above this shift, and below it the time until which it is kept. 0 is free.
const TAG_SHIFT: u32 = 35;
/// Set in each slot that is in use.
const USED: u64 = 1 << 34;
/// Set in the slot of a TCP connection that is opening, and of one that is open.
const HANDSHAKE: u64 = 1 << 33;
const CONNECTION: u64 = 1 << 32;

/// What a flow's place is worth.
#[derive(Clone, Copy)]
pub(super) enum Worth {
    /// It has only begun, or has ended: any new flow may have its place.
    Nothing,
    Handshake,
    Meter,
    Connection,
}

/// Some of a table's flows.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Bucket {
    /// They fill one cache line, which is all that a search reads.
    slots: [Word; Self::FLOWS],
    flows: [Flow; Self::FLOWS],
}

const _: () = assert!(size_of::<Bucket>() == Bucket::FLOWS * Bucket::BYTES_PER_FLOW);

/// Where buckets are kept.
pub trait Table {
    /// How many there are.
    fn count(&self) -> u32;

    /// One of them.
    fn bucket(&self, index: u32) -> Option<&Bucket>;
}

impl Table for [Bucket] {
    fn count(&self) -> u32 {
        self.len() as u32
    }

    fn bucket(&self, index: u32) -> Option<&Bucket> {
        self.get(index as usize)
    }
}

/// A flow in its place.
pub(super) struct Entry<'a> {
    slot: &'a Word,
    pub flow: &'a Flow,
    /// Its index among all flows of the table.
    pub place: u32,
    /// Whether the packet at hand has made it.
    pub is_new: bool,
}

impl Entry<'_> {
    /// Keeps the place for as long as the flow is worth.
    #[inline(always)]
    pub fn renew(&self, worth: Worth, now_ns: u64) {
        let (kind, time) = match worth {
            Worth::Nothing => (0, 0),
            Worth::Handshake => (HANDSHAKE, HANDSHAKE_TIME),
            Worth::Meter => (0, METER_TIME),
            Worth::Connection => (CONNECTION, CONNECTION_TIME),
        };
        let old = self.slot.get();
        let new = old & !(USED - 1) | kind | u64::from(time_of(now_ns).wrapping_add(time));
        // Other CPUs read this line for other flows.
        if new != old {
            self.slot.set(new);
        }
    }
}

impl Bucket {
    /// Flows in one bucket.
    pub const FLOWS: usize = 8;
    /// The memory that a table takes for each flow that it has room for.
    pub const BYTES_PER_FLOW: usize = 256;

    /// The most flows that a table can have room for.
    #[doc(hidden)]
    pub const MOST_FLOWS: u32 = 1 << 22;

    /// The flow that has or had one of its places.
    #[doc(hidden)]
    pub fn flow(&self, index: usize) -> &Flow {
        &self.flows[index % Self::FLOWS]
    }

    /// The flows that it holds, however old.
    pub fn all(&self) -> impl Iterator<Item = &Flow> {
        self.flows_if(|_| true)
    }

    /// The flows that are keeping their places at this time.
    pub fn kept(&self, now_ns: u64) -> impl Iterator<Item = &Flow> {
        self.flows_if(move |slot| slot & HANDSHAKE == 0 && time_left(slot, now_ns) > 0)
    }

    /// Whether one of those is an open TCP connection.
    pub fn has_connection(&self, now_ns: u64) -> bool {
        self.flows_if(|slot| slot & CONNECTION != 0 && time_left(slot, now_ns) > 0).next().is_some()
    }

    /// The flows that have had a packet within about the last second.
    pub fn recent(&self, now_ns: u64) -> impl Iterator<Item = &Flow> {
        self.recent_places(now_ns).map(|index| &self.flows[index])
    }

    /// Their places in it.
    #[doc(hidden)]
    pub fn recent_places(&self, now_ns: u64) -> impl Iterator<Item = usize> {
        self.places_if(move |slot| {
            let kept = if slot & CONNECTION == 0 { METER_TIME } else { CONNECTION_TIME };
            time_left(slot, now_ns) > (kept - TIMES_PER_SECOND).cast_signed()
        })
    }

    fn flows_if(&self, is_wanted: impl Fn(u64) -> bool) -> impl Iterator<Item = &Flow> {
        self.places_if(is_wanted).map(|index| &self.flows[index])
    }

    fn places_if(&self, is_wanted: impl Fn(u64) -> bool) -> impl Iterator<Item = usize> {
        let slots = self.slots.iter().map(Word::get).enumerate();
        slots.filter(move |&(_, slot)| slot != 0 && is_wanted(slot)).map(|(index, _)| index)
    }

    #[inline(always)]
    fn entry(&self, own: u32, index: usize, unknown: u64) -> Entry<'_> {
        let index = hide_from_verifier::<{ Self::FLOWS }>(index, unknown as usize);
        let place = own.wrapping_mul(Self::FLOWS as u32).wrapping_add(index as u32);
        Entry { slot: &self.slots[index], flow: &self.flows[index], place, is_new: false }
    }

    /// The index of the slot with this tag, or [`Self::FLOWS`].
    #[inline(always)]
    fn position(&self, tag: u64) -> usize {
        let found = self.slots.iter().position(|slot| slot.get() & !(USED - 1) == tag);
        hide_from_verifier::<{ 2 * Self::FLOWS }>(found.unwrap_or(Self::FLOWS), tag as usize)
    }

    /// The claim of the slot that is best given away, with its index in the low bits. Lower claims go first.
    #[inline(never)]
    fn weakest(&self, now_ns: u64) -> u64 {
        let mut weakest = u64::MAX >> 1;
        for (index, slot) in self.slots.iter().enumerate() {
            let (slot, left) = (slot.get(), time_left(slot.get(), now_ns));
            let age = u64::from(left.cast_unsigned() ^ 1 << 31);
            let claim = rank(slot, left) << u32::BITS | age;
            weakest = weakest.at_most(claim * Self::FLOWS as u64 + index as u64);
        }
        weakest
    }
}

/// The ranks of a handshake under way, and of a flow that keeps its place.
const OPENING: u64 = 3;
const KEPT: u64 = 5;

/// The order in which slots are given away, computed without a branch:
///
/// | Rank | Slot |
/// | --- | --- |
/// | 0 | Free |
/// | 1 | Its time is up |
/// | 2 | The same for a connection, which is most likely dead |
/// | 3 | A handshake under way. So a flood of SYNs takes at most one of the next rank in a bucket. |
/// | 4 | A silent connection |
/// | 5 | Any other, which is never given away |
#[inline(always)]
fn rank(slot: u64, left: i32) -> u64 {
    let bit = |bit| slot / bit % 2;
    let exceeds = |time: u32| {
        u64::from(left.wrapping_sub(time.cast_signed()).at_least(0).at_most(1).cast_unsigned())
    };
    let (connection, is_silent) = (bit(CONNECTION), 1 - exceeds(CONNECTION_TIME - METER_TIME));
    let unexpired = 4_u64.wrapping_sub(2 * bit(HANDSHAKE) + connection * (1 + is_silent));
    bit(USED) * (1 + connection + exceeds(0) * unexpired)
}

#[inline(always)]
fn time_of(now_ns: u64) -> u32 {
    (now_ns >> TIME_SHIFT) as u32
}

#[inline(always)]
fn time_left(slot: u64, now_ns: u64) -> i32 {
    (slot as u32).wrapping_sub(time_of(now_ns)).cast_signed()
}

#[inline(always)]
pub(super) fn hash(key: &Key, seed: u64) -> u64 {
    key.0.iter().fold(seed, |hash, word| mix(hash ^ word))
}

#[inline(always)]
pub(super) fn mix(value: u64) -> u64 {
    // 2^64 over the golden ratio.
    let product = value.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 32
}

/// The packet's flow. One is made for a packet that opens a connection or has data, if there is room.
#[inline(always)]
pub(super) fn find<'a>(
    table: &'a (impl Table + ?Sized),
    seed: u64,
    (packet, counters): (&Packet, &Counters),
    now_ns: u64,
) -> Option<Entry<'a>> {
    let hash = hash(&packet.key, seed);
    let (places, tag) = (mix(hash), hash >> TAG_SHIFT << TAG_SHIFT | USED);
    let at = |random: u32| ((u64::from(random) * u64::from(table.count())) >> 32) as u32;
    // Two flows with one tag in one bucket are one in 500 million, and then the later one passes.
    let checked = |entry: Entry<'a>| entry.flow.has_key(&packet.key).then_some(entry);

    let first_at = at((places >> 32) as u32);
    let first = table.bucket(first_at)?;
    let index = first.position(tag);
    if index < Bucket::FLOWS {
        return checked(first.entry(first_at, index, hash));
    }
    let second_at = at(places as u32);
    let second = table.bucket(second_at)?;
    let index = second.position(tag);
    if index < Bucket::FLOWS {
        return checked(second.entry(second_at, index, hash));
    }
    if !packet.has_data() && !packet.has(Packet::SYN) {
        return None;
    }
    let (in_first, in_second) = (first.weakest(now_ns), second.weakest(now_ns));
    let (bucket, at, claim) = if in_second < in_first {
        (second, second_at, in_second)
    } else {
        (first, first_at, in_first)
    };
    let rank = (claim / Bucket::FLOWS as u64) >> u32::BITS;
    if rank >= KEPT {
        return None;
    }
    let entry = Entry { is_new: true, ..bucket.entry(at, claim as usize, hash) };
    counters.add(Count::EvictedConnections, entry.slot.get() / CONNECTION % 2);
    counters.add(Count::EvictedHandshakes, (rank == OPENING).into());
    entry.flow.begin(&packet.key);
    entry.slot.set(tag | u64::from(time_of(now_ns)));
    Some(entry)
}
