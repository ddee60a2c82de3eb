//! Room that requests (19) have reserved, and how much of it flows turn out to use.

use std::{collections::VecDeque, time::Duration};

use super::Steps;

/// How long an idle link, which cannot know the round trip, waits for a request's data.
const IDLE_PATIENCE: Duration = Duration::from_secs(1);
/// How long the outcome of a request is remembered.
const MEMORY: Duration = Duration::from_secs(2);
/// The weight of the belief that a request is followed by a long flow, as the paper has it.
const TRUST: f64 = 4.0;
/// Round trips that a reservation lasts: where all are claimed, and where some are not.
const PATIENCE: (f64, f64) = (2.0, 1.125);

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
/// The load says nothing about a step until a round trip later, so (6) leaves it alone that long. By
/// then its flow has joined, or the step lapses.
#[derive(Clone, Debug, Default)]
pub(super) struct Reservations {
    open: VecDeque<Reservation>,
    /// The weight of recent requests that were claimed, and of those that lapsed.
    claimed: f64,
    lapsed: f64,
}

impl Reservations {
    pub fn push(&mut self, now: Duration, steps: &Steps) {
        // A tick can fall between two of a request's counters.
        if steps.requested + steps.reserved + steps.charged > 0.0 {
            let Steps { requested: weight, reserved: flows, charged: headroom, .. } = *steps;
            self.open.push_back(Reservation { taken: now, weight, flows, headroom });
        }
    }

    /// The flows that there is room for.
    pub fn flows(&self) -> f64 {
        self.open.iter().map(|reservation| reservation.flows).sum()
    }

    /// The share of the link that their answers took from the headroom.
    pub fn headroom(&self) -> f64 {
        self.open.iter().map(|reservation| reservation.headroom).sum()
    }

    /// The share of requests that a join follows.
    pub fn yield_share(&self) -> f64 {
        (self.claimed + TRUST) / (self.claimed + self.lapsed + TRUST)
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

    /// How long a reservation lasts.
    pub fn patience(&self, rtt: Duration) -> Duration {
        rtt.mul_f64(if self.yield_share() > 0.9 { PATIENCE.0 } else { PATIENCE.1 })
    }

    /// Removes the reservations that are older than `patience`, and returns their flows. `last_data`
    /// is when a flow that knows its round trip last sent.
    pub fn take_due(&mut self, now: Duration, patience: Duration, last_data: Duration) -> f64 {
        let mut due = 0.0;
        while let Some(&Reservation { taken, weight, flows, .. }) = self.open.front()
            && now
                >= taken + if last_data >= taken { patience } else { patience.max(IDLE_PATIENCE) }
        {
            self.open.pop_front();
            self.lapsed += weight;
            due += flows;
        }
        due
    }
}
