//! The sender's half of a round trip, without timestamps.
//!
//! It is timed from an acknowledgement that moves the window's edge to the first data beyond the old edge. A
//! sender that leaves some of its window unused takes longer for that, and so looks far away. The two are told
//! apart by widening the window: the time of a far sender stays the same, and that of a slow one grows with it.

use super::{Bounded, units::Micros};

/// Times are kept in units of 64 microseconds.
const SHIFT: u32 = 6;
/// Up to this much above the least, a time may be that of a hop which sends in bursts.
pub(super) const HOP_TIME: Micros = Micros(30_000);
/// Each time that holds widens the window by one part in this many.
const GROWTH_PARTS: u32 = 4;

/// What earlier times have shown.
#[derive(Clone, Copy)]
pub(super) struct Untimed {
    /// The least ever.
    least: Micros,
    /// The least since the base began to rise above that.
    anchor: Micros,
}

impl Untimed {
    #[inline(always)]
    pub fn new(time: Micros) -> Self {
        Self { least: time, anchor: time }
    }

    #[inline(always)]
    pub fn unpack(words: [u16; 2]) -> Self {
        let [least, anchor] = words.map(|word| Micros(u32::from(word) << SHIFT));
        Self { least, anchor }
    }

    /// The least is rounded up, so that a base which has not risen is no more.
    #[inline(always)]
    pub fn pack(self) -> [u16; 2] {
        [self.least, self.anchor].map(|time| time.0.div_ceil(1 << SHIFT) as u16)
    }

    /// Takes in a `time` of a half with this `base`, in a round trip of `whole`. Returns the new base.
    #[inline(always)]
    pub fn follow(&mut self, time: Micros, base: Micros, whole: Micros) -> Micros {
        self.anchor = if base <= self.least { time } else { self.anchor.at_most(time) };
        self.least = self.least.at_most(time);
        if time > self.anchor + self.anchor / 2 {
            self.least.at_least(base / 2)
        } else {
            time.at_most(base + whole / GROWTH_PARTS)
        }
    }

    /// Whether a sender that has taken this `time` must have used up its window.
    #[inline(always)]
    pub fn has_filled(self, time: Micros) -> bool {
        time <= self.least + HOP_TIME
    }
}
