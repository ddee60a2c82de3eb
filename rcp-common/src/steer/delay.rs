//! What a connection waits beyond the least that its round trip has ever been, for people to see.
//!
//! Windows go by a base that follows a lasting wait, and so cannot show one. Packets do nothing for this but leave the
//! handshake's times. The router reads the rest from the table.

use super::{
    Flow, Way,
    units::{Instant, Micros},
    waits::MIN_FLIGHT_BYTES,
};

/// A floor is kept in 16 bits, in units of 64 microseconds.
const FLOOR_SHIFT: u32 = 6;

/// The halves of a round trip, in microseconds: beyond the interface, and on the router's side.
pub type Halves = [u32; 2];

#[inline(always)]
pub(super) fn pack([Micros(outer), Micros(inner)]: [Micros; 2]) -> u32 {
    outer >> FLOOR_SHIFT | inner >> FLOOR_SHIFT << u16::BITS
}

impl Flow {
    /// The present round trip of the data that goes this way, if that is an open connection's and says something of
    /// queues. A thin stream is timed by its ends' own pauses, but the sender of a download that fills its window has none.
    #[doc(hidden)]
    pub fn timed_halves(&self, way: Way, now_ns: u64) -> Option<Halves> {
        let (stream, trip) = (self.stream(way), &self.stream(way).round_trip);
        let flight = trip.present().bytes_at(stream.rate(now_ns));
        let has_senders_half = self.handshake.has_timestamps() || stream.fills_window();
        let is_timed = self.handshake.is_lasting()
            && stream.usage.is_running()
            && stream.usage.is_active(Instant::of_nanos(now_ns))
            && (flight >= MIN_FLIGHT_BYTES || way == Way::In && stream.fills_window())
            && (has_senders_half || way == Way::Out);
        // A packet may change either half meanwhile.
        let receiver = trip.receivers_half().0;
        let sender = trip.present().0.saturating_sub(receiver);
        let inner = if has_senders_half { sender } else { self.floors()[1] };
        is_timed.then_some(if way == Way::Out { [receiver, inner] } else { [sender, receiver] })
    }

    fn floors(&self) -> Halves {
        let packed = self.handshake.floors().get();
        [packed & u32::from(u16::MAX), packed >> u16::BITS].map(|units| units << FLOOR_SHIFT)
    }

    /// Takes in that an open connection's round trip can be as short as this. Returns the least that is known.
    #[doc(hidden)]
    pub fn lower_floors(&self, halves: Halves) -> Halves {
        let old = self.floors();
        let new = [0, 1].map(|at| old[at].min(halves[at]));
        if new != old {
            // Another flow may have taken the place.
            self.handshake.floors().replace(pack(old.map(Micros)), pack(new.map(Micros)));
        }
        new
    }
}
