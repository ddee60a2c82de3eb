//! The window that holds a stream to its share: that share's bytes in a *span*, corrected by its credit.
//!
//! The span is the round trip, or longer where the stream's rate shows that to be too short. A hop that sends in
//! bursts, a receiver that answers late and a round trip that was timed wrongly all look alike here.

use super::{
    Bounded, Event, Flow, Offer, Pace, Packet, Stream, Terms,
    edge::MAX_WINDOW,
    units::{Bytes, Micros, Seq},
};
use crate::{
    rules::Rule,
    scales::{HEARD_RTTS, PAIR_FRAMES, RIPPLE_PARTS, SETTLED_RTTS},
    tcp::STOCK_WINDOW,
};

/// A new stream's window widens by so many bytes for each that is delivered. Slow start's does by one.
const OPENING_GAIN: u32 = 2;
/// The credit that is being made up for is kept in units of 256 bytes.
const CORRECTION_SHIFT: u32 = 8;
/// A span is kept in units of 16 microseconds.
const SPAN_SHIFT: u32 = 4;
/// A sender may keep back one part in this many of its window, to send a larger packet later.
const DEFERRED_PARTS: u32 = 3;
/// A receiver delays the acknowledgement of a lone segment: Linux by this long, and others by up to five times.
pub(super) const LONE_SEGMENT_TIME: Micros = Micros(40_000);
/// So a window of one segment is only for a stream whose share sends at most so many in that time. A faster
/// one keeps two, which wait 10 ms at most.
const MAX_LONE_SEGMENTS: u32 = 8;

/// The credit that a window can make up for.
pub(super) struct Reach {
    pub debt: Bytes,
    pub credit: Bytes,
}

/// The window that a stream should have.
pub(super) struct Size {
    pub wanted: Bytes,
    /// It gets no less than this.
    pub least: Bytes,
    /// Whether it wants less than the least that it could ever get.
    pub is_too_small: bool,
}

/// What a stream's window depends on.
pub(super) struct Sizing {
    share: Pace,
    rtt: Micros,
    mss: Bytes,
    /// The unit of its window field.
    unit: Bytes,
    needs_pairs: bool,
}

/// The time that a stream's window has to cover.
#[inline(always)]
pub(super) fn span(stream: &Stream) -> Micros {
    stream.round_trip.base().at_least(Micros(u32::from(stream.span.get()) << SPAN_SHIFT))
}

impl Sizing {
    /// That of a stream on a link with these terms.
    #[inline(always)]
    pub fn of(stream: &Stream, terms: Offer<'_>) -> Self {
        Self {
            share: terms.share(stream.weight()),
            rtt: span(stream),
            mss: stream.window.mss(),
            unit: Bytes(1 << stream.scale()),
            needs_pairs: stream.needs_pairs() || !terms.has(Rule::LoneSegment),
        }
    }

    /// The share's bytes in a round trip.
    #[inline(always)]
    pub fn nominal(&self) -> Bytes {
        self.share.bytes_in(self.rtt)
    }

    /// How much of its window even a sender leaves unused that has more to send.
    #[inline(always)]
    fn slack(&self) -> Bytes {
        self.nominal() / RIPPLE_PARTS + self.mss * PAIR_FRAMES
    }

    /// Takes in that an acknowledgement has found the sender with so much of its window `unused`.
    #[inline(always)]
    pub fn note_unused(&self, stream: &Stream, unused: Bytes) {
        let deferred =
            if stream.fills_window() { self.nominal() / DEFERRED_PARTS } else { Bytes::ZERO };
        // Before its first flight, a sender has had no window to fill.
        stream.set_fills_window(unused <= self.slack() + deferred && stream.usage.is_running());
    }

    /// Sets the span after a round of this `time` at this `rate`. It grows only while the window alone keeps
    /// the stream below its share, and by more than credit makes up for.
    #[inline(always)]
    pub fn follow_rate(&self, stream: &Stream, (rate, time): (u64, Micros), terms: Offer<'_>) {
        let (share, base) = (self.share.bytes_per_second().max(1), stream.round_trip.base());
        let off = rate.abs_diff(share).at_most(share) * u64::from(time) / share;
        let step = Micros(off as u32).at_most(self.rtt) / HEARD_RTTS;
        let is_owed = stream.usage.credit(Bytes::ZERO) > (self.slack() * SETTLED_RTTS / 2).signed();
        let span = if !terms.is(Terms::HAS_ROOM) {
            self.rtt - step.at_least(self.rtt.saturating_sub(base) / SETTLED_RTTS)
        } else if rate < share && stream.fills_window() {
            self.rtt
                + if is_owed && stream.window.given() >= self.nominal() {
                    step
                } else {
                    Micros::ZERO
                }
        } else {
            self.rtt - step
        };
        let units = if span > base && terms.has(Rule::Span) { span.0 >> SPAN_SHIFT } else { 0 };
        stream.span.set(units.at_most(u16::MAX.into()) as u16);
    }

    /// The credit that the window can make up for while the link settles. Debt takes at most half of it.
    #[inline(always)]
    pub fn reach(&self, terms: Offer<'_>) -> Reach {
        // What a stream has missed in a crowd, the others have too.
        let slack = if terms.is(Terms::CROWDED) { Bytes::ZERO } else { self.slack() };
        let debt = self.nominal() / 2 * SETTLED_RTTS;
        Reach {
            debt: debt.at_least(self.lone_cost().unwrap_or_default()),
            credit: slack * SETTLED_RTTS,
        }
    }

    /// Whether the window should be less than half of what the stream had `in_flight`.
    #[inline(always)]
    pub fn is_far_below(&self, in_flight: u64) -> bool {
        2 * u64::from(self.nominal().at_least(self.mss * 2).at_least(self.unit)) < in_flight
    }

    /// Whether the window has little left with which to make up for this `credit`.
    #[inline(always)]
    pub fn is_spent(&self, credit: Bytes<i32>, terms: Offer<'_>) -> bool {
        credit < -(self.reach(terms).debt / 2)
    }

    /// Whether its class's debt keeps the window at the least.
    #[inline(always)]
    pub fn is_braked(&self, terms: Offer<'_>, event: &Event) -> bool {
        terms.brakes(self.rtt, event.now_ns)
    }

    /// How long the stream takes to follow a new rate.
    #[inline(always)]
    pub fn response_time(&self) -> Micros {
        let is_lone = self.nominal() < self.mss * 2 && self.lone_cost().is_some();
        self.rtt + if is_lone { LONE_SEGMENT_TIME } else { Micros::ZERO }
    }

    /// The debt that a window of one segment pays back, if the stream may have one.
    #[inline(always)]
    pub fn lone_cost(&self) -> Option<Bytes> {
        let cost = self.share.bytes_in(LONE_SEGMENT_TIME);
        (cost <= self.mss * MAX_LONE_SEGMENTS && self.unit < self.mss * 2 && !self.needs_pairs)
            .then_some(cost)
    }

    /// The window for the packet at hand, which acknowledges all of `stream` up to `delivered`.
    #[inline(always)]
    pub fn size(&self, flow: &Flow, stream: &Stream, delivered: Seq, event: &Event) -> Size {
        let (terms, nominal, mss) = (event.reverse_terms, self.nominal(), self.mss);
        let most_credit = self.reach(terms).credit;
        let corrected = i32::from(stream.correction.get().cast_signed()) << CORRECTION_SHIFT;
        let correction = Bytes(corrected.unsigned_abs()) / SETTLED_RTTS;
        let mut wanted = if corrected < 0 {
            nominal - correction.at_most(nominal / 2)
        } else {
            nominal + correction.at_most(most_credit / SETTLED_RTTS)
        };
        if !stream.usage.has_joined() && terms.has(Rule::Openings) {
            // A window cannot be taken back, and connections that open together would each be given the whole
            // link. So they divide the first one, and it widens faster than slow start can use it.
            let first = nominal / terms.openings(event.now_ns).max(1);
            let carried = delivered.beyond(flow.handshake.first_seq(event.way.reverse()));
            wanted = wanted.at_most(
                first.at_least(mss * STOCK_WINDOW) + carried.at_most(MAX_WINDOW) * OPENING_GAIN,
            );
        }
        let is_owed = |cost: Bytes| stream.usage.credit(most_credit) < mss.signed() - cost.signed();
        let least = match self.lone_cost() {
            // Half of the round trip is still unknown, so it leaves room for the first flight.
            _ if event.packet.has(Packet::SYN) => mss * STOCK_WINDOW,
            Some(cost) if is_owed(cost) => mss,
            _ => (mss * 2).at_least(self.unit),
        };
        Size {
            wanted: wanted * u32::from(!self.is_braked(terms, event)),
            least,
            is_too_small: wanted < least && (least == mss || self.lone_cost().is_none()),
        }
    }

    /// The widest window that the link's terms would give.
    #[inline(always)]
    pub fn widest(&self, terms: Offer<'_>) -> Bytes {
        terms.most().bytes_in(self.rtt) + self.mss * STOCK_WINDOW + self.unit
    }
}

/// Has the windows of the next round make up for this `credit`.
///
/// Credit grows in the gaps between a stream's packets. A window that followed it at once would release a
/// burst after each gap, and so widen that.
#[inline(always)]
pub(super) fn correct(stream: &Stream, credit: Bytes<i32>) {
    let units = (credit.0 >> CORRECTION_SHIFT).clamp(i16::MIN.into(), i16::MAX.into());
    stream.correction.set((units as i16).cast_unsigned());
}
