//! What the link has told flows lately, which is what their traffic shows now.

use std::{collections::VecDeque, time::Duration};

/// Twice what a round trip of 10 s has of the longest ticks.
const MAX_ENTRIES: usize = 1000;

/// What held from one tick to the next.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    pub since: Duration,
    /// R, in bit/s.
    pub rate: f64,
    /// The share of the configured capacity that the link carried.
    pub capacity: f64,
    /// The share of RCP's part of that which was held back to drain the queue.
    pub drain: f64,
    /// The share of `n` that was only reserved.
    pub reserved: f64,
    /// The rate of the flows that released at the tick, in bit/s.
    pub released: f64,
    /// The weight that had joined in the tick before.
    pub joined: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct History {
    offers: VecDeque<Offer>,
    /// When the last offer ended that was more than a rate. Most ticks need not look at the others.
    eventful_until: Duration,
}

impl History {
    /// Adds an offer, and forgets those that ended more than `keep` ago.
    pub fn push(&mut self, offer: Offer, keep: Duration) {
        while self.offers.len() >= MAX_ENTRIES
            || self.offers.get(1).is_some_and(|next| next.since + keep < offer.since)
        {
            self.offers.pop_front();
        }
        let Offer { capacity, drain, reserved, released, joined, .. } = offer;
        self.eventful_until = if capacity != 1.0 || [drain, reserved, released, joined] != [0.0; 4]
        {
            Duration::MAX
        } else {
            self.eventful_until.min(offer.since)
        };
        self.offers.push_back(offer);
    }

    /// The same as [`Self::between`], or nothing if none of those was more than a rate.
    pub fn events(&self, from: Duration, to: Duration) -> impl Iterator<Item = (&Offer, Duration)> {
        self.between(from, to).take(if self.eventful_until > from { usize::MAX } else { 0 })
    }

    /// The offers from `from` to `to`, the newest first, each with how long it held in that time.
    pub fn between(
        &self,
        from: Duration,
        to: Duration,
    ) -> impl Iterator<Item = (&Offer, Duration)> {
        let mut until = Duration::MAX;
        let spans = self.offers.iter().rev().map_while(move |offer| {
            let end = std::mem::replace(&mut until, offer.since);
            (end > from).then(|| (offer, end.min(to).saturating_sub(offer.since.max(from))))
        });
        spans.filter(|(_, span)| !span.is_zero())
    }

    /// The mean share of the configured target that was on offer in that time.
    pub fn mean_share(&self, from: Duration, to: Duration) -> f64 {
        let withheld = self.events(from, to).map(|(offer, span)| {
            (1.0 - offer.capacity * (1.0 - offer.drain)) * span.div_duration_f64(to - from)
        });
        1.0 - withheld.sum::<f64>()
    }
}
