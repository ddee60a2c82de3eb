//! The window that a stream's acknowledgements are given.
//!
//! Three rules stand above the rate. The window is never more than the receiver's own. Its right edge never
//! moves left, unless the receiver's does. It has room for a segment, unless the receiver's has none.

use super::{Bounded, Count, Event, Flow, Hold, Options, Packet, Stream, is_after, sizing::Sizing};
use crate::{ShortWord, Word32};

/// The segment size of a receiver that states none, over IPv6. That over IPv4 is less.
const DEFAULT_MSS: u16 = 1220;
/// Senders do not go below this size, whatever the receiver states.
const MIN_MSS: u16 = 536;
/// A window of more than so many times what the whole link carries in a round trip holds nothing.
const MAX_PROMISE_FACTOR: u32 = 2;
/// No window in use is this wide, so no packet of a stream lies further from its newest.
const MAX_DISTANCE: u32 = 1 << 27;
/// The widest window that TCP has. An acknowledgement from further back is not this connection's.
const MAX_WINDOW: u32 = 1 << 30;
/// A receiver acknowledges at least each offloaded packet, or two.
const MAX_ACKNOWLEDGED: u32 = 1 << 17;

#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct Window {
    /// The end of the data that has passed.
    sent: Word32,
    /// The highest acknowledgement.
    acknowledged: Word32,
    /// The right edge that the sender was last given.
    edge: Word32,
    /// The window field of the last acknowledgement, as it came.
    own: ShortWord,
    /// The receiver's largest segment.
    mss: ShortWord,
}

impl Window {
    /// Begins at sequence number `first`.
    #[inline(always)]
    pub fn open(&self, first: u32, mss: u16) {
        for number in [&self.sent, &self.acknowledged, &self.edge] {
            number.set(first);
        }
        self.own.set(0);
        self.mss.set(if mss == 0 { DEFAULT_MSS } else { mss.max(MIN_MSS) });
    }

    /// Takes note that all up to `end` has passed.
    #[inline(always)]
    pub fn note_sent(&self, end: u32) {
        if is_after(end, self.sent.get()) {
            self.sent.set(end);
        }
    }

    /// Whether a sequence number can be this stream's.
    #[inline(always)]
    pub fn is_near(&self, seq: u32) -> bool {
        seq.wrapping_sub(self.sent.get()).cast_signed().unsigned_abs() < MAX_DISTANCE
    }

    /// Whether no later data has passed than that which has this `end`.
    #[inline(always)]
    pub fn is_newest(&self, end: u32) -> bool {
        end == self.sent.get()
    }

    /// Whether data with this `end` lies in the window.
    #[inline(always)]
    pub fn admits(&self, end: u32) -> bool {
        // A probe of a closed window lies one byte beyond it.
        !is_after(end, self.edge.get().wrapping_add(1))
    }

    /// Whether data with this `end` uses the window's last byte.
    #[inline(always)]
    pub fn is_filled_by(&self, end: u32) -> bool {
        end == self.edge.get()
    }

    #[inline(always)]
    pub fn mss(&self) -> u32 {
        self.mss.get().into()
    }
}

/// Takes in a packet that acknowledges `stream`, and returns the window field that it is to have.
#[inline(always)]
pub(super) fn acknowledge(flow: &Flow, stream: &Stream, event: &Event) -> u16 {
    let (packet, state) = (event.packet, &stream.window);
    let (ack, sent) = (packet.ack, state.sent.get());
    if packet.has(Packet::RST) {
        return packet.window;
    }
    // Data that has not passed here takes another path, and is none of this link's business.
    let is_foreign = sent.wrapping_sub(ack) > MAX_WINDOW;
    // No SYN's window is scaled.
    let scale = if packet.has(Packet::SYN) { 0 } else { u32::from(stream.scale.get()) % 16 };
    let (last_ack, last_edge) = (state.acknowledged.get(), state.edge.get());
    let sacked = packet.options.sacked;
    let has_sack =
        packet.options.has(Options::SACK) && is_after(sacked, ack) && !is_after(sacked, sent);
    // What SACK reports has left the network, and so have the holes before it.
    let delivered = if has_sack { sacked } else { ack };

    let mut field = u32::from(packet.window);
    if event.reverse_terms.hold_at(event.now_ns)
        && !is_foreign
        && !stream.follows_stamps()
        && !packet.options.has(Options::UNREADABLE)
    {
        field = field.at_most(lowered(flow, stream, delivered, scale, event));
    }

    let edge = ack.wrapping_add(field << scale);
    let old_edge = is_after(edge, last_edge).then_some(last_edge);
    stream.round_trip.on_acknowledgement(delivered, old_edge, event);
    // Senders take no window from an acknowledgement that a later one has overtaken.
    if !is_after(last_ack, ack) || is_after(last_ack, sent) {
        // What a repair acknowledges at once, SACK has reported a segment at a time.
        let new = if has_sack { state.mss() } else { ack.wrapping_sub(last_ack) };
        event
            .counters
            .add(Count::AcknowledgedBytes, if new <= MAX_ACKNOWLEDGED { new.into() } else { 0 });
        state.acknowledged.set(ack);
        state.edge.set(edge);
        state.own.set(packet.window);
    }
    field as u16
}

/// The window field that holds the stream to its share, and keeps what was promised.
#[inline(always)]
fn lowered(flow: &Flow, stream: &Stream, delivered: u32, scale: u32, event: &Event) -> u32 {
    let (packet, state) = (event.packet, &stream.window);
    let (ack, terms) = (packet.ack, event.reverse_terms);
    let units_for = |bytes: u32| (bytes + (1 << scale) - 1) >> scale;

    let sizing = Sizing::of(stream, terms);
    let (size, repaired) =
        (sizing.size(flow, stream, delivered, event), delivered.wrapping_sub(ack));
    // Windows come in whole units and segments. Without this, those of all streams would step together.
    let dither = (event.random() * state.mss()) >> u16::BITS;
    let least = units_for(repaired + size.least);
    let fair = ((repaired + size.wanted + dither) >> scale).at_least(least);

    let (last_ack, last_edge) = (state.acknowledged.get(), state.edge.get());
    let left = if is_after(last_edge, ack) { last_edge.wrapping_sub(ack) } else { 0 };
    let (promised, last_field) = (units_for(left), last_edge.wrapping_sub(last_ack) >> scale);
    if is_after(ack, last_ack) {
        // A window shrinks only by whole units of what is acknowledged, and those may be too coarse.
        let is_stuck = promised > fair + 1
            && promised >= last_field
            && repaired == 0
            && 1 << scale > state.mss();
        // A window that was given while nothing was steered may take seconds to use up.
        let is_too_wide = left > MAX_PROMISE_FACTOR * sizing.widest(terms) + repaired;
        stream.window_hold.set(match size.is_too_small {
            _ if is_stuck || is_too_wide => Hold::PastWindow,
            true => Hold::LeastWindow,
            false => Hold::Window,
        } as u8);
    }
    let own = u32::from(packet.window);
    let (mut field, needed) =
        (fair.at_least(promised).at_most(own), least.at_least(promised).at_most(own));
    if terms.pacer.is_on() && stream.usage.is_running() && !is_after(last_ack, ack) {
        let leaves_at = event.terms.line.departure(event.now_ns);
        let backlog = terms.pacer.backlog(leaves_at);
        // Without the dither, a window's unit might never fit into the room.
        let room = terms.pacer.room(backlog, fair.saturating_sub(promised), fair)
            + ((event.random() << scale) >> u16::BITS);
        let paced = field.at_most((left + room) >> scale).at_least(needed);
        event.counters.add(Count::PacedWindows, (paced < field).into());
        terms.pacer.set_backlog(backlog + (paced << scale).saturating_sub(left), leaves_at);
        field = paced;
    }

    let is_bare = !packet.has_data() && !packet.has(Packet::SYN | Packet::FIN);
    if ack != last_ack || !is_bare || flow.handshake.uses_sack() {
        return field;
    }
    // Without SACK, a sender tells a duplicate acknowledgement by its unchanged window (RFC 5681). So the
    // window changes just when the receiver's does.
    if packet.window == state.own.get() && promised > 0 {
        promised
    } else {
        field.at_least(last_field + 1)
    }
}
