//! How much a stream sends: its rate in each round, its pauses, and its step (19).

use super::{
    Bounded, Count, Event, Offer, Stream, Tally, Terms, load::MAX_SLOWDOWN, meter::FRAME,
    time_between,
};
use crate::Word32;

/// A stream makes its step once it has sent so many segments, which are its first flight. Without a window it
/// counts as following the rate only from then on, since each packet of a flood may be a new flow.
const RUNNING_SEGMENTS: u32 = 10;
/// A stream has paused once it has been silent this long, for [`PAUSE_RTTS`], and for as long as its share
/// takes to send [`PAUSE_FRAMES`]. The controller has given its room to others by then.
const PAUSE_MICROS: u32 = 250_000;
const PAUSE_RTTS: u32 = 4;
const PAUSE_FRAMES: u32 = 4;
/// A rate is forgotten after this much silence.
const RATE_MICROS: u32 = 1_000_000;
/// A round, over which a rate is taken, is a round trip within these bounds.
const MIN_ROUND_MICROS: u32 = 2_000;
const MAX_ROUND_MICROS: u32 = 250_000;
/// That of a stream without a known round trip.
const UNTIMED_ROUND_MICROS: u32 = 100_000;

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
    /// The bytes that the stream's share has allowed, less those that it has sent. It is signed.
    credit: Word32,
    /// When its last packet came.
    last_at: Word32,
    /// How far it has got since it began or paused. It is 0 before its first packet.
    progress: Word32,
    round_since: Word32,
    round_bytes: Word32,
    /// Bytes per second in its last round.
    rate: Word32,
}

impl Usage {
    #[inline(always)]
    pub fn clear(&self) {
        self.progress.set(0);
        self.rate.set(0);
    }

    #[inline(always)]
    pub fn is_running(&self) -> bool {
        self.progress.get() & SEGMENTS >= RUNNING_SEGMENTS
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
    pub fn credit(&self, most: u32) -> i32 {
        if self.progress.get() == 0 { most } else { self.credit.get() }.cast_signed()
    }

    #[inline(always)]
    pub fn set_credit(&self, credit: i32) {
        self.credit.set(credit.cast_unsigned());
    }

    /// The time since its last packet.
    #[inline(always)]
    pub fn silence(&self, now: u32) -> u32 {
        time_between(self.last_at.get(), now)
    }

    /// Whether it has lately sent anything.
    #[inline(always)]
    pub fn is_active(&self, now: u32) -> bool {
        self.progress.get() != 0 && self.silence(now) < PAUSE_MICROS
    }

    /// Bytes per second in its last round, or 0 if that is long ago.
    #[inline(always)]
    pub fn rate(&self, now: u32) -> u32 {
        if self.silence(now) < RATE_MICROS { self.rate.get() } else { 0 }
    }

    /// Takes in a packet of a stream with this round trip, which has `earned` so much credit since its last.
    /// After a pause the stream begins again.
    #[inline(always)]
    pub fn arrive(&self, rtt: u32, earned: u32, event: &Event) {
        let has_paused = self.silence(event.now) > PAUSE_MICROS.at_least(PAUSE_RTTS * rtt)
            && earned > PAUSE_FRAMES * FRAME;
        self.last_at.set(event.now);
        if has_paused || self.progress.get() == 0 {
            self.release(0, [Count::Released, Count::ReleasedRate], event.terms, event);
            self.progress.set(1 << AMOUNT_SHIFT);
            self.round_since.set(event.now);
            self.round_bytes.set(0);
            self.rate.set(0);
        }
    }

    /// Counts a packet that passes. If that ends a round, returns the round's rate and its length.
    #[inline(always)]
    pub fn count(&self, rtt: u32, event: &Event) -> Option<(u64, u32)> {
        let (elapsed, bytes) = (event.since(self.round_since.get()), self.round_bytes.get());
        let round = if rtt == 0 {
            UNTIMED_ROUND_MICROS
        } else {
            rtt.clamp(MIN_ROUND_MICROS, MAX_ROUND_MICROS)
        };
        if elapsed < round {
            self.round_bytes.set(bytes.saturating_add(event.packet.wire_bytes));
            return None;
        }
        let rate =
            (u64::from(bytes) * 1_000_000 / u64::from(elapsed.max(1))).at_most(u32::MAX.into());
        self.rate.set(rate as u32);
        self.round_since.set(event.now);
        self.round_bytes.set(event.packet.wire_bytes);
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
    let segments = (progress & SEGMENTS).saturating_add(packet.segments).at_most(RUNNING_SEGMENTS);
    let amount = ((progress >> AMOUNT_SHIFT) + packet.wire_bytes / AMOUNT_UNIT).at_most(MAX_AMOUNT);
    let rtt = match stream.round_trip.base() {
        0 => terms.mean_rtt.get() as u32,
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
        && amount >= due / AMOUNT_UNIT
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
