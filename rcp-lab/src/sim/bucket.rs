//! A queue behind a token bucket, as tbf has it: what finds tokens leaves at once.

use super::link::Line;

pub struct Bucket {
    /// How far the link may be ahead of its rate.
    pub bytes: f64,
    buffer_bytes: u64,
    /// When each waiting packet leaves, and the bytes that were accepted before it.
    waiting: Line<u64>,
    accepted_bytes: u64,
}

impl Bucket {
    pub fn new(bytes: u64, buffer_bytes: u64) -> Self {
        Self { bytes: bytes as f64, buffer_bytes, waiting: Line::new(), accepted_bytes: 0 }
    }

    /// A packet counts whole until it leaves.
    pub fn backlog_bytes(&self, now: u64) -> u64 {
        let first = self.waiting.partition_point(|&(leaves, _)| leaves <= now);
        self.waiting.get(first).map_or(0, |(_, before)| self.accepted_bytes - before)
    }

    /// Takes in a packet that `leaves` then, and says whether it had room.
    pub fn admit(&mut self, bytes: u32, now: u64, leaves: u64) -> bool {
        while self.waiting.pop_front_if(|(leaves, _)| *leaves <= now).is_some() {}
        let has_room = self.backlog_bytes(now) + u64::from(bytes) <= self.buffer_bytes;
        if has_room {
            self.waiting.push_back((leaves, self.accepted_bytes));
            self.accepted_bytes += u64::from(bytes);
        }
        has_room
    }
}
