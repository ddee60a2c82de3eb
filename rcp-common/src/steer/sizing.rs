//! The window that holds a stream to its share: that share's bytes in a *span*, corrected by its credit.
//!
//! The span is the round trip, or longer where the stream's rate shows that to be too short. A hop that sends in
//! bursts, a receiver that answers late and a round trip that was timed wrongly all look alike here.

use super::{Bounded, Event, Flow, Offer, Pace, Packet, Stream, Terms};

/// A sender's first flight (RFC 6928), which a SYN-ACK leaves room for: half of the round trip is still
/// unknown then.
const FIRST_SEGMENTS: u32 = 10;
/// A new stream's window widens by so many bytes for each that is delivered. Slow start's does by one.
const OPENING_GAIN: u32 = 2;
/// A window makes up for its stream's credit or debt over this many round trips.
const CORRECTION_ROUNDS: u32 = 8;
/// The credit that is being made up for is kept in units of 256 bytes.
const CORRECTION_SHIFT: u32 = 8;
/// However long the round trip seems, a window makes up for at most this much of the share's time.
const MAX_DEBT_MICROS: u32 = 500_000;
/// Credit widens a window by at most one part in this many, and [`SLACK_SEGMENTS`].
const SLACK_PARTS: u32 = 8;
/// Delayed acknowledgements and offloads leave about so many segments of a window unused.
const SLACK_SEGMENTS: u32 = 2;
/// A span is kept in units of 16 microseconds.
const SPAN_SHIFT: u32 = 4;
/// It makes up for what its stream has fallen behind over this many round trips.
const SPAN_ROUNDS: u32 = 4;
/// A sender may keep back one part in this many of its window, to send a larger packet later.
const DEFERRED_PARTS: u32 = 3;
/// A receiver delays the acknowledgement of a lone segment: Linux by this long, and others by up to five times.
pub(super) const LONE_SEGMENT_MICROS: u32 = 40_000;
/// So a window of one segment is only for a stream whose share sends at most so many in that time. A faster
/// one keeps two, which wait 10 ms at most.
const MAX_LONE_SEGMENTS: u32 = 8;

/// The credit that a window can make up for.
pub(super) struct Reach {
    pub debt: u32,
    pub credit: u32,
}

/// The window that a stream should have, in bytes.
pub(super) struct Size {
    pub wanted: u32,
    /// It gets no less than this.
    pub least: u32,
    /// Whether it wants less than the least that it could ever get.
    pub is_too_small: bool,
}

/// What a stream's window depends on.
pub(super) struct Sizing {
    share: Pace,
    rtt: u32,
    mss: u32,
    /// The unit of its window field.
    unit: u32,
    needs_pairs: bool,
}

/// The time that a stream's window has to cover, in microseconds.
#[inline(always)]
pub(super) fn span(stream: &Stream) -> u32 {
    stream.round_trip.base().at_least(u32::from(stream.span.get()) << SPAN_SHIFT)
}

impl Sizing {
    /// That of a stream on a link with these terms.
    #[inline(always)]
    pub fn of(stream: &Stream, terms: Offer<'_>) -> Self {
        Self {
            share: terms.share(stream.weight()),
            rtt: span(stream),
            mss: stream.window.mss(),
            unit: 1 << stream.scale(),
            needs_pairs: stream.needs_pairs(),
        }
    }

    /// The share's bytes in a round trip.
    #[inline(always)]
    pub fn nominal(&self) -> u32 {
        self.share.bytes_in(self.rtt)
    }

    /// How much of its window even a sender leaves unused that has more to send.
    #[inline(always)]
    fn slack(&self) -> u32 {
        self.nominal() / SLACK_PARTS + SLACK_SEGMENTS * self.mss
    }

    /// Takes in that an acknowledgement has found the sender with so much of its window `unused`.
    #[inline(always)]
    pub fn note_unused(&self, stream: &Stream, unused: u32) {
        let deferred = if stream.fills_window() { self.nominal() / DEFERRED_PARTS } else { 0 };
        // Before its first flight, a sender has had no window to fill.
        stream.set_fills_window(unused <= self.slack() + deferred && stream.usage.is_running());
    }

    /// Sets the span after a round of so many `micros` at this `rate`. It grows only while the window alone keeps
    /// the stream below its share, and by more than credit makes up for.
    #[inline(always)]
    pub fn follow_rate(&self, stream: &Stream, (rate, micros): (u64, u32), terms: Offer<'_>) {
        let (share, base) = (self.share.bytes_per_second().max(1), stream.round_trip.base());
        let off = rate.abs_diff(share).at_most(share) * u64::from(micros) / share;
        let step = (off as u32).at_most(self.rtt) / SPAN_ROUNDS;
        let is_owed = stream.usage.credit(0) > (CORRECTION_ROUNDS * self.slack() / 2).cast_signed();
        let span = if !terms.is(Terms::HAS_ROOM) {
            self.rtt - step.at_least(self.rtt.saturating_sub(base) / CORRECTION_ROUNDS)
        } else if rate < share && stream.fills_window() {
            self.rtt + if is_owed && stream.window.given() >= self.nominal() { step } else { 0 }
        } else {
            self.rtt - step
        };
        let units = if span > base { span >> SPAN_SHIFT } else { 0 };
        stream.span.set(units.at_most(u16::MAX.into()) as u16);
    }

    /// The credit that the window can make up for. Debt takes at most half of it.
    #[inline(always)]
    pub fn reach(&self, terms: Offer<'_>) -> Reach {
        // What a stream has missed in a crowd, the others have too.
        let slack = if terms.is(Terms::CROWDED) { 0 } else { self.slack() };
        let debt = (CORRECTION_ROUNDS * (self.nominal() / 2))
            .at_most(self.share.bytes_in(MAX_DEBT_MICROS));
        Reach {
            debt: debt.at_least(self.lone_cost().unwrap_or(0)),
            credit: CORRECTION_ROUNDS * slack,
        }
    }

    /// Whether the window should be less than half of what the stream had `in_flight`.
    #[inline(always)]
    pub fn is_far_below(&self, in_flight: u64) -> bool {
        2 * u64::from(self.nominal().at_least(2 * self.mss).at_least(self.unit)) < in_flight
    }

    /// Whether the window has little left with which to make up for this `credit`.
    #[inline(always)]
    pub fn is_spent(&self, credit: i32, terms: Offer<'_>) -> bool {
        credit < -(self.reach(terms).debt / 2).cast_signed()
    }

    /// Whether its class's debt keeps the window at the least.
    #[inline(always)]
    pub fn is_braked(&self, terms: Offer<'_>, event: &Event) -> bool {
        terms.brakes(self.rtt, event.now_ns)
    }

    /// How long the stream takes to follow a new rate.
    #[inline(always)]
    pub fn response_time(&self) -> u32 {
        let is_lone = self.nominal() < 2 * self.mss && self.lone_cost().is_some();
        self.rtt + if is_lone { LONE_SEGMENT_MICROS } else { 0 }
    }

    /// The debt that a window of one segment pays back, if the stream may have one.
    #[inline(always)]
    pub fn lone_cost(&self) -> Option<u32> {
        let cost = self.share.bytes_in(LONE_SEGMENT_MICROS);
        (cost <= MAX_LONE_SEGMENTS * self.mss && self.unit < 2 * self.mss && !self.needs_pairs)
            .then_some(cost)
    }

    /// The window for the packet at hand, which acknowledges all of `stream` up to `delivered`.
    #[inline(always)]
    pub fn size(&self, flow: &Flow, stream: &Stream, delivered: u32, event: &Event) -> Size {
        let (terms, nominal, mss) = (event.reverse_terms, self.nominal(), self.mss);
        let most_credit = self.reach(terms).credit;
        let corrected = i32::from(stream.correction.get().cast_signed()) << CORRECTION_SHIFT;
        let correction = corrected.unsigned_abs() / CORRECTION_ROUNDS;
        let mut wanted = if corrected < 0 {
            nominal - correction.at_most(nominal / 2)
        } else {
            nominal + correction.at_most(most_credit / CORRECTION_ROUNDS)
        };
        if !stream.usage.has_joined() {
            // A window cannot be taken back, and connections that open together would each be given the whole
            // link. So they divide the first one, and it widens faster than slow start can use it.
            let first = nominal / terms.openings(event.now_ns).max(1);
            let carried = delivered.wrapping_sub(flow.handshake.first_seq(event.way.reverse()));
            wanted = wanted.at_most(
                first.at_least(FIRST_SEGMENTS * mss) + OPENING_GAIN * carried.at_most(1 << 30),
            );
        }
        let is_owed =
            |cost: u32| stream.usage.credit(most_credit) < mss.cast_signed() - cost.cast_signed();
        let least = match self.lone_cost() {
            _ if event.packet.has(Packet::SYN) => FIRST_SEGMENTS * mss,
            Some(cost) if is_owed(cost) => mss,
            _ => (2 * mss).at_least(self.unit),
        };
        Size {
            wanted: wanted * u32::from(!self.is_braked(terms, event)),
            least,
            is_too_small: wanted < least && (least == mss || self.lone_cost().is_none()),
        }
    }

    /// The widest window that the link's terms would give.
    #[inline(always)]
    pub fn widest(&self, terms: Offer<'_>) -> u32 {
        terms.most().bytes_in(self.rtt) + FIRST_SEGMENTS * self.mss + self.unit
    }
}

/// Has the windows of the next round make up for this `credit`.
///
/// Credit grows in the gaps between a stream's packets. A window that followed it at once would release a
/// burst after each gap, and so widen that.
#[inline(always)]
pub(super) fn correct(stream: &Stream, credit: i32) {
    let units = (credit >> CORRECTION_SHIFT).clamp(i16::MIN.into(), i16::MAX.into());
    stream.correction.set((units as i16).cast_unsigned());
}
