//! A TCP connection's handshake: the only place where its window scales show.
//!
//! A wrong scale could stall a connection, so whatever is in doubt leaves its windows alone for good.

use super::{
    Count, Event, Flow, Hold, Options, Packet, Stream, Way, delay, hide_from_verifier,
    units::{Bytes, Instant, Seq, Shared},
    window::segment_size,
};
use crate::{Byte, ShortWord, Word32};

// The phases of a connection. Its scales are known in those from `ANSWERED` on.
const UNKNOWN: u16 = 0;
const SIGNED: u16 = 1;
const MULTIPATH: u16 = 2;
const ANSWERED: u16 = 3;
const OPEN: u16 = 4;
/// Both ends have sent a FIN, or one a reset. Either may be forged, so windows are held all the same.
const CLOSED: u16 = 5;

// The bits of an offer, above the window scale.
const SCALE: u16 = 0xf;
const HAS_SCALE: u16 = 1 << 4;
const HAS_SACK: u16 = 1 << 5;
/// The SYN has come in by the interface.
const CAME_IN: u16 = 1 << 6;
const IS_PENDING: u16 = 1 << 7;
const IS_ANSWERED: u16 = 1 << 8;
/// The SYN-ACK permits SACK too.
const USES_SACK: u16 = 1 << 9;
/// The SYN was sent again with other options, or some could not be read.
const IS_DOUBTFUL: u16 = 1 << 10;
/// The bit that says that a FIN has gone out. The next says that one has come in.
const FIN_OUT: u16 = 1 << 11;
const FINS: u16 = 3 * FIN_OUT;
/// The SYN-ACK has timestamps.
const HAS_TIMESTAMPS: u16 = 1 << 13;

/// No more data is sent before the handshake ends than an unscaled window holds.
const MAX_EARLY_DATA: Bytes = Bytes(u16::MAX as u32);

/// A SYN only leaves an offer here. It changes the connection once it is answered, which a forged one is not.
#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct Handshake {
    /// The SYN's sequence number.
    syn_seq: Shared<Seq>,
    /// The SYN-ACK's.
    answer_seq: Shared<Seq>,
    /// When the first SYN passed, and then when the first SYN-ACK did. If one is lost, the first round trip
    /// counts as too long, which holds nobody back. An open connection has its [`Self::floors`] here.
    passed_at: Word32,
    syn_mss: ShortWord,
    offer: ShortWord,
    phase: ShortWord,
    /// For each way, not 0 once a packet has gone that way.
    seen: [Byte; 2],
}

impl Handshake {
    #[inline(always)]
    pub fn clear(&self) {
        self.offer.set(0);
        self.phase.set(UNKNOWN);
        self.seen.iter().for_each(|seen| seen.set(0));
    }

    #[inline(always)]
    pub fn has_scales(&self) -> bool {
        self.phase.get() >= ANSWERED
    }

    #[inline(always)]
    pub fn is_lasting(&self) -> bool {
        self.phase.get() == OPEN
    }

    #[inline(always)]
    pub fn is_under_way(&self) -> bool {
        self.phase.get() == ANSWERED || self.offer.get() & IS_PENDING != 0
    }

    #[inline(always)]
    pub fn uses_sack(&self) -> bool {
        self.offer.get() & USES_SACK != 0
    }

    pub fn has_timestamps(&self) -> bool {
        self.offer.get() & HAS_TIMESTAMPS != 0
    }

    /// The least round trip of an open connection, as [`delay::pack`] has it.
    pub fn floors(&self) -> &Word32 {
        &self.passed_at
    }

    /// The sequence number of the SYN that went this way.
    #[inline(always)]
    pub fn first_seq(&self, way: Way) -> Seq {
        let is_opener = self.offer.get() & CAME_IN == way as u16 * CAME_IN;
        if is_opener { self.syn_seq.get() } else { self.answer_seq.get() }
    }

    /// Why a connection without scales has no window.
    #[inline(always)]
    pub fn obstacle(&self) -> Hold {
        match self.phase.get() {
            SIGNED => Hold::Signed,
            MULTIPATH => Hold::Multipath,
            _ if self.seen[0].get() & self.seen[1].get() != 0 => Hold::NoHandshake,
            _ => Hold::OneWay,
        }
    }
}

/// Takes in a TCP packet of `stream`.
#[inline(always)]
pub(super) fn follow(flow: &Flow, stream: &Stream, reverse: &Stream, event: &Event) {
    let came_in = event.way as u16;
    let (state, packet) = (&flow.handshake, event.packet);
    let (offer, way) = (state.offer.get(), came_in * CAME_IN);
    let is_opener = offer & CAME_IN == way;
    state.seen[hide_from_verifier::<2>(came_in.into(), offer.into())].set(1);
    if packet.has(Packet::RST) {
        if state.has_scales() {
            state.phase.set(CLOSED);
        }
        return;
    }
    if packet.has(Packet::SYN) {
        if packet.has(Packet::ACK) {
            answer(state, stream, reverse, !is_opener, event);
        } else {
            note_offer(state, way, event);
        }
    } else if offer & IS_PENDING != 0
        && is_opener
        && packet.start() == state.syn_seq.get() + Bytes::ONE
    {
        // The answer has taken another path, and any scales here are an older connection's.
        state.phase.set(UNKNOWN);
    } else if state.phase.get() == ANSWERED && is_opener {
        // Without the right number it is forged, and proves nothing.
        if packet.acknowledged().beyond(state.answer_seq.get() + Bytes::ONE) <= MAX_EARLY_DATA {
            let half = event.since(Instant(state.passed_at.get()));
            stream.round_trip.learn_sender(half);
            reverse.round_trip.learn_receiver(half);
            let (own, other) =
                (reverse.round_trip.receivers_half(), stream.round_trip.receivers_half());
            state.passed_at.set(delay::pack(if event.way == Way::In {
                [own, other]
            } else {
                [other, own]
            }));
            state.phase.set(OPEN);
        }
    }

    if packet.options.has(Options::SIGNED) {
        state.phase.set(SIGNED);
    } else if packet.options.has(Options::MULTIPATH) && packet.has(Packet::ACK) {
        state.phase.set(MULTIPATH);
    } else if state.has_scales() && !packet.has(Packet::SYN) {
        if !stream.window.is_near(packet.start()) {
            // It is a later connection between the same ports, whose handshake took another path.
            return state.phase.set(UNKNOWN);
        }
        stream.window.note_sent(packet);
        if packet.has(Packet::FIN) {
            let offer = offer | FIN_OUT << came_in;
            state.offer.set(offer);
            if offer & FINS == FINS {
                state.phase.set(CLOSED);
            }
        }
    }
}

#[inline(always)]
fn note_offer(state: &Handshake, way: u16, event: &Event) {
    let (packet, old) = (event.packet, state.offer.get());
    let bit = |option, bit| if packet.options.has(option) { bit } else { 0 };
    let offer = way
        | packet.options.scale & SCALE
        | bit(Options::SCALE, HAS_SCALE)
        | bit(Options::SACK_PERMITTED, HAS_SACK)
        | bit(Options::UNREADABLE, IS_DOUBTFUL);
    if old & (IS_PENDING | IS_ANSWERED) == 0 || packet.start() != state.syn_seq.get() {
        state.syn_seq.set(packet.start());
        state.syn_mss.set(packet.options.mss);
        state.passed_at.set(event.now.0);
        state.offer.set(offer | IS_PENDING | old & USES_SACK);
    } else if (old ^ offer) & (SCALE | HAS_SCALE | CAME_IN) != 0 {
        // Either of the two may be the one that is answered.
        state.offer.set(old | IS_DOUBTFUL);
    }
}

/// Takes in a SYN-ACK. `faces_offer` says that it goes the other way than the last SYN.
#[inline(always)]
fn answer(state: &Handshake, stream: &Stream, reverse: &Stream, faces_offer: bool, event: &Event) {
    let (packet, offer) = (event.packet, state.offer.get());
    let options = &packet.options;
    let is_scaled = offer & HAS_SCALE != 0 && options.has(Options::SCALE);
    let (opener_scale, own_scale) = if is_scaled { (offer & SCALE, options.scale) } else { (0, 0) };
    // With Fast Open it acknowledges the SYN's data too.
    let acknowledged = packet.acknowledged().beyond(state.syn_seq.get() + Bytes::ONE);
    let fits = faces_offer
        && acknowledged <= MAX_EARLY_DATA
        && offer & IS_DOUBTFUL == 0
        && !options.has(Options::UNREADABLE);
    if fits && offer & IS_PENDING != 0 {
        let (half, sack) = (event.since(Instant(state.passed_at.get())), offer & HAS_SACK != 0);
        let uses_sack = if sack && options.has(Options::SACK_PERMITTED) { USES_SACK } else { 0 };
        let timestamps = HAS_TIMESTAMPS * u16::from(options.has(Options::TIMESTAMPS));
        state.offer.set(offer & !(IS_PENDING | USES_SACK) | IS_ANSWERED | uses_sack | timestamps);
        state.answer_seq.set(packet.start());
        state.passed_at.set(event.now.0);
        let mss = segment_size([state.syn_mss.get(), options.mss], event);
        stream.open(packet.end(), opener_scale, mss);
        reverse.open(packet.acknowledged(), own_scale, mss);
        if acknowledged != Bytes::ZERO {
            // The answer to that data leaves at once, under the SYN's own window.
            stream.window.edge.forget(packet.start());
        }
        for each in [stream, reverse] {
            each.set_has_header(options.has(Options::RCP));
        }
        stream.round_trip.learn_sender(half);
        reverse.round_trip.learn_receiver(half);
        state.phase.set(ANSWERED);
        event.counters.add(Count::Openings, 1);
        event.terms.count_opening(event.now_ns);
        event.reverse_terms.count_opening(event.now_ns);
        return;
    }
    let is_repeated = fits
        && offer & IS_ANSWERED != 0
        && packet.start() == state.answer_seq.get()
        && [opener_scale, own_scale].map(u32::from) == [stream.scale(), reverse.scale()];
    if !is_repeated {
        state.phase.set(UNKNOWN);
    }
}
