//! What a link's controller publishes for steering.

use super::{
    Bounded, Line, Pacer,
    units::{Bytes, Micros},
};
use crate::{
    Cells, Framing, WeightCode, Word,
    rules::{Rule, Rules},
};

/// A rate in bytes per microsecond, with `BITS` binary places.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pace(u64);

impl Pace {
    /// Binary places.
    const BITS: u32 = 20;
    /// Above any link's. Its products with a weight and with a time still fit.
    const MAX: u64 = 1 << 39;
    pub(super) const FASTEST: Self = Self(Self::MAX);
    /// A longer time counts as this long: 17 seconds.
    const MAX_TIME: Micros = Micros(1 << 24);

    /// The pace of so many bytes per second.
    pub fn of(bytes_per_second: u64) -> Self {
        Self(((bytes_per_second.min(Self::MAX) << Self::BITS) / 1_000_000).clamp(1, Self::MAX))
    }

    /// The bytes in this time, up to a size that any sum of a few still fits an `i32`.
    #[inline(always)]
    pub(super) fn bytes_in(self, time: Micros) -> Bytes {
        let bytes = self.0.wrapping_mul(time.at_most(Self::MAX_TIME).into()) >> Self::BITS;
        Bytes(bytes.at_most(1 << 28) as u32)
    }

    /// The time that it takes for so many bytes. Sixteen `random` bits round them, so that many add up.
    #[inline(always)]
    pub(super) fn time_for(self, bytes: Bytes, random: u32) -> Micros {
        let scaled =
            (u64::from(bytes) << Self::BITS) + (self.0.wrapping_mul(random.into()) >> u16::BITS);
        Micros((scaled / self.0.max(1)).at_most(Self::MAX_TIME.into()) as u32)
    }

    /// That of a flow of this weight.
    #[inline(always)]
    pub(super) fn weighted(self, weight: u32) -> Self {
        Self(self.0.wrapping_mul(weight.into()) >> WeightCode::FRACTION_BITS)
    }

    #[inline(always)]
    pub(super) fn at_most(self, most: Self) -> Self {
        Self(self.0.at_most(most.0))
    }

    /// It, or one part in so many of another if that is more.
    #[inline(always)]
    pub(super) fn at_least_part_of(self, other: Self, parts: u64) -> Self {
        Self(self.0.at_least(other.0 / parts.max(1)))
    }

    /// The share that it becomes when one more flow divides the `whole`.
    #[inline(always)]
    pub(super) fn after_step(self, whole: Self) -> Self {
        const ONE: u64 = 1 << 8;
        Self(
            whole.0.wrapping_mul(ONE)
                / (whole.0.wrapping_mul(ONE) / self.0.max(1)).wrapping_add(ONE).max(1),
        )
    }

    /// Its bytes per second.
    #[inline(always)]
    pub fn bytes_per_second(self) -> u64 {
        self.0.wrapping_mul(1_000_000) >> Self::BITS
    }

    /// The one that is stored there.
    #[inline(always)]
    pub fn load(word: &Word) -> Self {
        Self(word.get())
    }

    /// Stores it.
    #[inline(always)]
    pub fn store(self, word: &Word) {
        word.set(self.0);
    }
}

/// The terms on which one link's flows are steered. Its controller renews them at every tick.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Terms {
    /// When steering stops, in nanoseconds of the monotonic clock.
    pub expires: Word,
    /// Any of the bits below.
    pub state: Word,
    /// The [`Pace`] of the fair rate `R`.
    pub rate: Word,
    /// The [`Pace`] of the target load, which no flow's share exceeds.
    pub target: Word,
    /// The [`Pace`] that a flow with RCP's header may have for each unit of its weight. It follows `R` a
    /// round trip late, so this is more.
    pub stamped_rate: Word,
    /// The most that a header's weight counts for, with [`WeightCode::FRACTION_BITS`] binary places.
    pub max_weight: Word,
    /// A flow makes its step once it has sent its share for so many quarters of a round trip.
    pub join_quarters: Word,
    /// The round trip of a flow whose own is not known, in microseconds.
    pub mean_rtt: Word,
    /// The chance, in 65,536, that a packet is dropped whose flow exceeds its share with the least window.
    pub thinning: Word,
    /// About how many connections have just opened.
    pub openings: Word,
    /// How much of a flow's wait can be in the link's queue, in microseconds. The rest is its own path's.
    pub most_wait: Word,
    framing: Word,
    /// What spaces out the windows.
    pub pacer: Pacer,
    /// Its queue.
    pub line: Line,
    /// The largest packet that the interface takes, or 0 if that is not known.
    pub mtu: Word,
    /// The [`Rules`] that the simulator has switched off.
    #[doc(hidden)]
    pub off_rules: Word,
    padding: [Word; 3],
}

impl Terms {
    /// The link is about as full as its controller lets it be.
    pub const FULL: u64 = 1;
    /// Packets may be marked and dropped.
    pub const METERS: u64 = 4;

    /// The link's queue is long, as the least windows of a crowd leave it.
    pub const CROWDED: u64 = 8;

    /// Steered flows take much of the link.
    pub const BUSY: u64 = 16;

    /// Flows make their step.
    pub const TAKES_STEPS: u64 = 32;

    /// The link finds its capacity from its flows' waits.
    pub const ADAPTS: u64 = 64;

    /// The waits have turned out to be a longer route.
    pub const REBASES: u64 = 128;

    /// The link has no queue, so a flow that is below its share can have more.
    pub const HAS_ROOM: u64 = 256;

    /// Flows wait in queues of their own. That goes on after the terms have expired.
    pub const SHAPES: u64 = 512;

    /// Traffic that follows no rate fills the link.
    pub const CONTESTED: u64 = 1024;

    const IS_FRAMED: u64 = 1 << 63;

    /// Whether all of these bits are set.
    #[inline(always)]
    pub fn is(&self, state: u64) -> bool {
        self.state.get() & state == state
    }

    /// Whether a rule is switched on, as all are in the kernel.
    #[inline(always)]
    pub(super) fn has(&self, rule: Rule) -> bool {
        cfg!(target_arch = "bpf") || !Rules::from_bits(self.off_rules.get()).has(rule)
    }

    /// Whether they have not yet expired.
    #[inline(always)]
    pub fn hold_at(&self, now_ns: u64) -> bool {
        now_ns < self.expires.get()
    }

    /// Says what packets count as, if not as the qdisc counts them.
    pub fn set_framing(&self, framing: Option<Framing>) {
        self.framing.set(framing.map_or(0, |Framing { overhead, minimum, cells }| {
            let overhead = u64::from(overhead.cast_unsigned());
            Self::IS_FRAMED | overhead | u64::from(minimum) << 16 | (cells as u64) << 32
        }));
    }

    /// What [`Self::set_framing`] has said.
    #[inline(always)]
    pub fn framing(&self) -> Option<Framing> {
        const ATM: u8 = Cells::Atm as u8;
        const PTM: u8 = Cells::Ptm as u8;
        let word = self.framing.get();
        let cells = match (word >> 32) as u8 {
            ATM => Cells::Atm,
            PTM => Cells::Ptm,
            _ => Cells::None,
        };
        (word != 0).then_some(Framing {
            overhead: word as i16,
            minimum: (word >> 16) as u16,
            cells,
        })
    }
}
