//! Flows that have joined, the room that they free when they leave, and the bounds on both.

use std::time::Duration;

use rcp_common::rules::Rule;

use crate::{
    Rate, Weight,
    rcp::{arrivals::Steps, measure::Tick},
    scales::{MOST, RIPPLE, SETTLED_RTTS},
};

/// Joins that no release follows age out at this share of `n` per round trip. At the default gain
/// the equation undoes that much with the link less than a tenth below its target.
const AGED_OUT_PER_RTT: f64 = 0.03;
/// From this weight on, unmatched joins are suspect. One flow of the default largest weight is not.
const SUSPECT_WEIGHT: f64 = 32.0;

/// All counts are sums of weights. The link knows no single flow.
#[derive(Clone, Debug, Default)]
pub struct JoinedFlows {
    joined: f64,
    /// Joins that have been neither released nor aged out.
    unmatched: f64,
    /// How long the link has been underloaded while joins were suspect.
    underloaded_for: Duration,
    refuses_joins: bool,
}

impl JoinedFlows {
    /// Flows of this weight, which joined long ago.
    pub fn of(joined: f64) -> Self {
        Self { joined, ..Self::default() }
    }

    /// Takes in a tick's joins and releases, and returns by how much `n`, which is `flows`, is to fall.
    /// `lowest_rate` is the lowest `R` that the flows that leave may have been following.
    ///
    /// A flow that this link limits frees its whole weight, which undoes its step. One that is slower,
    /// for another link or for any other reason, frees only what it used.
    pub fn count(&mut self, steps: &Steps, flows: f64, lowest_rate: Rate) -> f64 {
        let freed = steps.released.min(steps.released_bps / lowest_rate.bps());
        self.unmatched += steps.joined + steps.refused - freed;
        let (before, flows) = (self.joined + steps.joined, flows + steps.joined);
        self.joined = (before - steps.released).max(0.0);
        // No more can leave than has joined, and no release tells the rest more than the whole link.
        freed.min(before).min((flows - self.up_to_one()).max(0.0))
    }

    /// Decides whether to refuse joins, with room for so many `flows`. Real flows would soon have filled the link.
    pub fn update(&mut self, tick: &Tick<'_>, flows: f64, underloaded: bool) {
        let Tick { elapsed, rtt, .. } = *tick;
        let aged_out = AGED_OUT_PER_RTT * flows.max(1.0) * elapsed.div_duration_f64(rtt);
        // Joins are to be welcome soon after a flood ends.
        self.unmatched = (self.unmatched - aged_out).clamp(0.0, SUSPECT_WEIGHT * (1.0 + RIPPLE));
        let suspect = self.unmatched > SUSPECT_WEIGHT;
        self.underloaded_for =
            if suspect && underloaded { self.underloaded_for + elapsed } else { Duration::ZERO };
        let has_lasted = self.refuses_joins || self.underloaded_for > SETTLED_RTTS * rtt;
        self.refuses_joins = tick.rules.acts(Rule::FalseJoins, suspect && has_lasted);
    }

    /// The weight that has joined and not left.
    pub fn weight(&self) -> f64 {
        self.joined
    }

    pub fn refuses_joins(&self) -> bool {
        self.refuses_joins
    }

    /// The joined weight, as far as flows that left without a release cannot have swollen it.
    pub fn up_to_one(&self) -> f64 {
        self.joined.min(1.0)
    }

    /// The least `n` at which no flow is told more than the link: 1, unless only light flows have joined.
    pub fn least_flows(&self) -> f64 {
        if self.joined < Weight::MIN / 2.0 { 1.0 } else { self.up_to_one() }
    }

    /// Whether most of a flow has joined and not left. Less may be rounding.
    pub fn any(&self) -> bool {
        self.joined > MOST
    }
}
