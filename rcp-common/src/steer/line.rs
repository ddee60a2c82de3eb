//! A link's queue, as its packets would make it. It tells when an acknowledgement gets out, and on a link that
//! shapes whether the line is full.

use super::{
    Bounded, Event, Terms, Way,
    units::{Bytes, FRAME, INTERVAL, Instant, JITTER, Micros},
};
use crate::{Word, scales::FEW_FRAMES};

/// rcp's own shaper has the very rate that is followed here, and a crowd can leave a longer queue in it.
const MAX_SHAPED_WAIT: Micros = Micros(8_000_000);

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
            // A wrong rate must do no lasting harm.
            let most = if has_shaper { MAX_SHAPED_WAIT } else { INTERVAL };
            self.free_at.set(leaves.at_most(now_ns + most.nanos()));
        }
    }

    /// How long it takes for so many bytes.
    #[inline(always)]
    pub(super) fn time_for(&self, bytes: Bytes) -> Micros {
        Micros((self.nanos_per_kib.get() * u64::from(bytes) / (1024 * 1000)) as u32)
    }

    /// How long a packet that comes now waits, beyond what a few flows' bursts make.
    #[inline(always)]
    pub(super) fn long_wait(&self, now_ns: u64) -> Micros {
        let wait = Micros(((self.free_at.get().at_least(now_ns) - now_ns) / 1000) as u32);
        wait.saturating_sub(JITTER + self.time_for(FRAME * FEW_FRAMES))
    }

    /// How long it has been without a pause.
    #[inline(always)]
    pub(super) fn busy_time(&self, now_ns: u64) -> Micros {
        let since = if self.free_at.get() > now_ns { self.busy_since.get() } else { now_ns };
        Micros(((now_ns.at_least(since) - since) / 1000).at_most(i32::MAX as u64) as u32)
    }

    /// When a packet that comes now leaves.
    #[inline(always)]
    pub(super) fn departure(&self, now_ns: u64) -> Instant {
        Instant::of_nanos(self.free_at.get().at_least(now_ns))
    }
}
