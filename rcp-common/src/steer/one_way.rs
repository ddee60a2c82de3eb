//! Which direction a wait is in. A round trip has both queues of a line, and the far end's timestamps only
//! the one on the way in.
//!
//! Nearly all systems count timestamps in milliseconds. One that does not soon gives itself away.

use super::{
    Bounded, Event, Options, Terms,
    units::{Micros, PAUSE},
};
use crate::ShortWord;

/// Times here are in quarters of a millisecond, and wrap.
const UNIT_MICROS: u32 = 250;
const UNITS_PER_TICK: u32 = 4;
/// The values of `OneWay::wait` before the first timestamp, and for a clock of another speed.
const UNSET: u16 = u16::MAX;
const FOREIGN: u16 = u16::MAX - 1;
/// No queue shortens by 100 ms between two packets, nor lasts 4 s.
const MAX_FALL: i16 = 400;
const MAX_WAIT: i16 = 16_000;
/// A timestamp is up to a tick old.
const TICK_MICROS: u32 = UNITS_PER_TICK * UNIT_MICROS;

#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct OneWay {
    /// The least that this machine's clock has been ahead of a timestamp.
    offset: ShortWord,
    /// By how much more it was for the last.
    wait: ShortWord,
}

impl OneWay {
    #[inline(always)]
    pub fn clear(&self) {
        self.wait.set(UNSET);
    }

    /// Takes in a packet that arrives.
    #[inline(always)]
    pub fn observe(&self, event: &Event) {
        let (options, last) = (&event.packet.options, self.wait.get());
        if !options.has(Options::TIMESTAMPS) || last == FOREIGN {
            return;
        }
        let now = (event.now_ns / (1000 * u64::from(UNIT_MICROS))) as u32;
        let offset = now.wrapping_sub(options.timestamp.wrapping_mul(UNITS_PER_TICK)) as u16;
        let is_new = last == UNSET || event.terms.is(Terms::REBASES);
        let wait = if is_new { 0 } else { offset.wrapping_sub(self.offset.get()).cast_signed() };
        if wait <= 0 {
            self.offset.set(offset);
        }
        let is_plausible = (-MAX_FALL..=MAX_WAIT).contains(&wait);
        self.wait.set(if is_plausible { wait.max(0).cast_unsigned() } else { FOREIGN });
    }

    /// Ends a round with this wait in `both` directions together. Any more is the two clocks' drift.
    #[inline(always)]
    pub fn end_round(&self, Micros(both): Micros) {
        let has_drifted = u32::from(self.wait.get()) * UNIT_MICROS > both + TICK_MICROS;
        self.offset.set(self.offset.get().wrapping_add(has_drifted.into()));
    }

    /// The last wait on the way in, if it is known and fits that in `both` directions.
    #[inline(always)]
    pub fn wait(&self, both: Micros) -> Option<Micros> {
        let wait = Micros(UNIT_MICROS) * u32::from(self.wait.get());
        // A round trip is timed a round late, so the wait one way may be longer.
        (wait <= both.at_most(Micros(UNIT_MICROS) * MAX_WAIT as u32) + PAUSE).then_some(wait)
    }
}
