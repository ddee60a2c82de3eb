//! The right edge of a stream's window: the furthest that its sender may have been given.
//!
//! An edge that moves left can hang a connection for good. Linux then numbers its acknowledgements at that edge,
//! and once both ends do, each discards the other's as old. So an edge that is in doubt counts as lying beyond
//! any window. The receiver's own window then passes once, and the edge is known again.

use super::{
    Bounded,
    units::{Bytes, Seq, Shared},
};

/// The widest window that TCP has.
pub(super) const MAX_WINDOW: Bytes = Bytes(1 << 30);
/// An edge in doubt lies this far ahead, which is still "after" among sequence numbers.
const IN_DOUBT: Bytes = Bytes(MAX_WINDOW.0 + MAX_WINDOW.0 / 2);
/// A doubt may be of a later acknowledgement, which has passed on another CPU. That is at most a packet ahead.
const MAX_LEAD: Bytes = Bytes(1 << 16);

#[derive(Debug, Default)]
#[repr(transparent)]
pub(super) struct Edge(Shared<Seq>);

/// An acknowledgement, and the unit of its window field.
#[derive(Clone, Copy)]
pub(super) struct Ack {
    pub number: Seq,
    pub scale: u32,
}

impl Ack {
    /// The bytes from here to an edge.
    #[inline(always)]
    pub fn room_to(self, edge: Seq) -> Bytes {
        edge.lead_over(self.number).positive()
    }

    /// The least window field that holds so many bytes.
    #[inline(always)]
    pub fn units_for(self, bytes: Bytes) -> u32 {
        (bytes.0 + (1 << self.scale) - 1) >> self.scale
    }

    /// The bytes that a window field holds.
    #[inline(always)]
    pub fn bytes_of(self, field: u32) -> Bytes {
        Bytes(field << self.scale)
    }

    #[inline(always)]
    pub fn edge_of(self, field: u32) -> Seq {
        self.number + self.bytes_of(field)
    }
}

impl Edge {
    #[inline(always)]
    pub fn get(&self) -> Seq {
        self.0.get()
    }

    #[inline(always)]
    pub fn open(&self, first: Seq) {
        self.0.set(first);
    }

    /// Takes note that the sender, which is near this sequence number, may have any window.
    #[inline(always)]
    pub fn forget(&self, near: Seq) {
        self.0.set(near + IN_DOUBT);
    }

    /// Whether data with this `end` is known to lie in the window.
    #[inline(always)]
    pub fn admits(&self, end: Seq) -> bool {
        // A probe of a closed window lies one byte beyond it.
        (self.get() + Bytes::ONE).beyond(end) <= MAX_WINDOW
    }

    /// Moves from where it was `seen` to that of a window `field`. Returns the field to give, which is more, up to
    /// the receiver's `own`, if another CPU has just given more.
    #[inline(always)]
    pub fn give(&self, seen: Seq, ack: Ack, [field, own]: [u32; 2]) -> u32 {
        let is_in_doubt = ack.room_to(seen) > MAX_WINDOW;
        let edge = ack.edge_of(field) + if is_in_doubt { MAX_LEAD } else { Bytes::ZERO };
        let moves = edge.is_after(seen) || is_in_doubt;
        if !moves || self.0.replace(seen, edge) {
            return field;
        }
        let seen = self.get();
        let field = field.at_least(ack.units_for(ack.room_to(seen))).at_most(own);
        if ack.edge_of(field).is_after(seen) && !self.0.replace(seen, ack.edge_of(field)) {
            self.forget(ack.number);
        }
        field
    }
}
