//! When a stream that waits in its queue is due a mark or a drop.
//!
//! A burst's wait passes by itself. One that lasts gets a signal, and another at each later look unless it has
//! fallen. A wait that only rises is that of a stream which no signal slows down.

use super::{
    Bounded,
    units::{Instant, Micros},
};
use crate::{
    Word32,
    scales::{INTERVAL_MICROS, JITTER_MICROS, RIPPLE_PARTS},
};

/// Times here are in units of 1,024 microseconds.
const UNIT_BITS: u32 = 10;
/// A wait has to last this long. Slow start doubles in each round trip until its first signal.
const FIRST_LOOK: u32 = 20;
/// The time to the next look, by which a sender on most paths has slowed down. It shrinks while the wait rises.
const INTERVAL: u32 = INTERVAL_MICROS >> UNIT_BITS;
/// A look is left to a large packet for this long. The small ones in a tunnel are a call's.
const PATIENCE: u32 = INTERVAL / 2;
/// A wait has risen if it is this much longer.
const RISE: u32 = JITTER_MICROS.div_ceil(1 << UNIT_BITS);
/// After so many rises in a row a stream gets no more signals, and after so many it is deaf.
const SIGNALLED_RISES: u32 = 3;
const DEAF_RISES: u32 = 6;

/// One word: the time of the next look, which wraps, and below that [`IS_DEAF`], [`IS_GREEDY`], the wait at the last
/// look, and how many looks have found it risen. That wait is 0 if it has been short since.
pub(super) struct Watch<'a>(pub &'a Word32);

/// What is known of the packet at hand.
#[derive(Clone, Copy)]
pub(super) struct Sight {
    pub is_large: bool,
    /// Its wait would be longer, were there no limit.
    pub is_at_limit: bool,
    /// Its stream may have a window, whose wait rises for as long as that grows.
    pub is_answered: bool,
}

const NEXT_SHIFT: u32 = 16;
const IS_DEAF: u32 = 1 << 15;
const IS_GREEDY: u32 = 1 << 14;
const WAIT_SHIFT: u32 = 4;
const MAX_WAIT: u32 = (1 << 10) - 1;
const MAX_RISES: u32 = (1 << WAIT_SHIFT) - 1;

impl Watch<'_> {
    /// Whether the stream has shown that neither delay nor signals slow it down.
    #[inline(always)]
    pub fn is_deaf(&self) -> bool {
        self.0.get() & IS_DEAF != 0
    }

    /// Whether it has seemed deaf, and then taken all that others gave up. Only a huge window does that.
    #[inline(always)]
    pub fn is_greedy(&self) -> bool {
        self.0.get() & IS_GREEDY != 0
    }

    #[inline(always)]
    pub fn set_greedy(&self) {
        self.0.set(self.0.get() & !(IS_DEAF | MAX_RISES) | IS_GREEDY);
    }

    /// Whether its wait has gone on rising after a signal.
    #[inline(always)]
    pub fn keeps_rising(&self) -> bool {
        self.0.get() & MAX_RISES > 1
    }

    /// Forgets the wait so far. The next signal still comes no sooner than it would have.
    #[inline(always)]
    pub fn rest(&self) {
        self.0.set(self.0.get() >> NEXT_SHIFT << NEXT_SHIFT);
    }

    /// Takes in a wait that is long, and says whether this packet is to be a signal.
    #[inline(always)]
    pub fn look(&self, Micros(wait): Micros, sight: Sight, Instant(now): Instant) -> bool {
        let Sight { is_large, is_at_limit, is_answered } = sight;
        let (state, wait, now) = (self.0.get(), wait >> UNIT_BITS, now >> UNIT_BITS);
        let due = (state >> NEXT_SHIFT) + u32::from(!is_large) * PATIENCE;
        if u32::from(due.wrapping_sub(now + 1) as u16) < MAX_WAIT {
            return false;
        }
        let (last, rises) = (state >> WAIT_SHIFT & MAX_WAIT, state & MAX_RISES);
        if last == 0 {
            self.0.set((now + FIRST_LOOK) << NEXT_SHIFT | 1 << WAIT_SHIFT);
            return false;
        }
        let has_risen = wait > last + RISE || is_at_limit;
        let rises = if has_risen { (rises + 1).at_most(MAX_RISES) } else { rises / 2 };
        let is_deaf = rises >= DEAF_RISES && (is_at_limit || !is_answered) && !self.is_greedy();
        // The sender learns of a signal from the packets behind it, which wait too.
        let next = now + (INTERVAL + wait / 2) / rises.max(1);
        let flag = (u32::from(is_deaf) * IS_DEAF) | state & IS_GREEDY;
        self.0.set(next << NEXT_SHIFT | flag | wait.clamp(1, MAX_WAIT) << WAIT_SHIFT | rises);
        wait + wait / RIPPLE_PARTS >= last && rises <= SIGNALLED_RISES
    }
}
