//! How long packets have waited in a link's queue, wherever that is: bytes by their waits, for its controller.

use super::{
    Bounded, Event, Flow, Stream, Way, hide_from_verifier,
    units::{Bytes, Micros},
};
use crate::Word;

/// Waits are counted in units of this many microseconds.
const UNIT_MICROS: u32 = 128;
/// Each octave has two to the power of this many classes.
const FINE_BITS: u32 = 2;
const PER_OCTAVE: u32 = 1 << FINE_BITS;
/// A stream with less than two segments on their way is timed by its receiver's delay of acknowledgements.
pub(super) const MIN_FLIGHT_BYTES: u64 = 2900;

/// One CPU's wire bytes in each class of waits. They wrap.
#[derive(Debug)]
#[repr(C)]
pub struct Waits([Word; Self::CLASSES]);

impl Default for Waits {
    fn default() -> Self {
        Self(core::array::from_fn(|_| Word::default()))
    }
}

impl Waits {
    /// The last has all waits from half a second on.
    pub const CLASSES: usize = 40;

    /// The shortest wait of a class, in microseconds.
    pub fn micros(class: usize) -> u32 {
        let class = class as u32;
        (((PER_OCTAVE + class % PER_OCTAVE) << (class / PER_OCTAVE)) - PER_OCTAVE) * UNIT_MICROS
    }

    /// The bytes of each class.
    pub fn bytes(&self) -> [u64; Self::CLASSES] {
        self.0.each_ref().map(Word::get)
    }

    #[inline(always)]
    fn add(&self, Micros(micros): Micros, Bytes(bytes): Bytes) {
        let units = micros / UNIT_MICROS + PER_OCTAVE;
        let octave = (units / PER_OCTAVE).max(1).ilog2();
        let class = octave * PER_OCTAVE + (units >> octave) % PER_OCTAVE;
        let class = class.at_most(Self::CLASSES as u32 - 1) as usize;
        let class =
            hide_from_verifier::<{ Self::CLASSES.next_power_of_two() }>(class, bytes as usize);
        if let Some(word) = self.0.get(class) {
            word.add(bytes.into());
        }
    }
}

/// Counts a packet that passes by its stream's wait, on a link that adapts.
#[inline(always)]
pub(super) fn report(flow: &Flow, stream: &Stream, event: &Event) {
    let (trip, usage) = (&stream.round_trip, &stream.usage);
    // A header states the time between two packets if that is longer than the round trip.
    let span = if flow.has_scales() { trip.present() } else { trip.base() };
    let flight = span.bytes_at(usage.rate(event.now).into());
    // A stream that has only just begun may have its base from the very queue that is looked for.
    if !(usage.has_joined() || stream.has_header() && usage.is_running())
        || flight < MIN_FLIGHT_BYTES
    {
        return;
    }
    let both = trip.wait(event.way);
    let wait = match flow.one_way.wait(both) {
        Some(inwards) if event.way == Way::In => both.at_most(inwards),
        Some(inwards) => both.saturating_sub(inwards),
        None => both,
    };
    event.counters.waits.add(wait, event.packet.size());
}
