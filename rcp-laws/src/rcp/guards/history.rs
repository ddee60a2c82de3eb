//! What the link has told flows lately, which is what their traffic shows now.

use std::{collections::VecDeque, time::Duration};

use crate::{Rate, scales::MAX_TICKS};

/// What held from one tick to the next.
#[derive(Clone, Copy, Debug)]
pub struct Published {
    pub since: Duration,
    /// R.
    pub rate: Rate,
    /// The share of the configured capacity that the link carried.
    pub capacity_share: f64,
    /// The share of RCP's load that was held back to drain the queue.
    pub held_share: f64,
    /// The share of `n` that was only reserved.
    pub reserved_share: f64,
    /// The rate of the flows that released in the tick before.
    pub released_bps: f64,
    /// The weight that joined in the tick before, less what released.
    pub joined: f64,
}

impl Published {
    /// Whether it records anything but a rate.
    fn is_event(&self) -> bool {
        self.capacity_share != 1.0
            || [self.held_share, self.reserved_share, self.released_bps, self.joined] != [0.0; 4]
    }
}

#[derive(Clone, Debug, Default)]
pub struct History {
    entries: VecDeque<Published>,
    /// When the last event ended. Most ticks come after that, and need not look at the entries.
    eventful_until: Duration,
}

impl History {
    /// Adds an entry, and forgets the entries that ended more than `keep` ago.
    pub fn push(&mut self, entry: Published, keep: Duration) {
        while self.entries.len() >= MAX_TICKS
            || self.entries.get(1).is_some_and(|next| next.since + keep < entry.since)
        {
            self.entries.pop_front();
        }
        self.eventful_until =
            if entry.is_event() { Duration::MAX } else { self.eventful_until.min(entry.since) };
        self.entries.push_back(entry);
    }

    /// The entries from `from` to `to`, the newest first, each with how long it held in that time.
    pub fn between(
        &self,
        from: Duration,
        to: Duration,
    ) -> impl Iterator<Item = (&Published, Duration)> {
        let mut until = Duration::MAX;
        let spans = self.entries.iter().rev().map_while(move |entry| {
            let end = std::mem::replace(&mut until, entry.since);
            (end > from).then(|| (entry, end.min(to).saturating_sub(entry.since.max(from))))
        });
        spans.filter(|(_, span)| !span.is_zero())
    }

    /// The entries of [`Self::between`], or none if nothing but rates was recorded since `from`.
    pub fn events(
        &self,
        from: Duration,
        to: Duration,
    ) -> impl Iterator<Item = (&Published, Duration)> {
        self.between(from, to).take(if self.eventful_until > from { usize::MAX } else { 0 })
    }

    /// The mean share of the configured target that was on offer from `from` to `to`.
    pub fn mean_offered_share(&self, from: Duration, to: Duration) -> f64 {
        let withheld = self.events(from, to).map(|(entry, span)| {
            (1.0 - entry.capacity_share * (1.0 - entry.held_share))
                * span.div_duration_f64(to - from)
        });
        1.0 - withheld.sum::<f64>()
    }
}
