//! What a stream is offered: its link's terms, at its class's rate if the link has classes.

use core::ops::Deref;

use super::{
    Bounded, Pace, Terms,
    classes::{Lane, Tally},
    units::Micros,
};

/// A program is compiled with a lane or without, so one for a link without classes has none of their code.
/// The compiler keeps every read of shared memory, so what takes such a read comes as a closure.
#[derive(Clone, Copy)]
pub(super) struct Offer<'a> {
    terms: &'a Terms,
    lane: Option<&'a Lane>,
}

impl Deref for Offer<'_> {
    type Target = Terms;

    #[inline(always)]
    fn deref(&self) -> &Terms {
        self.terms
    }
}

impl<'a> Offer<'a> {
    #[inline(always)]
    pub fn of(terms: &'a Terms) -> Self {
        Self { terms, lane: None }
    }

    #[inline(always)]
    pub fn in_lane(terms: &'a Terms, lane: &'a Lane) -> Self {
        Self { terms, lane: Some(lane) }
    }

    /// The share of a flow of this weight.
    #[inline(always)]
    pub fn share(self, weight: u32) -> Pace {
        let rate = self.lane.map_or(&self.terms.rate, |lane| &lane.rate);
        Pace::load(rate).weighted(weight).at_most(Pace::load(&self.terms.target))
    }

    /// The most that a flow may send whose header states this weight.
    #[inline(always)]
    pub fn stamped_share(self, weight: u32) -> Pace {
        let rate = self.lane.map_or(&self.terms.stamped_rate, |lane| &lane.stamped_rate);
        let weight = weight.at_most(self.terms.max_weight.get() as u32);
        Pace::load(rate).weighted(weight).at_most(Pace::FASTEST)
    }

    /// The most that all flows together are to have.
    #[inline(always)]
    pub fn most(self) -> Pace {
        let target = Pace::load(&self.terms.target);
        self.lane.map_or(target, |lane| target.at_most(Pace::load(&lane.ceiling)))
    }

    /// Whether its class has any of these bits of [`Lane::state`].
    #[inline(always)]
    pub fn class_is(self, bits: u16) -> bool {
        self.lane.is_some_and(|lane| lane.state.get() & bits != 0)
    }

    /// Whether what a flow takes beyond its share breaks a promise: a cap, a minimum or a weight.
    #[inline(always)]
    pub fn is_strict(self, now_ns: u64) -> bool {
        self.polices(|| true, now_ns)
    }

    /// Whether such a flow is to lose all of its excess, also if that has crossed the line. For a rival that does
    /// good only if the flow `is_answered`, and so may slow down.
    #[inline(always)]
    pub fn polices(self, is_answered: impl FnOnce() -> bool, now_ns: u64) -> bool {
        self.lane.is_some_and(|lane| {
            self.class_is(Lane::CAPPED | (Lane::RIVALLED * u16::from(is_answered())))
                || lane.is_over(now_ns)
        })
    }

    /// The chance, in 65,536, that the class drops a packet whose flow exceeds its share with the least window.
    #[inline(always)]
    pub fn class_thinning(self) -> u32 {
        self.lane.map_or(0, |lane| lane.thinning.get().into())
    }

    /// Whether flows that start together have outrun a cap, before its controller could count them.
    #[inline(always)]
    pub fn brakes(self, rtt: Micros, now_ns: u64) -> bool {
        self.lane.is_some_and(|lane| lane.brakes(rtt, now_ns))
    }

    /// Whether a cap can be held only by dropping the packets of a flow with this round trip.
    #[inline(always)]
    pub fn overflows(self, rtt: impl FnOnce() -> Micros, now_ns: u64) -> bool {
        self.lane.is_some_and(|lane| lane.overflows(rtt(), now_ns))
    }

    /// Adds to one of the class's totals. That takes a locked instruction, and most amounts are 0.
    #[inline(always)]
    pub fn tally(self, tally: Tally, amount: u64) {
        if let Some(lane) = self.lane.filter(|_| amount != 0) {
            lane.add(tally, amount);
        }
    }

    /// How many connections divide a first window. Under a cap those are the class's own, whatever a large link has.
    #[inline(always)]
    pub fn openings(self, now_ns: u64) -> u32 {
        match self.lane.filter(|lane| lane.capped.get() != 0) {
            Some(lane) => lane.openings(now_ns),
            None => self.terms.openings.get() as u32,
        }
    }

    #[inline(always)]
    pub fn count_opening(self, now_ns: u64) {
        if let Some(lane) = self.lane {
            lane.count_opening(now_ns);
        }
    }

    /// Makes a flow's step in its class. That lowers the rate at once, since a crowd would double before the next tick.
    #[inline(always)]
    pub fn join_class(self, weight: u64) {
        if let Some(lane) = self.lane {
            lane.add(Tally::Joined, weight);
            Pace::load(&lane.rate).after_step(self.most()).store(&lane.rate);
        }
    }

    /// Tells the class how long one of its flows takes to follow a new rate.
    #[inline(always)]
    pub fn note_round_trip(self, time: Micros) {
        if let Some(lane) = self.lane {
            lane.rtt.set(time.0);
        }
    }
}
