//! Which of a fixed set of timers is next.

/// A timer that is not set.
pub const NEVER: u64 = u64::MAX;

/// A tournament tree. Unlike a heap it never holds an outdated entry, and setting a timer takes no
/// branch that depends on the times. Of two equal times the lower index comes first.
pub struct Agenda {
    /// A time in the high half and its timer in the low. Node `n` is the lesser of `2n` and `2n + 1`.
    nodes: Vec<u128>,
}

impl Agenda {
    pub fn new(timers: usize) -> Self {
        Self { nodes: vec![u128::MAX; 2 * timers.next_power_of_two()] }
    }

    #[inline]
    pub fn set(&mut self, timer: usize, time: u64) {
        let mut node = self.nodes.len() / 2 + timer;
        let mut least = u128::from(time) << 64 | timer as u128;
        while node > 1 {
            self.nodes[node] = least;
            least = least.min(self.nodes[node ^ 1]);
            node /= 2;
        }
        self.nodes[1] = least;
    }

    /// The earliest time, and its timer.
    #[inline]
    pub fn first(&self) -> (u64, usize) {
        ((self.nodes[1] >> 64) as u64, self.nodes[1] as u64 as usize)
    }
}
