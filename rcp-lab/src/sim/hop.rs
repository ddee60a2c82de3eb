//! A hop that releases packets in bursts, as netem's `slot` does.

use std::ops::RangeInclusive;

use super::flow::nanos;
use crate::scenario::Bursts;

/// One direction of it.
pub struct Hop {
    gaps: RangeInclusive<u64>,
    next_release: Option<u64>,
    random: fastrand::Rng,
}

impl Hop {
    pub fn new(bursts: Bursts, seeds: &mut fastrand::Rng) -> Self {
        let gaps = nanos(bursts.least_gap)..=nanos(bursts.most_gap);
        Self { gaps, next_release: None, random: seeds.fork() }
    }

    /// When a packet leaves that `arrives` then. The first since a release waits a whole gap.
    #[cold]
    pub fn release(&mut self, arrives: u64) -> u64 {
        let pending = self.next_release.filter(|&release| release >= arrives);
        let release = pending.unwrap_or_else(|| arrives + self.random.u64(self.gaps.clone()));
        *self.next_release.insert(release)
    }
}
