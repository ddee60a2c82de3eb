//! The window that a stream's acknowledgements are given.
//!
//! Four rules stand above the rate. The window is never more than the receiver's own. Its right edge never
//! moves left, unless the receiver's does. It has room for a segment, unless the receiver's has none. And a
//! sender can tell a loss by its duplicate acknowledgements.

use super::{
    Bounded, Count, Event, Flow, Hold, Options, Packet, Stream, Terms, Way,
    edge::{Ack, Edge, MAX_WINDOW},
    sizing::{LONE_SEGMENT_TIME, Sizing},
    table::mix,
    units::{Bytes, Seq, Shared},
};
use crate::{ShortWord, rules::Rule};

/// The segment size of an end that states none, over IPv6. That over IPv4 is less.
const DEFAULT_MSS: u32 = 1220;
/// Senders do not go below this size, whatever the receiver states.
const MIN_MSS: u32 = 536;
/// The shortest headers of IP and TCP.
const HEADERS_LEN: u32 = 40;
/// A window of more than so many times what the whole link carries in a round trip holds nothing.
const MAX_PROMISE_FACTOR: u32 = 2;
/// No window in use is this wide, so no packet of a stream lies further from its newest.
const MAX_DISTANCE: Bytes = Bytes(1 << 27);
/// A receiver acknowledges at least each offloaded packet, or two.
const MAX_ACKNOWLEDGED: Bytes = Bytes(1 << 17);
/// A sender resends a segment after so many duplicate acknowledgements (RFC 5681).
const DUPLICATES: u32 = 3;

#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct Window {
    /// The end of the data that has passed.
    sent: Shared<Seq>,
    /// The highest acknowledgement.
    acknowledged: Shared<Seq>,
    pub edge: Edge,
    /// The window field of the last acknowledgement, as it came.
    own: ShortWord,
    /// The sender's largest segment.
    mss: ShortWord,
}

/// The segment size of a connection whose ends have stated these. Each end keeps to its peer's and to its own
/// link's (RFC 9293, 3.7.1), and no larger packet passes here than the interface takes.
#[inline(always)]
pub(super) fn segment_size(stated: [u16; 2], event: &Event) -> Bytes {
    let [one, other] = stated.map(|mss| if mss == 0 { DEFAULT_MSS } else { mss.into() });
    let mtu = (event.terms.mtu.get() as u32).at_least(event.reverse_terms.mtu.get() as u32);
    Bytes(one.at_most(other).at_most(mtu.wrapping_sub(HEADERS_LEN)).at_least(MIN_MSS))
}

impl Window {
    /// Begins at sequence number `first`.
    #[inline(always)]
    pub fn open(&self, first: Seq, mss: Bytes) {
        self.sent.set(first);
        self.acknowledged.set(first);
        self.edge.open(first);
        self.own.set(0);
        self.mss.set(mss.0 as u16);
    }

    /// Takes note that a packet has passed.
    #[inline(always)]
    pub fn note_sent(&self, packet: &Packet) {
        if self.is_new(packet.end()) {
            self.sent.set(packet.end());
        }
        // Something on the way may have lowered the size that only one end has stated.
        if packet.payload > packet.segments.wrapping_mul(self.mss().0) {
            let size = packet.payload.div_ceil(packet.segments.max(1));
            self.mss.set(size.at_most(u16::MAX.into()) as u16);
        }
    }

    /// Takes note of the newest acknowledgement.
    #[inline(always)]
    fn note_acknowledgement(&self, has_sack: bool, event: &Event) {
        let packet = event.packet;
        let advance = packet.acknowledged().beyond(self.acknowledged.get());
        // What a repair acknowledges at once, SACK has reported a segment at a time.
        let mut new = advance;
        if has_sack || advance > MAX_ACKNOWLEDGED {
            new = if has_sack { self.mss() } else { Bytes::ZERO };
            let ahead = i64::from(new.0) - i64::from(advance.signed().0);
            event.counters.add(Count::GuessedBytes, ahead.cast_unsigned());
        }
        event.counters.add(Count::AcknowledgedBytes, new.into());
        self.acknowledged.set(packet.acknowledged());
        self.own.set(packet.window);
    }

    #[inline(always)]
    pub fn forget_edge(&self) {
        self.edge.forget(self.sent.get());
    }

    /// Whether a sequence number can be this stream's.
    #[inline(always)]
    pub fn is_near(&self, seq: Seq) -> bool {
        Bytes(seq.lead_over(self.sent.get()).0.unsigned_abs()) < MAX_DISTANCE
    }

    /// Whether data with this `end` has yet to pass.
    #[inline(always)]
    pub fn is_new(&self, end: Seq) -> bool {
        end.is_after(self.sent.get())
    }

    /// The bytes from the last acknowledgement to the edge. The receiver or the pacer may keep that below the fair size.
    #[inline(always)]
    pub fn given(&self) -> Bytes {
        self.edge.get().beyond(self.acknowledged.get())
    }

    #[inline(always)]
    pub fn mss(&self) -> Bytes {
        Bytes(self.mss.get().into())
    }
}

/// What an acknowledgement finds, and says.
struct Answer {
    ack: Ack,
    /// The end of what has left the network.
    delivered: Seq,
    last_ack: Seq,
    last_edge: Seq,
}

/// Takes in a packet that acknowledges `stream`. Returns the window field that it is to have, or nothing if it
/// is to be dropped.
#[inline(always)]
pub(super) fn acknowledge(flow: &Flow, stream: &Stream, event: &Event) -> Option<u16> {
    let (packet, state) = (event.packet, &stream.window);
    let (number, sent) = (packet.acknowledged(), state.sent.get());
    if packet.has(Packet::RST) {
        return Some(packet.window);
    }
    // Data that has not passed here takes another path, and is none of this link's business.
    let is_foreign = sent.beyond(number) > MAX_WINDOW;
    // No SYN's window is scaled.
    let ack = Ack { number, scale: if packet.has(Packet::SYN) { 0 } else { stream.scale() } };
    let (last_ack, last_edge) = (state.acknowledged.get(), state.edge.get());
    let sacked = Seq(packet.options.sacked);
    let has_sack =
        packet.options.has(Options::SACK) && sacked.is_after(number) && !sacked.is_after(sent);
    // What SACK reports has left the network, and so have the holes before it.
    let delivered = if has_sack { sacked } else { number };
    // One that a later one has overtaken may have an older window than the sender knows.
    let is_newest = !last_ack.is_after(number) || last_ack.is_after(sent);

    let own = u32::from(packet.window);
    let mut field = own;
    if is_foreign || packet.has(Packet::LISTED) {
        state.edge.forget(sent);
    } else {
        if event.reverse_terms.hold_at(event.now_ns)
            && !stream.follows_stamps()
            && !packet.options.has(Options::UNREADABLE)
        {
            let answer = Answer { ack, delivered, last_ack, last_edge };
            let Some(lowered) = lowered(flow, stream, &answer, event) else {
                // Its duplicates have to pass.
                state.note_acknowledgement(false, event);
                return None;
            };
            field = lowered.at_most(own);
        }
        if is_newest || ack.room_to(last_edge) <= MAX_WINDOW {
            field = state.edge.give(last_edge, ack, [field, own]);
        }
    }

    let event = &event.afresh();
    stream.round_trip.on_acknowledgement(delivered, [last_edge, ack.edge_of(field)], event);
    if is_newest {
        state.note_acknowledgement(has_sack, event);
    }
    // Only SACK repairs a lone segment in time, and only some receivers answer one in time.
    let is_late =
        event.way == Way::Out && stream.round_trip.receivers_half() > LONE_SEGMENT_TIME * 2;
    if is_late || !flow.handshake.uses_sack() {
        stream.set_needs_pairs();
    }
    Some(field as u16)
}

/// The window field that holds the stream to its share, and keeps what was promised.
#[inline(always)]
fn lowered(flow: &Flow, stream: &Stream, answer: &Answer, event: &Event) -> Option<u32> {
    let (packet, terms, mss) = (event.packet, event.reverse_terms, stream.window.mss());
    let &Answer { ack, delivered, last_ack, last_edge } = answer;
    let (scale, unit) = (ack.scale, ack.bytes_of(1));

    let sizing = Sizing::of(stream, terms);
    let (size, repaired) =
        (sizing.size(flow, stream, delivered, event), delivered.beyond(ack.number));
    // Windows come in whole units and segments. Without this, those of all streams would step together.
    let chance = (mix(u64::from(ack.number.0) << 32 ^ packet.key.digest()) >> 48) as u32;
    let chance = if terms.has(Rule::Dither) { chance } else { 0 };
    let dither = if unit > mss { unit / 2 } else { mss * chance / (1 << u16::BITS) };
    let least = ack.units_for(repaired + size.least);
    let fair = ((repaired + size.wanted + dither).0 >> scale).at_least(least);

    let event @ &Event { packet, .. } = &event.afresh();
    let left = ack.room_to(last_edge);
    let promised = ack.units_for(left);
    let own = u32::from(packet.window);
    if ack.number.is_after(last_ack) {
        // A window in coarse units is rounded up, which would move its edge with each acknowledgement. So this one
        // is left to the next, if the data for that has passed.
        if ack.bytes_of(promised) - left >= mss.at_least(ack.number.beyond(last_ack))
            && promised.at_most(own) > fair
            && packet.is_bare()
            && !packet.has(Packet::ECE)
            && !packet.options.has(Options::SACK)
            && stream.window.sent.get().beyond(ack.number) >= mss * 2
        {
            return None;
        }
        // A window that was given while nothing was steered may take seconds to use up.
        stream.renew_window(match size.is_too_small {
            _ if left > sizing.widest(terms) * MAX_PROMISE_FACTOR + repaired => Hold::PastWindow,
            true => Hold::LeastWindow,
            false => Hold::Window,
        });
    }
    let (mut field, needed) =
        (fair.at_least(promised).at_most(own), least.at_least(promised).at_most(own));
    if ack.number == last_ack && packet.is_bare() && left >= mss {
        // Many senders tell a duplicate from news of the window by whether that is unchanged (RFC 5681).
        if packet.window != stream.window.own.get() {
            return Some(field.at_least(promised + 1));
        }
        if left < mss * (2 + DUPLICATES)
            && stream.window.sent.get() != ack.number
            && !terms.is(Terms::CROWDED)
        {
            // It has too few segments on their way to get them, so this one makes room for those. In a crowd there is
            // no room to give.
            return Some(field.at_least(ack.units_for(mss * (3 + DUPLICATES))));
        }
        if stream.repeats() < DUPLICATES || !flow.handshake.uses_sack() {
            stream.set_repeats((stream.repeats() + 1).at_most(DUPLICATES));
            return Some(promised);
        }
    }
    if terms.pacer.is_on() && stream.usage.is_running() && !last_ack.is_after(ack.number) {
        let leaves_at = event.terms.line.departure(event.now_ns);
        let backlog = terms.pacer.backlog(leaves_at);
        // Without the dither, a window's unit might never fit into the room.
        let room = terms.pacer.room(backlog, fair.saturating_sub(promised), fair)
            + ack.bytes_of(event.random()) / (1 << u16::BITS);
        let paced = field.at_most((left + room).0 >> scale).at_least(needed);
        event.counters.add(Count::PacedWindows, (paced < field).into());
        terms.pacer.set_backlog(backlog + ack.bytes_of(paced).saturating_sub(left), leaves_at);
        field = paced;
    }
    Some(field)
}
