//! A link's queue, as its packets would make it. It tells when an acknowledgement gets out, and on a link that
//! shapes whether the line is full.

use super::{Bounded, Event, Terms, Way, meter::FRAME};
use crate::Word;

/// The queue counts as this long at most, so that a wrong rate does no lasting harm.
const MAX_WAIT_NANOS: u64 = 100_000_000;
/// rcp's own shaper has the very rate that is followed here, and a crowd can leave a longer queue in it.
const MAX_SHAPED_WAIT_NANOS: u64 = 8_000_000_000;
/// The bursts of a few flows make a wait of this long and so many frames.
const BURSTS_MICROS: u32 = 2_000;
const BURSTS_FRAMES: u32 = 4;

/// All CPUs share it, and one that loses another's update only takes the queue for a little shorter.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Line {
    /// The nanoseconds that the link takes for 1,024 bytes, or 0 while its queue is not followed.
    pub nanos_per_kib: Word,
    /// The same once the terms have expired.
    pub lapsed_nanos_per_kib: Word,
    /// When all that has come will have left, and when that last was so, in nanoseconds.
    free_at: Word,
    busy_since: Word,
}

impl Line {
    /// Takes in a packet.
    #[inline(always)]
    pub(super) fn enqueue(&self, event: &Event) {
        let (terms, bytes, now_ns) = (event.terms, event.packet.wire_bytes, event.now_ns);
        let cost =
            if terms.hold_at(now_ns) { &self.nanos_per_kib } else { &self.lapsed_nanos_per_kib }
                .get();
        if cost != 0 {
            let free_at = self.free_at.get();
            if free_at <= now_ns {
                self.busy_since.set(now_ns);
            }
            let leaves = free_at.at_least(now_ns) + cost * u64::from(bytes) / 1024;
            let has_shaper = event.way == Way::Out && terms.is(Terms::SHAPES);
            let most = if has_shaper { MAX_SHAPED_WAIT_NANOS } else { MAX_WAIT_NANOS };
            self.free_at.set(leaves.at_most(now_ns + most));
        }
    }

    /// How long it takes for so many bytes.
    #[inline(always)]
    pub(super) fn micros_for(&self, bytes: u32) -> u32 {
        (self.nanos_per_kib.get() * u64::from(bytes) / (1024 * 1000)) as u32
    }

    /// How long a packet that comes now waits, beyond what a few flows' bursts make.
    #[inline(always)]
    pub(super) fn long_wait_micros(&self, now_ns: u64) -> u32 {
        let wait = ((self.free_at.get().at_least(now_ns) - now_ns) / 1000) as u32;
        wait.saturating_sub(BURSTS_MICROS + self.micros_for(BURSTS_FRAMES * FRAME))
    }

    /// How long it has been without a pause.
    #[inline(always)]
    pub(super) fn busy_micros(&self, now_ns: u64) -> u32 {
        let since = if self.free_at.get() > now_ns { self.busy_since.get() } else { now_ns };
        ((now_ns.at_least(since) - since) / 1000).at_most(i32::MAX as u64) as u32
    }

    /// When a packet that comes now leaves, in microseconds.
    #[inline(always)]
    pub(super) fn departure(&self, now_ns: u64) -> u32 {
        (self.free_at.get().at_least(now_ns) / 1000) as u32
    }
}
