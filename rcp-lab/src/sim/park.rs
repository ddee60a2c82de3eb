//! Park's (1993) link, whose service rate falls past an optimal load.

/// The share of its rate that it keeps at twice the optimal load, and beyond.
const FLOOR: f64 = 0.1;

pub struct Park {
    optimal_bytes: u64,
    buffer_bytes: u64,
    load_bytes: u64,
}

impl Park {
    pub fn new(optimal_bytes: u64, buffer_bytes: u64) -> Self {
        Self { optimal_bytes, buffer_bytes, load_bytes: 0 }
    }

    pub fn backlog_bytes(&self) -> f64 {
        self.load_bytes as f64
    }

    /// Takes a packet in, if it has room.
    pub fn admit(&mut self, bytes: u32) -> bool {
        let has_room = self.load_bytes + u64::from(bytes) <= self.buffer_bytes;
        self.load_bytes += if has_room { bytes.into() } else { 0 };
        has_room
    }

    pub fn release(&mut self, bytes: u32) {
        self.load_bytes -= u64::from(bytes);
    }

    /// How many times as long as at its best it takes over a packet now.
    pub fn slowness(&self) -> f64 {
        let excess = (self.load_bytes as f64 / self.optimal_bytes as f64 - 1.0).clamp(0.0, 1.0);
        1.0 / (1.0 - (1.0 - FLOOR) * excess)
    }
}
