//! One class: what the router has set, what its controllers publish, and what its packets count.

use super::{
    super::{
        Bounded, Offer, Pace, Steering, Terms, Way,
        table::mix,
        units::{FRAME, Micros},
    },
    Classes,
};
use crate::{Byte, ShortWord, Word, Word32, scales::BURST_FRAMES};

/// Senders swing and windows come in bursts, so what a class sends beyond its cap and a burst is free up to this long and a round trip.
const FREE_DEBT_NANOS: u64 = 50_000_000;
/// It loses all packets once that excess is worth this long. Its flows' own limits act sooner.
const OVERFLOW_NANOS: u64 = 200_000_000;
/// Openings are counted in periods of two to the power of this many nanoseconds, about half a second.
const OPENING_PERIOD_BITS: u32 = 29;

/// A class, or one host's part of a class.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Class {
    lanes: [Lane; 2],
    /// The index of the class above it.
    pub parent: Word32,
    /// The first of the classes that its hosts can take, and how many those are.
    pub first_host: Word32,
    /// See [`Self::first_host`].
    pub hosts: Word32,
    padding: Word32,
    /// For a host's class: a number that stands for the host, or 0.
    pub host: Word,
    /// That host's address, as a [`super::super::Key`] has it.
    pub address: [Word; 2],
    /// When it was last known to be in use, in nanoseconds.
    pub used_at: Word,
    /// The bytes of the hosts that had it before, for each way.
    pub earlier_bytes: [Word; 2],
}

const _: () = assert!(size_of::<Lane>().is_multiple_of(64) && size_of::<Class>() == 448);

/// A total of one lane's own flows, which wraps.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Tally {
    /// Wire bytes that have passed.
    Bytes,
    /// Those of them that follow no rate.
    OtherBytes,
    /// What windows would have let through besides, had the link had no queue, less what the least have let through
    /// beyond their share and what the flows' own queues have grown by. It is signed.
    WithheldBytes,
    /// The weight of the flows that have made their step, and of those that have left since.
    Joined,
    /// See [`Self::Joined`].
    Released,
    /// Packets that were dropped.
    Drops,
    /// Packets that got an ECN mark.
    Marks,
    /// Packets that have waited in their flow's queue.
    WaitedPackets,
    /// The sum of their waits.
    WaitedMicros,
}

impl Tally {
    /// How many there are.
    pub const LEN: usize = Self::WaitedMicros as usize + 1;
}

/// One direction of a class. All CPUs share it. A rate here is a [`Pace`].
///
/// Of its three cache lines, most packets write only the first and read only the last.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Lane {
    /// When all that has passed would have, at its cap.
    free_at: Word,
    /// When the last of that leaves its flow's queue. What waits there is no debt.
    queued_until: Word,
    /// Until when it or a class above it is over its cap.
    over_until: Word,
    /// The round trip of one of its last packets, in microseconds, or 0.
    pub rtt: Word32,
    /// About how many connections have just opened in it, and above that count the period of the last.
    openings: Word32,
    tallies: [Word; Tally::LEN],
    /// The bit `i` of the lane at index `j` says that the one at `64 j + i` has woken.
    pub woken: Word,
    /// The most that it may have now. Only people read this.
    pub allowed: Word,
    /// What it carries with all classes beneath it. Only people read this.
    pub load: Word,

    /// Any of the bits below.
    pub state: ShortWord,
    /// As [`Terms::thinning`], for as long as it takes more than it is allowed.
    pub thinning: ShortWord,
    /// The highest [`crate::RateCode`] that its packets may be stamped with, or 0 for any.
    pub stamp: Word32,
    /// The share of each of its own flows.
    pub rate: Word,
    /// As [`Terms::stamped_rate`].
    pub stamped_rate: Word,
    /// The lowest of its cap and of those above it.
    pub ceiling: Word,
    /// Its minimum, or 0.
    pub minimum: Word,
    /// The nanoseconds that its cap takes for [`Self::COST_BYTES`], or 0.
    pub cost: Word,
    /// The index of the nearest class with a cap, or 0: from itself upwards, and from its parent.
    pub capped: Word32,
    /// See [`Self::capped`].
    pub capped_above: Word32,
    /// Those two are charged in batches of two to the power of so many bytes. No batch is larger than one above it.
    pub batch_bits: Byte,
    /// See [`Self::batch_bits`].
    pub batch_bits_above: Byte,
    /// Not 0 if its flows do not cross the line.
    pub is_exempt: Byte,
    /// Not 0 if its cap is the rate of a line, whose queue is to stay empty.
    pub is_site: Byte,
    /// Its weight as the bits of an `f32`, or 0 if its members compete as themselves.
    pub weight: Word32,
}

impl Class {
    /// A flow has at most so many classes with caps.
    pub const MAX_DEPTH: usize = 8;
    /// It has at most so many in all, beside the link and its host's.
    pub const MAX_LEVELS: usize = 32;

    /// Its lane that goes this way.
    #[inline(always)]
    pub fn lane(&self, way: Way) -> &Lane {
        &self.lanes[way as usize]
    }
}

impl Lane {
    /// See [`Self::cost`].
    pub const COST_BYTES: u64 = 1 << 20;

    /// A controller renews its rate. Otherwise its packets do.
    pub const AWAKE: u16 = 1;
    /// A cap holds it back.
    pub const CAPPED: u16 = 2;
    /// The link is full, and what it takes beyond its share is another class's.
    pub const RIVALLED: u16 = 4;
    /// It keeps within a minimum.
    pub const GUARANTEED: u16 = 8;
    /// Another class does, and it does not.
    pub const YIELDS: u16 = 16;

    /// Its totals, in the order of [`Tally`].
    pub fn tallies(&self) -> [u64; Tally::LEN] {
        self.tallies.each_ref().map(Word::get)
    }

    /// One of them.
    #[inline(always)]
    pub fn tally(&self, tally: Tally) -> u64 {
        self.tallies[tally as usize].get()
    }

    /// Readies one that sleeps for another class.
    pub fn clear(&self) {
        let times = [&self.free_at, &self.queued_until, &self.over_until];
        self.tallies.iter().chain(times).for_each(|word| word.set(0));
    }

    /// The nanoseconds by which it is ahead of its own cap, with all that waits in its flows' queues.
    pub fn lead_nanos(&self, now_ns: u64) -> u64 {
        self.free_at.get().saturating_sub(now_ns)
    }

    /// Those of them that it has to pay back.
    pub fn due_nanos(&self, now_ns: u64) -> u64 {
        let free = FREE_DEBT_NANOS + 1000 * u64::from(self.rtt.get());
        self.lead_nanos(now_ns.max(self.queued_until.get()) + free)
    }

    #[inline(always)]
    pub(in crate::steer) fn add(&self, tally: Tally, amount: u64) {
        self.tallies[tally as usize].fetch_add(amount);
    }

    /// Whether no controller renews its rate.
    #[inline(always)]
    pub fn is_asleep(&self) -> bool {
        self.state.get() == 0
    }

    #[inline(always)]
    pub(in crate::steer) fn is_over(&self, now_ns: u64) -> bool {
        self.over_until.get() > now_ns
    }

    /// The connections that have just opened. They count half after each period.
    #[inline(always)]
    pub(in crate::steer) fn openings(&self, now_ns: u64) -> u32 {
        let (word, period) = (self.openings.get(), (now_ns >> OPENING_PERIOD_BITS) as u16);
        let age = period.wrapping_sub((word >> u16::BITS) as u16);
        (word & u32::from(u16::MAX)) >> u32::from(age).at_most(u16::BITS)
    }

    #[inline(always)]
    pub(in crate::steer) fn count_opening(&self, now_ns: u64) {
        let count = (self.openings(now_ns) + 1).at_most(u16::MAX.into());
        self.openings.set(((now_ns >> OPENING_PERIOD_BITS) as u32) << u16::BITS | count);
    }

    /// Whether the window of a flow with this round trip is to be the least.
    #[inline(always)]
    pub(in crate::steer) fn brakes(&self, rtt: Micros, now_ns: u64) -> bool {
        self.is_over(now_ns + FREE_DEBT_NANOS + rtt.nanos())
    }

    /// Whether the last resort is due for a flow with this round trip, whose window may come in one burst.
    #[inline(always)]
    pub(in crate::steer) fn overflows(&self, rtt: Micros, now_ns: u64) -> bool {
        self.is_over(now_ns + OVERFLOW_NANOS + rtt.nanos())
    }

    /// Takes in so many `bytes` of the class with this `index`, which have passed now and leave at their departure.
    #[inline(always)]
    pub(super) fn carry(
        &self,
        (classes, index): (&impl Classes, u32),
        bytes: u64,
        (offer, way): (Offer<'_>, Way),
        times: [u64; 2],
    ) {
        // Classes that begin together must not all hold a batch back.
        let before =
            self.tallies[Tally::Bytes as usize].fetch_add(bytes).wrapping_add(mix(index.into()));
        // Caps outlast the terms, but a link that only observes has never had any.
        if offer.is(Terms::METERS) && offer.expires.get() != 0 {
            self.charge_caps(classes, way, [before, bytes], times);
        }
    }

    /// Charges its caps for so many `bytes` on top of a `total`, and notes until when any of them is exceeded.
    ///
    /// All CPUs would fight over a site's debt, so that hears only of whole batches.
    #[inline(always)]
    fn charge_caps(
        &self,
        classes: &impl Classes,
        way: Way,
        [total, bytes]: [u64; 2],
        [now_ns, departure_ns]: [u64; 2],
    ) {
        let (mut at, mut bits, mut over_until) = (self.capped.get(), self.batch_bits.get(), 0);
        for _ in 0..Class::MAX_DEPTH {
            let batch = 1_u64.wrapping_shl(bits.into());
            let bytes = (total & batch.wrapping_sub(1)).wrapping_add(bytes) & batch.wrapping_neg();
            if at == 0 {
                break;
            } else if bytes == 0 {
                over_until = over_until.at_least(self.over_until.get());
                break;
            }
            let Some(class) = classes.class(at) else { break };
            let lane = class.lane(way);
            let (cost, free_at) = (lane.cost.get(), lane.free_at.get());
            // CPUs that make up for the same pause would each add it, so that is no addition.
            if free_at < now_ns {
                lane.free_at.set(now_ns);
            }
            let free_at = lane.free_at.fetch_add(cost.wrapping_mul(bytes) / Lane::COST_BYTES);
            let burst = cost.wrapping_mul(u64::from(FRAME * BURST_FRAMES)) / Lane::COST_BYTES;
            let queued_until = lane.queued_until.get().at_least(departure_ns).at_least(now_ns);
            lane.queued_until.set(queued_until);
            let excused = burst + (queued_until - now_ns);
            over_until = over_until.at_least(free_at.at_least(excused) - excused);
            (at, bits) = (lane.capped_above.get(), lane.batch_bits_above.get());
        }
        self.over_until.set(over_until);
    }
}

/// Gives a class's sleeping lanes a rate to go on with, and tells their controllers. If another CPU undoes that, the
/// next packet does it again.
#[inline(never)]
pub(super) fn wake(classes: &impl Classes, index: u32, steering: &Steering) {
    let (Some(class), Some(keeper)) = (classes.class(index), classes.class(index / u64::BITS))
    else {
        return;
    };
    for way in Way::BOTH {
        let (lane, terms, woken) = (class.lane(way), steering.terms(way), &keeper.lane(way).woken);
        if lane.is_asleep() {
            let ceiling = Pace::load(&lane.ceiling);
            Pace::load(&terms.rate).at_most(ceiling).store(&lane.rate);
            Pace::load(&terms.stamped_rate).at_most(ceiling).store(&lane.stamped_rate);
            woken.set(woken.get() | 1 << (index % u64::BITS));
        }
    }
}
