//! A stream's round trip, as a router in the middle of it can time that.
//!
//! It is two halves. The receiver's is from data to its acknowledgement. The sender's is from an
//! acknowledgement to the first data that shows its arrival: by echoing its timestamp or, without
//! timestamps, by lying beyond the window before it.
//!
//! The link's queue lies in one of them: the receiver's for data that leaves, and the sender's for data that
//! arrives. Each half has a *base*, which is what it would be without that queue.

use super::{
    Bounded, Event, Options, Terms, Way,
    units::{Bytes, Instant, Micros, Seq, Shared},
    untimed::{HOP_TIME, Untimed},
};
use crate::{ShortWord, Word32, scales::SETTLED_RTTS};

/// Set in a half that is from an earlier round. The next sample replaces it.
const OLD: u32 = 1 << 31;
/// A longer time is a pause, and no round trip.
const MAX_HALF: Micros = Micros(4_000_000);
/// A base takes as many rounds to double as the equation does to settle, so that one late packet opens no window far.
/// A link that adapts knows of its queue only from the bases, and a round after it has grown. So those take this many.
const ADAPTING_GROWTH_PARTS: u32 = 32;
/// An edge is remembered in units of 1,024 bytes, which wrap.
const EDGE_SHIFT: u32 = 10;

#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct RoundTrip {
    receiver: Half,
    sender: Half,
    /// The end of the receiver's last timestamp, and the edge before the acknowledgement that is being timed.
    /// Without timestamps, it is an [`Untimed`].
    memory: [ShortWord; 2],
}

/// One packet at a time is timed, until its answer passes.
#[derive(Debug, Default)]
#[repr(C)]
struct Half {
    /// The least time in this round.
    least: Word32,
    /// It is 0 before the handshake.
    base: Shared<Micros>,
    /// What the answer must reach: a sequence number, or a timestamp, which compares as one.
    awaited: Shared<Seq>,
    /// When the packet passed, if one is being timed.
    since: Shared<Instant>,
}

impl Half {
    #[inline(always)]
    fn get(&self) -> Micros {
        Micros(self.least.get() & !OLD)
    }

    #[inline(always)]
    fn start(&self, awaited: Seq, now: Instant) -> bool {
        let is_free = self.since.get() == Instant::NEVER;
        if is_free {
            self.awaited.set(awaited);
            self.since.set(now.ever());
        }
        is_free
    }

    /// The time that has passed, if this number is the answer.
    #[inline(always)]
    fn stop(&self, number: Seq, now: Instant) -> Option<Micros> {
        let since = self.since.get();
        (since != Instant::NEVER && !self.awaited.get().is_after(number)).then_some(())?;
        self.since.set(Instant::NEVER);
        Some(now.since(since).at_most(MAX_HALF))
    }

    #[inline(always)]
    fn learn(&self, time: Micros) {
        self.least.set(time.at_most(MAX_HALF).0 | OLD);
        self.base.set(time.clamp(Micros::ONE, MAX_HALF));
    }

    /// The base, which falls to any shorter time at once, follows a longer one by up to `growth`, but stays
    /// as far below as may be the link's `queue`.
    #[inline(always)]
    fn end_round(&self, growth: Micros, queue: Micros) {
        let base = self.base.get();
        let wait = self.get().saturating_sub(base);
        self.base.set(
            self.get()
                .at_most(base + wait.saturating_sub(queue).at_most(growth))
                .at_least(Micros::ONE),
        );
        self.least.set(self.least.get() | OLD);
    }

    #[inline(always)]
    fn sample(&self, time: Micros) {
        self.least.set(self.least.get().at_most(time.0));
        self.base.set(self.base.get().at_most(time.at_least(Micros::ONE)));
    }
}

impl RoundTrip {
    #[inline(always)]
    pub fn clear(&self) {
        for half in [&self.receiver, &self.sender] {
            half.least.set(OLD);
            half.since.set(Instant::NEVER);
            half.base.set(Micros::ZERO);
        }
    }

    #[inline(always)]
    pub fn base(&self) -> Micros {
        self.receiver.base.get() + self.sender.base.get()
    }

    /// How long the stream's data may have waited in the queue of the link that goes its `way`.
    #[inline(always)]
    pub fn wait(&self, way: Way) -> Micros {
        let half = if way == Way::Out { &self.receiver } else { &self.sender };
        half.get().saturating_sub(half.base.get())
    }

    #[inline(always)]
    pub fn present(&self) -> Micros {
        self.receiver.get() + self.sender.get()
    }

    #[inline(always)]
    pub fn receivers_half(&self) -> Micros {
        self.receiver.get()
    }

    /// Takes the receiver's half from the handshake.
    #[inline(always)]
    pub fn learn_receiver(&self, time: Micros) {
        self.receiver.learn(time);
    }

    /// Takes the sender's half from the handshake.
    #[inline(always)]
    pub fn learn_sender(&self, time: Micros) {
        self.sender.learn(time);
        self.remember(Untimed::new(time.at_most(MAX_HALF)));
    }

    #[inline(always)]
    fn remember(&self, untimed: Untimed) {
        self.memory.iter().zip(untimed.pack()).for_each(|(word, value)| word.set(value));
    }

    /// Takes the round trip that an RCP header states, for the half that has the link of this `way`.
    #[inline(always)]
    pub fn on_stated(&self, time: Micros, way: Way) {
        let half = if way == Way::Out { &self.receiver } else { &self.sender };
        if half.base.get() == Micros::ZERO {
            half.learn(time);
        }
        half.sample(time.at_most(MAX_HALF));
    }

    /// Takes in data, which `is_new` unless it is sent again. If it shows the arrival of an acknowledgement,
    /// returns how much of its window the sender had left by then.
    #[inline(always)]
    pub fn on_data(&self, is_new: bool, event: &Event) -> Option<Bytes> {
        let (packet, now) = (event.packet, event.now);
        if is_new {
            self.receiver.start(packet.end(), now);
        } else if self.receiver.awaited.get().is_after(packet.start()) {
            // The acknowledgement may be for either copy, or wait for this repair (Karn's rule).
            self.receiver.since.set(Instant::NEVER);
        }
        if packet.options.has(Options::TIMESTAMPS) {
            self.sender.sample(self.sender.stop(Seq(packet.options.echo), now)?);
            let units = self.memory[1].get().wrapping_sub((packet.end().0 >> EDGE_SHIFT) as u16);
            let unused = Bytes(i32::from(units.cast_signed())).positive() * (1 << EDGE_SHIFT);
            return is_new.then_some(unused);
        }
        let (time, base) = (self.sender.stop(packet.end(), now)?, self.sender.base.get());
        let mut untimed = Untimed::unpack(self.memory.each_ref().map(ShortWord::get));
        // While the link has a queue, that may be why the time is long. A pause shows nothing.
        let terms = event.terms;
        let is_clear =
            terms.is(Terms::HAS_ROOM) && (terms.most_wait.get() == 0 || terms.is(Terms::ADAPTS));
        if is_clear && time < MAX_HALF || time < base {
            self.sender.base.set(untimed.follow(time, base, self.base()).at_least(Micros::ONE));
            self.remember(untimed);
        }
        self.sender.sample(time.at_most(base * 2 + HOP_TIME));
        Some(Bytes(if untimed.has_filled(time) { 0 } else { u32::MAX }))
    }

    /// Keeps the `wait` in the stream's own queue out of the time of data with this `end`.
    #[inline(always)]
    pub fn postpone(&self, end: Seq, wait: Micros) {
        let since = self.receiver.since.get();
        if since != Instant::NEVER && self.receiver.awaited.get() == end {
            self.receiver.since.set((since + wait).ever());
        }
    }

    /// Takes in an acknowledgement of all up to `delivered`, with the window's edge before it and after.
    #[inline(always)]
    pub fn on_acknowledgement(&self, delivered: Seq, [old_edge, edge]: [Seq; 2], event: &Event) {
        let (options, now) = (&event.packet.options, event.now);
        if let Some(time) = self.receiver.stop(delivered, now) {
            self.receiver.sample(time);
        }
        if !options.has(Options::TIMESTAMPS) {
            if edge.is_after(old_edge) {
                self.sender.start(old_edge + Bytes::ONE, now);
            }
        } else if options.timestamp as u16 != self.memory[0].get() {
            // Only the first packet with a timestamp can be told by its echo.
            self.memory[0].set(options.timestamp as u16);
            if self.sender.start(Seq(options.timestamp), now) {
                self.memory[1].set((old_edge.0 >> EDGE_SHIFT) as u16);
            }
        }
    }

    /// Ends a round. If the stream `uses_window`, the base follows a round trip that has grown for other
    /// reasons than the link's queue: a new route, a radio, a distant queue.
    #[inline(always)]
    pub fn end_round(&self, uses_window: bool, event: &Event) {
        let parts =
            if event.terms.is(Terms::ADAPTS) { ADAPTING_GROWTH_PARTS } else { SETTLED_RTTS };
        let growth = if uses_window { self.base() / parts + Micros::ONE } else { Micros::ZERO };
        let growth = if event.terms.is(Terms::REBASES) { MAX_HALF } else { growth };
        let own = Micros(event.terms.most_wait.get() as u32);
        let (receiver, sender) =
            if event.way == Way::Out { (own, Micros::ZERO) } else { (Micros::ZERO, own) };
        self.receiver.end_round(growth, receiver);
        let follows = event.packet.options.has(Options::TIMESTAMPS | Options::RCP)
            || event.terms.is(Terms::REBASES);
        self.sender.end_round(if follows { growth } else { Micros::ZERO }, sender);
    }
}
