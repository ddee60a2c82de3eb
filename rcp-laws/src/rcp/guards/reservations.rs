//! Room that requests have reserved, and how much of it flows turn out to use.

use std::{collections::VecDeque, time::Duration};

use crate::{
    rcp::{arrivals::Steps, measure::Tick},
    scales::{MEMORY, RECENT},
};

/// The link starts as if this many requests had been followed by long flows, as the paper has it, so that
/// one lapse changes little.
const PRIOR_CLAIMED: f64 = 4.0;

/// The requests of one tick.
#[derive(Clone, Copy, Debug)]
struct Reservation {
    taken: Duration,
    weight: f64,
    flows: f64,
    headroom: f64,
}

/// Steps whose flows have not yet had time to arrive.
///
/// The load says nothing about a step until a round trip later, so the equation leaves it alone that
/// long. By then its flow has joined, or the step lapses.
#[derive(Clone, Debug, Default)]
pub struct Reservations {
    open: VecDeque<Reservation>,
    /// The weight of recent requests that a join followed.
    claimed: f64,
    /// The weight of recent requests that no join followed.
    lapsed: f64,
    /// When a flow that knows its round trip last sent.
    last_data: Duration,
}

impl Reservations {
    pub fn observe(&mut self, tick: &Tick<'_>) {
        if tick.arrivals.timed_bytes > 0 {
            self.last_data = tick.now;
        }
        let Steps { requested: weight, reserved: flows, charged: headroom, .. } =
            tick.arrivals.steps;
        // A tick can fall between two of a request's counters.
        if weight + flows + headroom > 0.0 {
            self.open.push_back(Reservation { taken: tick.now, weight, flows, headroom });
        }
    }

    /// The flows that open reservations keep room for.
    pub fn flows(&self) -> f64 {
        self.open.iter().map(|reservation| reservation.flows).sum()
    }

    /// The share of the link that the answers of open reservations took from the headroom.
    pub fn headroom(&self) -> f64 {
        self.open.iter().map(|reservation| reservation.headroom).sum()
    }

    /// The share of requests that a join follows.
    pub fn join_share(&self) -> f64 {
        (self.claimed + PRIOR_CLAIMED) / (self.claimed + self.lapsed + PRIOR_CLAIMED)
    }

    /// Gives the oldest reservations to the flows that have joined in the last `elapsed`.
    pub fn claim(&mut self, mut weight: f64, elapsed: Duration) {
        let kept = (-elapsed.div_duration_f64(MEMORY)).exp();
        (self.claimed, self.lapsed) = (self.claimed * kept + weight, self.lapsed * kept);
        for reservation in self.open.iter_mut().filter(|reservation| reservation.weight > 0.0) {
            let claimed = weight.min(reservation.weight);
            let left = 1.0 - claimed / reservation.weight;
            reservation.weight -= claimed;
            reservation.flows *= left;
            reservation.headroom *= left;
            weight -= claimed;
        }
        // A flow with a long round trip joins after its reservation has lapsed.
        self.lapsed = (self.lapsed - weight).max(0.0);
    }

    /// Removes the reservations that are older than `lifetime`, and returns their flows. An idle link cannot know
    /// the round trip of a request's flow, and waits longer.
    pub fn take_due(&mut self, now: Duration, lifetime: Duration) -> f64 {
        let mut due = 0.0;
        while let Some(&Reservation { taken, weight, flows, .. }) = self.open.front()
            && now >= taken + if self.last_data >= taken { lifetime } else { lifetime.max(RECENT) }
        {
            self.open.pop_front();
            self.lapsed += weight;
            due += flows;
        }
        due
    }
}
