//! A simulated call or stream: packets at fixed gaps, whatever becomes of them.

use std::time::Duration;

use super::{agenda::NEVER, flow::nanos, record::Record};
use crate::{
    FlowGroup, Scenario,
    scenario::Udp,
    trace::{Datagrams, FlowTrace},
};

pub struct Inelastic {
    pub group: usize,
    pub wire_bytes: u32,
    /// Whether the far end sends each packet back.
    pub is_call: bool,
    payload_bytes: u64,
    start: u64,
    stop: u64,
    gap: u64,
    datagrams: Datagrams,
    record: Record,
}

impl Inelastic {
    /// Those of a scenario, group by group.
    pub fn all(scenario: &Scenario, interval: Duration) -> Vec<Self> {
        let ip = scenario.ip;
        let one = |index, group: &FlowGroup, gap, n| Self {
            group: index,
            wire_bytes: group.wire_bytes(ip),
            is_call: matches!(group.udp, Some(Udp::Call { .. })),
            payload_bytes: group.payload_bytes(ip).into(),
            start: nanos(group.member(n).0),
            stop: nanos(group.stop),
            gap: nanos(gap),
            datagrams: Datagrams::default(),
            record: Record::new(group, ip, interval),
        };
        let mut all = Vec::new();
        for (index, group) in scenario.flows.iter().enumerate() {
            if let Some(gap) = group.gap(ip) {
                all.extend((0..group.count).map(|n| one(index, group, gap, n)));
            }
        }
        all
    }

    /// When its next packet is due.
    pub fn deadline(&self) -> u64 {
        let due = self.start + self.datagrams.sent * self.gap;
        if due < self.stop { due } else { NEVER }
    }

    pub fn on_sent(&mut self) {
        self.datagrams.sent += 1;
    }

    /// A packet `arrives` at the far end, which may be yet to come.
    pub fn on_arrival(&mut self, arrives: u64) {
        let before = self.datagrams.arrived * self.payload_bytes;
        self.record.note_progress(before, arrives.min(self.stop));
        self.datagrams.arrived += 1;
    }

    pub fn on_echo(&mut self, sent: u64, now: u64) {
        self.datagrams.echoes.push((Duration::from_nanos(sent), Duration::from_nanos(now - sent)));
    }

    pub fn finish(self) -> FlowTrace {
        let mut trace = self.record.finish(self.datagrams.arrived * self.payload_bytes, self.stop);
        trace.datagrams = self.datagrams;
        trace
    }
}
