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
    meter::{FRAME, L4S, NOT_ECT},
    watch::{Sight, Watch},
};
use crate::Word32;

/// What arrives leaves at multiples of two to the power of this many nanoseconds, so that packets share a timer.
const SLOT_BITS: u32 = 20;
/// The kernel may release a packet this late. The next follows it through the queue, so as not to overtake it.
const LATE_MICROS: i32 = 2_000;
/// No clock is further ahead, or counts as further behind.
const MAX_LEAD_MICROS: i32 = 2_000_000;

/// A stream that has been below its share may send this much of that and so many frames at once, which are a
/// sender's first flight. In a crowd that would be too long, and a stamped flow may use all that is allowed.
const BANK_MICROS: u32 = 5_000;
const BANK_FRAMES: u32 = 10;
const MAX_BANK_MICROS: u32 = 100_000;
/// A wait of up to this long and so many frames goes without a signal.
const TARGET_MICROS: u32 = 5_000;
const TARGET_FRAMES: u32 = 2;
/// No wait is longer. That holds the windows of quinn's BBR, which takes a loss for a reason to send in bursts.
const LIMIT_MICROS: u32 = 600_000;
/// That of a deaf stream which leaves, in targets. A longer queue would spare it no loss.
const DEAF_LIMIT_TARGETS: u32 = 4;

/// A smaller packet is a call's or an acknowledgement, also inside a tunnel. Whatever its stream's share, it may have
/// one part in so many of the link.
const LARGE_BYTES: u32 = FRAME / 3;
const SMALL_PARTS: u64 = 4;

/// A line that delivers without a pause for this long and so many frames has a queue at its far end.
const QUEUEING_MICROS: u32 = 10_000;
const QUEUEING_FRAMES: u32 = 8;
/// Clocks then slow down until that has moved here. A packet's time grows by half in this long, and no further.
const DRAIN_MICROS: u32 = 100_000;
/// That acts only once the stream's wait has passed, and would overshoot. So a wait of this long halves it.
const DRAIN_WAIT_MICROS: u32 = 30_000;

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
    silence: u32,
    now: u32,
}

impl<'a> Queue<'a> {
    #[inline(always)]
    pub fn of(stream: &'a Stream, silence: u32, now: u32) -> Self {
        Self { stream, silence: silence.at_most(MAX_LEAD_MICROS.cast_unsigned()), now }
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
    pub fn lead(&self) -> i32 {
        let clock = Self::clock(self.stream).get();
        let lead = clock.wrapping_sub(self.now).cast_signed();
        let is_stale = clock == 0 || lead > MAX_LEAD_MICROS - self.silence.cast_signed();
        if is_stale { -MAX_LEAD_MICROS } else { lead.at_least(-MAX_LEAD_MICROS) }
    }

    /// When a packet is to leave that only has to keep its place in the stream.
    #[inline(always)]
    pub fn follow(stream: &Stream, event: &Event) -> u64 {
        if Self::clock(stream).get() == 0 {
            return 0;
        }
        let lead = Queue::of(stream, stream.usage.silence(event.now), event.now).lead();
        if lead == -MAX_LEAD_MICROS {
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
        let (is_large, busy) =
            (packet.wire_bytes >= LARGE_BYTES, terms.line.busy_micros(event.now_ns));
        if arrives && terms.is(Terms::CONTESTED) && self.watch().is_deaf() {
            self.watch().set_greedy();
        }
        let is_deaf = self.watch().is_deaf() && !packet.is_tcp();
        // What has crossed the line and does not slow down frees nothing by waiting.
        let has_crossed = arrives && !terms.polices(|| is_answered, event.now_ns);
        let is_cross_traffic = is_deaf && has_crossed;
        let parts = if is_cross_traffic {
            1
        } else if is_large {
            u64::MAX
        } else {
            SMALL_PARTS
        };
        let share = share.at_least_part_of(terms.most(), parts);
        let frame = share.micros_for(FRAME, 0).at_most(LIMIT_MICROS);
        let bank = if stream.is_held_by(Hold::Stamp) {
            MAX_BANK_MICROS
        } else {
            BANK_MICROS + BANK_FRAMES * frame
        };
        let (own, bank) = (self.lead(), bank.at_most(MAX_BANK_MICROS).cast_signed());
        let is_sparse = (is_controlled && own <= -(bank >> 1)).into();
        let is_sparse = hide_from_verifier::<2>(is_sparse, self.now as usize) != 0;

        // A share that nobody renews may be too low, so the line alone holds the streams then.
        let cost = share.micros_for(packet.wire_bytes, event.random()).at_most(LIMIT_MICROS)
            * u32::from(is_controlled);
        let (mut lead, mut extra) = (own.at_least(-bank), 0);
        // What leaves has a shaper behind its clocks, but that gives all flows the same turn.
        if is_large
            && !is_cross_traffic
            && stream.usage.is_running()
            && (arrives || !is_controlled || terms.class_is(Lane::RIVALLED))
        {
            let line_wait = terms.line.long_wait_micros(event.now_ns);
            let queueing = busy
                .saturating_sub(QUEUEING_MICROS + terms.line.micros_for(QUEUEING_FRAMES * FRAME));
            if queueing > 0 || !is_sparse && line_wait > 0 {
                lead = lead.at_least((line_wait * u32::from(!is_sparse)).cast_signed());
                extra = drain_cost(cost, queueing, lead.cast_unsigned());
            }
        }

        let (wait, target) =
            (lead.at_least(0).cast_unsigned(), TARGET_MICROS + TARGET_FRAMES * frame);
        let limit =
            if is_deaf && !has_crossed { DEAF_LIMIT_TARGETS * target } else { LIMIT_MICROS }
                .at_most(LIMIT_MICROS);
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
            let added =
                (lead.at_most(0) + (cost * is_charged).cast_signed()).at_least(0).cast_unsigned();
            self.count_growth(share, own, added, event);
        }
        if action != Action::Drop {
            let end = self.now.wrapping_add_signed(lead).wrapping_add((cost + extra) * is_charged);
            Self::clock(stream).set(end.at_least(1));
            stream.round_trip.postpone(packet.end(), wait);
            event.counters.add(Count::WaitedPackets, (wait > 0).into());
            event.counters.add(Count::WaitedMicros, wait.into());
            terms.tally(Tally::WaitedPackets, (wait > 0).into());
            terms.tally(Tally::WaitedMicros, wait.into());
        }
        // Among a crowd, `fq` would give a call only one turn in each round.
        let is_urgent = !arrives
            && (!is_large && is_sparse && terms.line.long_wait_micros(event.now_ns) > 0
                || terms.class_is(Lane::GUARANTEED) && own < -LATE_MICROS && !packet.is_tcp());
        *passage = Passage::new(departure(lead, event), is_urgent, event);
        Charge::new(action, is_full || is_cross_traffic || !is_large, event)
    }

    /// Tells the controller by how much the queue has grown since the last packet: by the time that this one has
    /// `added`, less what has left. The clock had this `lead` before. What waits here is no load yet.
    #[inline(always)]
    fn count_growth(&self, share: Pace, lead: i32, added: u32, event: &Event) {
        let backlogged = (self.silence.cast_signed() + lead.at_most(0)).at_least(0).cast_unsigned();
        let added = share.bytes_in(added).at_most(event.packet.wire_bytes);
        let growth = u64::from(added).wrapping_sub(share.bytes_in(backlogged).into());
        event.counters.add(Count::QueuedBytes, growth);
        event.terms.tally(Tally::WithheldBytes, growth.wrapping_neg());
    }
}

/// What a packet of this `cost` takes besides, if the line has been `queueing` so long and its stream has this `wait`.
#[inline(always)]
fn drain_cost(cost: u32, queueing: u32, wait: u32) -> u32 {
    let whole =
        u64::from(cost) * u64::from(queueing.at_most(DRAIN_MICROS)) / u64::from(2 * DRAIN_MICROS);
    (whole * u64::from(DRAIN_WAIT_MICROS) / (u64::from(DRAIN_WAIT_MICROS) + u64::from(wait))) as u32
}

/// When a packet is to leave whose stream's clock has this `lead`, or 0 for at once.
#[inline(always)]
fn departure(lead: i32, event: &Event) -> u64 {
    if lead < -LATE_MICROS {
        return 0;
    }
    // From the same microsecond as the clock, or a later packet might get an earlier time.
    let time = 1000 * (event.now_ns / 1000 + u64::from(lead.at_least(0).cast_unsigned()));
    let slot_bits = if event.way == Way::In { SLOT_BITS } else { 0 };
    (time >> slot_bits << slot_bits).at_least(event.now_ns)
}
