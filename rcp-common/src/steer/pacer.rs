//! Spacing out what a link's windows release, while acknowledgements come in bunches. The controller says when.

use super::{
    Bounded, Pace,
    units::{Bytes, Instant},
};
use crate::Word;

/// An empty window may release so many bursts more than a full one. Otherwise the room would go to the flows
/// with the most acknowledgements, which are those that have the most already.
const EXTRA_BURSTS: u32 = 2;
/// The least windows pass whatever the backlog. It counts up to twice what any other window can make.
const MAX_BACKLOG_BURSTS: u32 = 2 * (1 + EXTRA_BURSTS);

/// A token bucket. All CPUs share it, and one that loses another's update only lets a little more through.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Pacer {
    /// The [`Pace`] of the payload that windows may release, or 0 while nothing is held back.
    pub pace: Word,
    /// The bytes that a full window may release at once, at most [`Self::MAX_BURST`].
    pub burst: Word,
    /// When it was last charged, and above that the bytes that it had then still to make up for.
    backlog: Word,
}

impl Pacer {
    /// Its multiples still fit.
    pub const MAX_BURST: u64 = 1 << 27;

    #[inline(always)]
    pub(super) fn is_on(&self) -> bool {
        self.pace.get() != 0
    }

    /// What it has still to make up for at a time.
    #[inline(always)]
    pub(super) fn backlog(&self, at: Instant) -> Bytes {
        let (pace, state) = (Pace::load(&self.pace), self.backlog.get());
        Bytes((state >> 32) as u32).saturating_sub(pace.bytes_in(at.since(Instant(state as u32))))
    }

    /// The bytes that a window may release beside such a `backlog`, if it is `lacking` so much of its `fair` size.
    #[inline(always)]
    pub(super) fn room(&self, backlog: Bytes, lacking: u32, fair: u32) -> Bytes {
        let burst = self.burst.get() as u32;
        let extra = u64::from(EXTRA_BURSTS * burst) * u64::from(lacking) / u64::from(fair.max(1));
        Bytes(burst + extra as u32).saturating_sub(backlog)
    }

    /// Takes note of the backlog that a window has left.
    #[inline(always)]
    pub(super) fn set_backlog(&self, backlog: Bytes, at: Instant) {
        let backlog = backlog.at_most(Bytes(self.burst.get() as u32) * MAX_BACKLOG_BURSTS);
        self.backlog.set(u64::from(backlog) << 32 | u64::from(at.0));
    }
}
