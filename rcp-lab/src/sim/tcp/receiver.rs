//! The receiving end: putting segments in order, and when to acknowledge them.

use std::collections::BTreeMap;

use super::{MILLISECOND, quic, wire::Segment};
use crate::sim::agenda::NEVER;

/// How long a lone segment waits for a second one.
const DELAY: u64 = 40 * MILLISECOND;
/// So many segments are acknowledged one by one, at the start and after a pause or a hole.
const QUICK_SEGMENTS: u32 = 16;

/// Segments in a row that have arrived behind a hole.
struct Block {
    end: u64,
    bytes: u64,
}

pub struct Receiver {
    /// The first segment that has not arrived.
    pub next: u64,
    /// The payload before that.
    pub bytes: u64,
    /// When a delayed acknowledgement is due.
    pub deadline: u64,
    /// Whether an ECN mark is still to be echoed.
    pub has_mark: bool,
    /// By their first segments.
    blocks: BTreeMap<u64, Block>,
    quick: u32,
    /// Its own [`DELAY`] and [`QUICK_SEGMENTS`].
    delay: u64,
    most_quick: u32,
    last_arrival: u64,
}

impl Receiver {
    pub fn new(is_quic: bool) -> Self {
        let (delay, most_quick) =
            if is_quic { (quic::ACK_DELAY, 0) } else { (DELAY, QUICK_SEGMENTS) };
        let blocks = BTreeMap::new();
        Self {
            next: 0,
            bytes: 0,
            deadline: NEVER,
            has_mark: false,
            blocks,
            quick: most_quick,
            delay,
            most_quick,
            last_arrival: 0,
        }
    }

    /// Whether SACK leaves an acknowledgement room for RCP's option. One block does.
    pub fn has_room_for_option(&self) -> bool {
        self.blocks.len() < 2
    }

    /// Takes in data, and says whether to acknowledge it now. A gap of a `timeout` is a pause.
    pub fn receive(&mut self, segment: &Segment, timeout: u64, now: u64) -> bool {
        let is_in_order = segment.index == self.next && self.blocks.is_empty();
        if !is_in_order || now - std::mem::replace(&mut self.last_arrival, now) > timeout {
            self.quick = self.most_quick;
        }
        if is_in_order {
            self.next += 1;
            self.bytes += u64::from(segment.payload);
        } else if segment.index >= self.next {
            self.store(segment.index, segment.payload.into());
        }
        let is_due = !is_in_order || self.quick > 0 || segment.is_pushed || self.deadline != NEVER;
        self.quick = self.quick.saturating_sub(1);
        self.deadline = now + self.delay;
        is_due
    }

    fn store(&mut self, index: u64, bytes: u64) {
        let before = self.blocks.range(..=index).next_back();
        let (start, bytes) = match before {
            Some((_, block)) if block.end > index => return,
            Some((&start, block)) if block.end == index => (start, block.bytes + bytes),
            _ => (index, bytes),
        };
        let after = self.blocks.remove(&(index + 1)).unwrap_or(Block { end: index + 1, bytes: 0 });
        if start == self.next {
            (self.next, self.bytes) = (after.end, self.bytes + bytes + after.bytes);
        } else {
            self.blocks.insert(start, Block { end: after.end, bytes: bytes + after.bytes });
        }
    }
}
