//! How much a stream sends: its rate in each round, its pauses, and its step (19).

use super::{
    Bounded, Count, Event, Offer, Stream, Tally, Terms,
    load::MAX_SLOWDOWN,
    units::{Bytes, FRAME, INTERVAL, Instant, JITTER, Micros, PAUSE, RECENT, Shared},
};
use crate::{
    Word32,
    scales::{FEW_FRAMES, HEARD_RTTS},
    tcp::STOCK_WINDOW,
};

/// `Usage::progress` counts segments in these bits,
const SEGMENTS: u32 = 0xf;
/// has this set once the stream has made its step,
const HAS_JOINED: u32 = 0x10;
/// counts the rounds in a row that it has sent far more than its window should allow,
const STRIKE: u32 = 0x20;
const STRIKES: u32 = 7 * STRIKE;
/// and above this shift counts bytes in units of 64 until its step, and holds the weight of that after.
const AMOUNT_SHIFT: u32 = 8;
const AMOUNT_UNIT: u32 = 64;
const MAX_AMOUNT: u32 = u32::MAX >> AMOUNT_SHIFT;

#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct Usage {
    /// The bytes that the stream's share has allowed, less those that it has sent.
    credit: Shared<Bytes<i32>>,
    /// When its last packet came.
    last_at: Shared<Instant>,
    /// How far it has got since it began or paused. It is 0 before its first packet.
    progress: Word32,
    round_since: Shared<Instant>,
    round_bytes: Shared<Bytes>,
    /// Bytes per second in its last round.
    rate: Word32,
}

impl Usage {
    #[inline(always)]
    pub fn clear(&self) {
        self.progress.set(0);
        self.rate.set(0);
    }

    /// Whether it has sent its first flight. Without a window it counts as following the rate only from then on, since
    /// each packet of a flood may be a new flow.
    #[inline(always)]
    pub fn is_running(&self) -> bool {
        self.progress.get() & SEGMENTS >= STOCK_WINDOW
    }

    #[inline(always)]
    pub fn has_joined(&self) -> bool {
        self.progress.get() & HAS_JOINED != 0
    }

    /// Whether its window has long failed to hold it, for whatever reason.
    #[inline(always)]
    pub fn is_runaway(&self) -> bool {
        self.progress.get() & STRIKES == STRIKES
    }

    /// Takes in whether it was far too fast in a round. A runaway stays one for as long as it `is_in_debt`.
    #[inline(always)]
    pub fn judge_round(&self, was_too_fast: bool, is_in_debt: bool) {
        let progress = self.progress.get();
        self.progress.set(match self.is_runaway() {
            true if is_in_debt => progress,
            false if is_in_debt && was_too_fast => progress + STRIKE,
            _ => progress & !STRIKES,
        });
    }

    /// Its credit. A stream that has sent nothing has the `most`.
    #[inline(always)]
    pub fn credit(&self, most: Bytes) -> Bytes<i32> {
        if self.progress.get() == 0 { most.signed() } else { self.credit.get() }
    }

    #[inline(always)]
    pub fn set_credit(&self, credit: Bytes<i32>) {
        self.credit.set(credit);
    }

    /// The time since its last packet.
    #[inline(always)]
    pub fn silence(&self, now: Instant) -> Micros {
        now.since(self.last_at.get())
    }

    /// Whether it has lately sent anything.
    #[inline(always)]
    pub fn is_active(&self, now: Instant) -> bool {
        self.progress.get() != 0 && self.silence(now) < PAUSE
    }

    /// Bytes per second in its last round, or 0 if that is long ago.
    #[inline(always)]
    pub fn rate(&self, now: Instant) -> u32 {
        if self.silence(now) < RECENT { self.rate.get() } else { 0 }
    }

    /// Takes in a packet of a stream with this round trip, which has `earned` so much credit since its last.
    /// After a pause the stream begins again, since the controller has given its room to others.
    #[inline(always)]
    pub fn arrive(&self, rtt: Micros, earned: Bytes, event: &Event) {
        let has_paused = self.silence(event.now) > PAUSE.at_least(rtt * HEARD_RTTS)
            && earned > FRAME * FEW_FRAMES;
        self.last_at.set(event.now);
        if has_paused || self.progress.get() == 0 {
            self.release(0, [Count::Released, Count::ReleasedRate], event.terms, event);
            self.progress.set(1 << AMOUNT_SHIFT);
            self.round_since.set(event.now);
            self.round_bytes.set(Bytes::ZERO);
            self.rate.set(0);
        }
    }

    /// Counts a packet that passes. If that ends a round, which is about a round trip, returns the round's rate and its length.
    #[inline(always)]
    pub fn count(&self, rtt: Micros, event: &Event) -> Option<(u64, Micros)> {
        let (elapsed, bytes) = (event.since(self.round_since.get()), self.round_bytes.get());
        let round = if rtt == Micros::ZERO { INTERVAL } else { rtt.clamp(JITTER, PAUSE) };
        if elapsed < round {
            self.round_bytes.set(Bytes(bytes.0.saturating_add(event.packet.wire_bytes)));
            return None;
        }
        let rate =
            (u64::from(bytes) * 1_000_000 / u64::from(elapsed.0.max(1))).at_most(u32::MAX.into());
        self.rate.set(rate as u32);
        self.round_since.set(event.now);
        self.round_bytes.set(event.packet.size());
        Some((rate, elapsed))
    }

    /// Takes in the end of the stream's data, whose weight and rate go into these `counts`. It has had these `terms`.
    #[inline(always)]
    pub fn end(&self, counts: [Count; 2], terms: Offer<'_>, event: &Event) {
        self.release(self.rate(event.now), counts, terms, event);
        // The credit stays, or a FIN on each packet would renew it.
        self.progress.set(self.progress.get().at_most(1));
        self.rate.set(0);
    }

    /// Gives back the room of a stream that has made its step, and was sending at `rate`.
    #[inline(always)]
    fn release(&self, rate: u32, [weights, rates]: [Count; 2], terms: Offer<'_>, event: &Event) {
        if self.has_joined() {
            let weight = (self.progress.get() >> AMOUNT_SHIFT).into();
            event.counters.add(weights, weight);
            terms.tally(Tally::Released, weight);
            event.counters.add(rates, rate.into());
        }
    }
}

/// Counts a packet that passes towards its stream's step, which only a stream that `is_held` makes.
#[inline(always)]
pub(super) fn advance(stream: &Stream, is_held: bool, event: &Event) {
    let (packet, terms, usage) = (event.packet, event.terms, &stream.usage);
    if usage.has_joined() {
        return;
    }
    let progress = usage.progress.get();
    let segments = (progress & SEGMENTS).saturating_add(packet.segments).at_most(STOCK_WINDOW);
    let amount = ((progress >> AMOUNT_SHIFT) + packet.wire_bytes / AMOUNT_UNIT).at_most(MAX_AMOUNT);
    let rtt = match stream.round_trip.base() {
        Micros::ZERO => Micros(terms.mean_rtt.get() as u32),
        base => base,
    };
    let due = terms.share(stream.weight()).bytes_in(rtt * terms.join_quarters.get() as u32 / 4);
    let kept = progress & STRIKES | segments;
    // A call would send its share's bytes too, in the end.
    let is_eager = stream.has_window()
        || u64::from(usage.rate(event.now)) * u64::from(MAX_SLOWDOWN)
            >= terms.share(stream.weight()).bytes_per_second();
    if is_held
        && is_eager
        && usage.is_running()
        && amount >= due.0 / AMOUNT_UNIT
        && terms.is(Terms::TAKES_STEPS)
    {
        let weight = stream.weight().into();
        event.counters.add(Count::Joined, weight);
        terms.join_class(weight);
        usage.progress.set(stream.weight() << AMOUNT_SHIFT | HAS_JOINED | kept);
    } else {
        usage.progress.set(amount << AMOUNT_SHIFT | kept);
    }
}
