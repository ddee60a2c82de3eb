//! What is kept for each flow.

use core::time::Duration;

use super::{
    Hold, Key, Way,
    handshake::Handshake,
    meter::Meter,
    one_way::OneWay,
    queue::Queue,
    round_trip::RoundTrip,
    table::Worth,
    units::{Bytes, Instant, Micros, Seq},
    usage::Usage,
    window::Window,
};
use crate::{Byte, ShortWord, WeightCode, Word};

/// The weight of a flow that has been given none.
const ONE: u16 = 1 << WeightCode::FRACTION_BITS;

/// Both directions of a connection, or of any other exchange between two ends.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Flow {
    key: [Word; 5],
    pub(super) handshake: Handshake,
    pub(super) one_way: OneWay,
    streams: [Stream; 2],
}

/// The data that a flow sends one way.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Stream {
    pub(super) usage: Usage,
    pub(super) meter: Meter,
    pub(super) window: Window,
    pub(super) round_trip: RoundTrip,
    /// By how much its weight is below 1.
    weight_cut: ShortWord,
    /// What its window makes up for in this round, and the time that this has to cover. See `sizing`.
    pub(super) correction: ShortWord,
    pub(super) span: ShortWord,
    /// What its data has shown: [`HOLD`], [`HAS_HEADER`], [`FILLS_WINDOW`] and [`NEEDS_PAIRS`].
    data: Byte,
    /// What its acknowledgements have: [`SCALE`], [`WINDOW_HOLD`] and [`REPEATS`].
    acknowledgements: Byte,
}

/// Some bits of a byte.
#[derive(Clone, Copy)]
struct Bits(u8);

/// The [`Hold`] of its last data.
const HOLD: Bits = Bits(0x0f);
const HAS_HEADER: Bits = Bits(0x10);
const FILLS_WINDOW: Bits = Bits(0x20);
const NEEDS_PAIRS: Bits = Bits(0x40);
const SCALE: Bits = Bits(0x0f);
/// The [`Hold`] that its last window allows.
const WINDOW_HOLD: Bits = Bits(0x30);
const REPEATS: Bits = Bits(0xc0);

impl Bits {
    #[inline(always)]
    fn get(self, byte: &Byte) -> u8 {
        (byte.get() & self.0) >> self.0.trailing_zeros()
    }

    #[inline(always)]
    fn set(self, byte: &Byte, value: u8) {
        byte.set(byte.get() & !self.0 | value << self.0.trailing_zeros() & self.0);
    }
}

impl Flow {
    /// Its ends.
    pub fn key(&self) -> Key {
        Key(self.key.each_ref().map(Word::get))
    }

    /// Its data that goes this way.
    #[inline(always)]
    pub fn stream(&self, way: Way) -> &Stream {
        &self.streams[way as usize]
    }

    #[inline(always)]
    pub(super) fn has_key(&self, key: &Key) -> bool {
        self.key.iter().zip(key.0).fold(0, |other, (own, word)| other | own.get() ^ word) == 0
    }

    /// Forgets the flow that had this place.
    #[inline(never)]
    pub(super) fn begin(&self, key: &Key) {
        self.key.iter().zip(key.0).for_each(|(own, word)| own.set(word));
        self.handshake.clear();
        self.one_way.clear();
        self.streams.iter().for_each(Stream::clear);
    }

    #[inline(always)]
    pub(super) fn has_scales(&self) -> bool {
        self.handshake.has_scales()
    }

    /// Takes note that a packet passes without steering's look at its window.
    #[inline(always)]
    pub(super) fn forget_edges(&self) {
        self.streams[0].window.forget_edge();
        self.streams[1].window.forget_edge();
    }

    #[inline(always)]
    pub(super) fn worth(&self) -> Worth {
        if self.handshake.is_lasting() {
            Worth::Connection
        } else if self.streams[0].usage.is_running() || self.streams[1].usage.is_running() {
            Worth::Meter
        } else if self.handshake.is_under_way() {
            Worth::Handshake
        } else {
            Worth::Nothing
        }
    }
}

impl Stream {
    /// The rate of its wire bytes in about its last round trip, in bytes per second. It is 0 after a pause.
    pub fn rate(&self, now_ns: u64) -> u64 {
        self.usage.rate(Instant::of_nanos(now_ns)).into()
    }

    /// How long a packet would wait in its queue, on a link that shapes.
    pub fn wait(&self, now_ns: u64) -> Duration {
        let now = Instant::of_nanos(now_ns);
        Duration::from_micros(
            Queue::of(self, self.usage.silence(now), now).lead().positive().into(),
        )
    }

    /// How many of its packets were marked, and how many dropped, up to 65,535. Only a stream that is neither TCP nor
    /// RCP has room for these counts, where others keep their windows' sizes.
    #[inline(always)]
    pub fn signals(&self) -> Option<[u16; 2]> {
        (self.is_held_by(Hold::NotTcp) && !self.has_header())
            .then(|| [self.correction.get(), self.span.get()])
    }

    #[inline(always)]
    pub(super) fn count_signal(&self, is_drop: bool) {
        if let Some([marked, dropped]) = self.signals() {
            self.correction.set(marked.saturating_add((!is_drop).into()));
            self.span.set(dropped.saturating_add(is_drop.into()));
        }
    }

    /// Its round trip, if that is known.
    pub fn rtt(&self) -> Option<Duration> {
        let micros = self.round_trip.present();
        (self.round_trip.base() > Micros::ZERO).then(|| Duration::from_micros(micros.into()))
    }

    /// How its last packet with data was held.
    pub fn hold(&self) -> Hold {
        Hold::ALL.get(usize::from(HOLD.get(&self.data))).map_or(Hold::Window, |&(hold, _)| hold)
    }

    /// Its weight, with [`WeightCode::FRACTION_BITS`] binary places.
    #[inline(always)]
    pub fn weight(&self) -> u32 {
        (ONE - self.weight_cut.get() % ONE).into()
    }

    /// Gives it a weight of at most 1, with [`WeightCode::FRACTION_BITS`] binary places.
    pub fn set_weight(&self, weight: u32) {
        self.weight_cut.set(ONE - weight.clamp(1, ONE.into()) as u16);
    }

    /// Whether its last data was held in this manner. The verifier knows nothing of what is read from the
    /// table, so it walks what follows once and not for each manner.
    #[inline(always)]
    pub(super) fn is_held_by(&self, hold: Hold) -> bool {
        HOLD.get(&self.data) == hold as u8
    }

    /// Whether its windows are lowered, with whatever effect.
    #[inline(always)]
    pub(super) fn has_window(&self) -> bool {
        let hold = HOLD.get(&self.data);
        [Hold::Window, Hold::LeastWindow, Hold::PastWindow].iter().any(|&one| hold == one as u8)
    }

    /// Whether it is left to follow the stamps. They cannot tell it of a weight that the router gives it.
    #[inline(always)]
    pub(super) fn follows_stamps(&self) -> bool {
        self.has_header() && self.weight_cut.get() == 0
    }

    #[inline(always)]
    pub(super) fn set_hold(&self, hold: Hold) {
        HOLD.set(&self.data, hold as u8);
    }

    /// Whether its data carries RCP's header.
    #[inline(always)]
    pub(super) fn has_header(&self) -> bool {
        HAS_HEADER.get(&self.data) != 0
    }

    #[inline(always)]
    pub(super) fn set_has_header(&self, has_header: bool) {
        HAS_HEADER.set(&self.data, has_header.into());
    }

    /// Whether its sender uses all of its window, and so would use a wider one.
    #[inline(always)]
    pub(super) fn fills_window(&self) -> bool {
        FILLS_WINDOW.get(&self.data) != 0
    }

    #[inline(always)]
    pub(super) fn set_fills_window(&self, fills: bool) {
        FILLS_WINDOW.set(&self.data, fills.into());
    }

    /// Whether a window of one segment would stall it.
    #[inline(always)]
    pub(super) fn needs_pairs(&self) -> bool {
        NEEDS_PAIRS.get(&self.data) != 0
    }

    #[inline(always)]
    pub(super) fn set_needs_pairs(&self) {
        NEEDS_PAIRS.set(&self.data, 1);
    }

    /// Its receiver's window scale.
    #[inline(always)]
    pub(super) fn scale(&self) -> u32 {
        SCALE.get(&self.acknowledgements).into()
    }

    /// Whether its last window allows this manner of holding it.
    #[inline(always)]
    pub(super) fn window_is(&self, hold: Hold) -> bool {
        WINDOW_HOLD.get(&self.acknowledgements) == hold as u8
    }

    /// Takes note of a window for new data, which holds it in this manner.
    #[inline(always)]
    pub(super) fn renew_window(&self, hold: Hold) {
        WINDOW_HOLD.set(&self.acknowledgements, hold as u8);
        self.set_repeats(0);
    }

    /// How many duplicate acknowledgements have repeated that window, up to 3.
    #[inline(always)]
    pub(super) fn repeats(&self) -> u32 {
        REPEATS.get(&self.acknowledgements).into()
    }

    #[inline(always)]
    pub(super) fn set_repeats(&self, repeats: u32) {
        REPEATS.set(&self.acknowledgements, repeats as u8);
    }

    /// Begins a connection's data at sequence number `first`, for a receiver with this window `scale`.
    #[inline(always)]
    pub(super) fn open(&self, first: Seq, scale: u16, mss: Bytes) {
        self.window.open(first, mss);
        self.round_trip.clear();
        self.span.set(0);
        self.acknowledgements.set(scale as u8 & SCALE.0);
    }

    #[inline(always)]
    fn clear(&self) {
        self.usage.clear();
        self.meter.clear();
        self.weight_cut.set(0);
        self.correction.set(0);
        self.round_trip.clear();
        self.span.set(0);
        self.data.set(0);
        self.acknowledgements.set(0);
    }
}
