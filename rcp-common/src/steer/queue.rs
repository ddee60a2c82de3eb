//! A stream's own queue, on a link that shapes. It is only a clock: each packet is told when to leave, and the
//! kernel's `fq` holds it until then.
//!
//! The clock advances by each packet's time at the stream's share. Clocks do not bound their sum, so they also
//! give way to the link's `line` while that is full. `watch` adds marks or drops, since delay alone lets a
//! sender's window grow for ever.

use super::{
    Action, Bounded, Count, Event, Hold, Pace, Stream, Tally, Terms, Way,
    classes::Lane,
    credit::Charge,
    hide_from_verifier,
    meter::{L4S, NOT_ECT},
    units::{Bytes, FRAME, HARMLESS, INTERVAL, Instant, JITTER, Micros},
    watch::{Sight, Watch},
};
use crate::{Word32, rules::Rule, scales::PAIR_FRAMES, tcp::STOCK_WINDOW};

/// What arrives leaves at multiples of two to the power of this many nanoseconds, so that packets share a timer.
const SLOT_BITS: u32 = 20;
/// No clock is further ahead, or counts as further behind.
const MAX_LEAD: Micros = Micros(2_000_000);

/// No wait is longer. That holds the windows of quinn's BBR, which takes a loss for a reason to send in bursts.
const MAX_WAIT: Micros = Micros(600_000);
/// That of a deaf stream which leaves, in targets. A longer queue would spare it no loss.
const DEAF_LIMIT_TARGETS: u32 = 4;

/// A smaller packet is a call's or an acknowledgement, also inside a tunnel. Whatever its stream's share, it may have
/// one part in so many of the link.
const LARGE_BYTES: Bytes = Bytes(FRAME.0 / 3);
const SMALL_PARTS: u64 = 4;

/// A line that delivers without a pause for this long and a first flight has a queue at its far end.
const QUEUEING_TIME: Micros = Micros(10_000);
/// Clocks slow down until that has moved here: a packet's time grows by half in an interval, and no further.
/// That acts only once the stream's wait has passed, and would overshoot. So a wait of this long halves it.
const DRAIN_WAIT: Micros = Micros(30_000);

/// How a packet goes on: when it is to leave, and whether it is urgent.
#[derive(Clone, Copy)]
pub(super) struct Passage(usize);

impl Passage {
    /// No departure is as early.
    const URGENT: usize = 1;

    /// The verifier is to know nothing of it, as of a [`Charge`].
    #[inline(always)]
    pub fn new(departure_ns: u64, is_urgent: bool, event: &Event) -> Self {
        let value = if is_urgent { Self::URGENT } else { departure_ns as usize };
        Self(hide_from_verifier::<{ 1 << 63 }>(value, event.now_ns as usize))
    }

    #[inline(always)]
    pub fn into_parts(self) -> (u64, bool) {
        if self.0 == Self::URGENT { (0, true) } else { (self.0 as u64, false) }
    }
}

/// The view of a stream's meter that a link which shapes has.
pub(super) struct Queue<'a> {
    stream: &'a Stream,
    /// The time since its last data.
    silence: Micros,
    now: Instant,
}

impl<'a> Queue<'a> {
    #[inline(always)]
    pub fn of(stream: &'a Stream, silence: Micros, now: Instant) -> Self {
        Self { stream, silence: silence.at_most(MAX_LEAD), now }
    }

    /// When its last packet will have been sent, or 0 if that is long past.
    #[inline(always)]
    fn clock(stream: &Stream) -> &Word32 {
        stream.meter.words()[0]
    }

    #[inline(always)]
    fn watch(&self) -> Watch<'_> {
        Watch(self.stream.meter.words()[1])
    }

    /// By how much its clock is ahead.
    #[inline(always)]
    pub fn lead(&self) -> Micros<i32> {
        let clock = Instant(Self::clock(self.stream).get());
        let lead = clock.lead_over(self.now);
        let is_stale = clock == Instant::NEVER || lead > (MAX_LEAD - self.silence).signed();
        if is_stale { -MAX_LEAD } else { lead.at_least(-MAX_LEAD) }
    }

    /// When a packet is to leave that only has to keep its place in the stream.
    #[inline(always)]
    pub fn follow(stream: &Stream, event: &Event) -> u64 {
        if Self::clock(stream).get() == 0 {
            return 0;
        }
        let lead = Queue::of(stream, stream.usage.silence(event.now), event.now).lead();
        if lead == -MAX_LEAD {
            Self::clock(stream).set(0);
        }
        departure(lead, event)
    }

    /// Takes in data that no window holds to its `share`. A stream that `is_answered` can repair a loss.
    #[inline(always)]
    pub fn enter(
        &self,
        share: Pace,
        is_answered: bool,
        passage: &mut Passage,
        event: &Event,
    ) -> Charge {
        let (packet, terms, stream) = (event.packet, event.terms, self.stream);
        let (is_controlled, arrives) = (terms.hold_at(event.now_ns), event.way == Way::In);
        let (is_large, busy) = (packet.size() >= LARGE_BYTES, terms.line.busy_time(event.now_ns));
        if arrives && terms.is(Terms::CONTESTED) && self.watch().is_deaf() {
            self.watch().set_greedy();
        }
        let is_deaf = self.watch().is_deaf() && !packet.is_tcp();
        // What has crossed the line and does not slow down frees nothing by waiting.
        let has_crossed = arrives && !terms.polices(|| is_answered, event.now_ns);
        let is_cross_traffic = is_deaf && has_crossed;
        let parts = if is_cross_traffic {
            1
        } else if is_large || !terms.has(Rule::SmallPackets) {
            u64::MAX
        } else {
            SMALL_PARTS
        };
        let share = share.at_least_part_of(terms.most(), parts);
        let frame = share.time_for(FRAME, 0).at_most(MAX_WAIT);
        // A stream that has been below its share may send a first flight at once. In a crowd that would be too long.
        let bank =
            if stream.is_held_by(Hold::Stamp) { INTERVAL } else { HARMLESS + frame * STOCK_WINDOW };
        let (own, bank) = (self.lead(), bank.at_most(INTERVAL));
        let is_sparse = (is_controlled && own <= -(bank / 2)).into();
        let is_sparse = hide_from_verifier::<2>(is_sparse, self.now.0 as usize) != 0;

        // A share that nobody renews may be too low, so the line alone holds the streams then.
        let cost = share.time_for(packet.size(), event.random()).at_most(MAX_WAIT)
            * u32::from(is_controlled);
        let (mut lead, mut extra) = (own.at_least(-bank), Micros::ZERO);
        // What leaves has a shaper behind its clocks, but that gives all flows the same turn.
        if terms.has(Rule::LineQueue)
            && is_large
            && !is_cross_traffic
            && stream.usage.is_running()
            && (arrives || !is_controlled || terms.class_is(Lane::RIVALLED))
        {
            let line_wait = terms.line.long_wait(event.now_ns);
            let queueing =
                busy.saturating_sub(QUEUEING_TIME + terms.line.time_for(FRAME * STOCK_WINDOW));
            if queueing > Micros::ZERO || !is_sparse && line_wait > Micros::ZERO {
                lead = lead.at_least((line_wait * u32::from(!is_sparse)).signed());
                extra = drain_cost(cost, queueing, lead.positive());
            }
        }

        let (wait, target) = (lead.positive(), HARMLESS + frame * PAIR_FRAMES);
        let limit = if is_deaf && !has_crossed { target * DEAF_LIMIT_TARGETS } else { MAX_WAIT }
            .at_most(MAX_WAIT);
        let (is_full, loses_excess) = (
            wait >= limit,
            !has_crossed
                || is_answered && is_large && (packet.is_tcp() || self.watch().is_greedy()),
        );
        let is_due = if is_cross_traffic || is_controlled && stream.is_held_by(Hold::LeastWindow) {
            false
        } else if wait <= target {
            self.watch().rest();
            false
        } else {
            let sight = Sight { is_large, is_at_limit: wait + target >= limit, is_answered };
            !is_deaf && self.watch().look(wait, sight, self.now)
        };
        let action = if is_full && loses_excess || is_due && packet.ecn == NOT_ECT {
            Action::Drop
        } else if is_due || packet.ecn == L4S && wait > frame {
            Action::Mark
        } else {
            Action::Pass
        };

        let is_charged = u32::from(action != Action::Drop && !is_full);
        // The excess of a stream that may be deaf has taken the line for good.
        if is_controlled
            && !is_cross_traffic
            && !(has_crossed && !is_answered && self.watch().keeps_rising())
        {
            let added = (lead.at_most(Micros(0)) + (cost * is_charged).signed()).positive();
            self.count_growth(share, own, added, event);
        }
        if action != Action::Drop {
            let end = self.now + lead + (cost + extra) * is_charged;
            Self::clock(stream).set(end.ever().0);
            stream.round_trip.postpone(packet.end(), wait);
            event.counters.add(Count::WaitedPackets, (wait > Micros::ZERO).into());
            event.counters.add(Count::WaitedMicros, wait.into());
            terms.tally(Tally::WaitedPackets, (wait > Micros::ZERO).into());
            terms.tally(Tally::WaitedMicros, wait.into());
        }
        // Among a crowd, `fq` would give a call only one turn in each round.
        let is_urgent = terms.has(Rule::SparseFirst)
            && !arrives
            && (!is_large && is_sparse && terms.line.long_wait(event.now_ns) > Micros::ZERO
                || terms.class_is(Lane::GUARANTEED) && own < -JITTER && !packet.is_tcp());
        *passage = Passage::new(departure(lead, event), is_urgent, event);
        Charge::new(action, is_full || is_cross_traffic || !is_large, event)
    }

    /// Tells the controller by how much the queue has grown since the last packet: by the time that this one has
    /// `added`, less what has left. The clock had this `lead` before. What waits here is no load yet.
    #[inline(always)]
    fn count_growth(&self, share: Pace, lead: Micros<i32>, added: Micros, event: &Event) {
        let backlogged = (self.silence.signed() + lead.at_most(Micros(0))).positive();
        let added = share.bytes_in(added).at_most(event.packet.size());
        let growth = u64::from(added).wrapping_sub(share.bytes_in(backlogged).into());
        event.counters.add(Count::QueuedBytes, growth);
        event.terms.tally(Tally::WithheldBytes, growth.wrapping_neg());
    }
}

/// What a packet of this `cost` takes besides, if the line has been `queueing` so long and its stream has this `wait`.
#[inline(always)]
fn drain_cost(cost: Micros, queueing: Micros, wait: Micros) -> Micros {
    let whole = u64::from(cost) * u64::from(queueing.at_most(INTERVAL)) / u64::from(INTERVAL * 2);
    Micros((whole * u64::from(DRAIN_WAIT) / (u64::from(DRAIN_WAIT) + u64::from(wait))) as u32)
}

/// When a packet is to leave whose stream's clock has this `lead`, or 0 for at once.
#[inline(always)]
fn departure(lead: Micros<i32>, event: &Event) -> u64 {
    // The kernel may release a packet late. The next follows it through the queue, so as not to overtake it.
    if lead < -JITTER {
        return 0;
    }
    // From the same microsecond as the clock, or a later packet might get an earlier time.
    let time = 1000 * (event.now_ns / 1000 + u64::from(lead.positive()));
    let slot_bits = if event.way == Way::In { SLOT_BITS } else { 0 };
    (time >> slot_bits << slot_bits).at_least(event.now_ns)
}
