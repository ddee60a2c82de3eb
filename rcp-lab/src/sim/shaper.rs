//! The queue that `shape` puts on what leaves: `fq` under a `tbf`.

use std::collections::{BTreeMap, VecDeque, btree_map::Entry};

use rcp_laws::Rate;

/// A flow's turn lasts for this many bytes.
const QUANTUM: i64 = 1514;

/// Which queue a packet takes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FlowId {
    Own {
        group: usize,
        flow: u32,
        is_answer: bool,
    },
    Tunnel,
    /// One for the packet of this time.
    Single(u64),
}

/// Flows take turns, and one that has had no queue goes first.
pub struct Shaper<T> {
    ns_per_byte: f64,
    flows: BTreeMap<FlowId, Flow<T>>,
    new: VecDeque<FlowId>,
    old: VecDeque<FlowId>,
    /// Whether a packet is on its way out.
    pub is_busy: bool,
}

struct Flow<T> {
    credit: i64,
    packets: VecDeque<(u32, T)>,
}

impl<T> Shaper<T> {
    pub fn new(rate: Rate) -> Self {
        let (flows, new, old) = Default::default();
        Self { ns_per_byte: 8e9 / rate.bps(), flows, new, old, is_busy: false }
    }

    pub fn push(&mut self, id: FlowId, bytes: u32, packet: T) {
        let flow = self.flows.entry(id).or_insert_with(|| {
            self.new.push_back(id);
            Flow { credit: QUANTUM, packets: VecDeque::new() }
        });
        flow.packets.push_back((bytes, packet));
    }

    /// The next packet, and the nanoseconds that it takes.
    pub fn pop(&mut self) -> Option<(T, u64)> {
        loop {
            let is_new = !self.new.is_empty();
            let turns = if is_new { &mut self.new } else { &mut self.old };
            let id = turns.pop_front()?;
            let Entry::Occupied(mut entry) = self.flows.entry(id) else { continue };
            let flow = entry.get_mut();
            if flow.credit <= 0 {
                flow.credit += QUANTUM;
                self.old.push_back(id);
            } else if let Some((bytes, packet)) = flow.packets.pop_front() {
                flow.credit -= i64::from(bytes);
                turns.push_front(id);
                return Some((packet, (f64::from(bytes) * self.ns_per_byte) as u64));
            } else if is_new && !self.old.is_empty() {
                // Or a flow could be new for each packet, and starve the others.
                self.old.push_back(id);
            } else {
                entry.remove();
            }
        }
    }
}
