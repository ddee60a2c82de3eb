//! What a link does with a request, a join or a release. These packets are rare, so they may divide,
//! and write memory that CPUs share.

use crate::{Flags, RateCode, StepCounters, WeightCode, Word};

/// The terms on which a link admits flows. Its controller renews them at every tick.
///
/// A share is a fraction with [`Self::SHARE_BITS`] binary places. Shares of the link are of its
/// target load.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Admission {
    /// The share of its weight that a request makes room for. Its join makes the rest.
    pub step_share: Word,
    /// The share of what an answer takes from the headroom that it is charged for.
    pub charge_share: Word,
    /// `n` times the share of the link that follows `R`: flows that give way when `n` grows.
    pub yielding: Word,
    /// The share of the link that is neither used nor promised. It is signed.
    pub headroom: Word,
    /// How many more requests may make a step. It is signed.
    pub requests_left: Word,
    /// Not 0 while joins make no step.
    pub closed: Word,
    /// The most that one packet's weight counts for, with [`crate::LinkState::FLOW_BITS`] binary places.
    pub max_weight: Word,
    /// The `n` from which requests make no more room. Their joins still do.
    pub max_reserved: Word,
}

/// Binary places of a number of flows.
pub(crate) const FLOW_BITS: u32 = 28;
/// However little headroom is left, an answer is not below its fair rate shifted right by this.
const DEEPEST_CUT: u32 = 8;

impl Admission {
    /// Binary places of a share.
    pub const SHARE_BITS: u32 = 24;

    /// Counts a release by a flow that sent at `rate` per unit of weight.
    #[inline(always)]
    pub(crate) fn release(&self, count: &StepCounters<Word>, weight: u64, rate: RateCode) {
        let weight = self.limited(count, weight);
        let coarse = weight >> (FLOW_BITS - WeightCode::FRACTION_BITS);
        count.released.add(weight);
        count
            .released_rate
            .add(rate.bytes_per_second().wrapping_mul(coarse) >> WeightCode::FRACTION_BITS);
    }

    /// Makes the step (19) of a request or a join. For a request, returns the `n` to answer it from.
    ///
    /// The controller reads only the counters, and they follow the step. So it never takes back a
    /// step that has not been made.
    #[inline(always)]
    pub(crate) fn step(
        &self,
        flows: &Word,
        count: &StepCounters<Word>,
        flags: Flags,
        asked: u64,
    ) -> Option<u64> {
        let (request, join) = (flags.has(Flags::REQUEST), flags.has(Flags::JOIN));
        let weight = self.limited(count, asked);
        let reserved = part(weight, self.step_share.get());
        let allowed = if join {
            self.closed.get() == 0
        } else {
            self.requests_left.fetch_add(u64::MAX) as i64 > 0
        };
        let step = match (request, join) {
            _ if !allowed => 0,
            (true, true) => weight,
            (true, false) if flows.get() >= self.max_reserved.get() => 0,
            (true, false) => reserved,
            (false, _) => weight - reserved,
        };
        let before = flows.fetch_add(step);
        count.stepped.add(step);
        if !allowed {
            count.limited_requests.add(1);
            count.refused.add(if join { weight } else { 0 });
        } else if join {
            count.requests.add(request.into());
            count.joined.add(weight);
            count.claimed.add(if request { 0 } else { weight });
        } else {
            count.requests.add(1);
            count.requested.add(weight);
            count.reserved.add(step);
        }
        request.then(|| self.answer(count, before, step, asked))
    }

    #[inline(always)]
    fn limited(&self, count: &StepCounters<Word>, weight: u64) -> u64 {
        let most = self.max_weight.get();
        count.limited_weights.add((weight > most).into());
        weight.min(most)
    }

    /// The `n` whose rate a new flow may use for its first round trip.
    ///
    /// That is the rate after its step, if the flows that are sending give up as much or the headroom
    /// covers the rest. Flows that are only starting cannot give way in time.
    #[inline(always)]
    fn answer(&self, count: &StepCounters<Word>, before: u64, step: u64, weight: u64) -> u64 {
        let fair = ratio(weight, before + weight);
        let freed = part(ratio(self.yielding.get(), before), ratio(step, before + step));
        let wanted = fair.saturating_sub(freed);
        let headroom = (self.headroom.get() as i64).max(0) as u64;
        // Half of what is left, so that there is some for the next flow too.
        let taken = if wanted <= headroom { wanted } else { headroom / 2 };
        let charge = part(taken, self.charge_share.get());
        self.headroom.fetch_add(charge.wrapping_neg());
        count.charged.add(charge);
        if taken == wanted {
            return before + weight;
        }
        count.limited_grants.add(1);
        ratio(weight, (freed + taken).max(fair >> DEEPEST_CUT))
    }
}

/// A share of a whole below 2^40.
#[inline(always)]
fn part(whole: u64, share: u64) -> u64 {
    whole.wrapping_mul(share) >> Admission::SHARE_BITS
}

/// `over / under` as a share.
#[inline(always)]
fn ratio(over: u64, under: u64) -> u64 {
    if over >> (u64::BITS - Admission::SHARE_BITS) == 0 {
        (over << Admission::SHARE_BITS) / under.max(1)
    } else {
        over / (under >> Admission::SHARE_BITS).max(1)
    }
}
