//! How calls and streams meet the engine.

use super::{Arriving, Engine};
use crate::sim::link::{Answer, Cargo, Returning, Travelling};

impl Engine<'_> {
    pub(super) fn schedule_inelastic(&mut self, flow: usize) {
        let timer = self.flows.len() + self.connections.len() + flow;
        self.sending.set(timer, self.inelastic[flow].deadline());
    }

    pub(super) fn send_inelastic(&mut self, index: usize, now: u64) {
        let flow = &mut self.inelastic[index];
        flow.on_sent();
        let packet = Travelling::new(Cargo::Inelastic, flow.group, index, flow.wire_bytes, now);
        self.arrive(packet, now);
        self.schedule_inelastic(index);
    }

    /// Lets the far end have a packet that `arrives` then, which may be yet to come.
    pub(super) fn deliver_inelastic(&mut self, travelling: &Travelling, arrives: u64) {
        let Travelling { group, flow, bytes, sent_ns, .. } = *travelling;
        let receiver = &mut self.inelastic[flow as usize];
        receiver.on_arrival(arrives);
        if receiver.is_call {
            let echo = Returning { answer: Answer::Echo { sent_ns }, flow, bytes };
            self.hand_over(group.into(), Arriving::Call(echo), arrives);
        }
    }
}
