//! How UDP flows meet the engine.

use std::time::Duration;

use rcp_common::Header;
use rcp_laws::{Feedback, Packet};

use super::{ANSWERS, Engine, put, take};
use crate::sim::{
    flow::TTL,
    link::{Cargo, Travelling},
};

impl Engine<'_> {
    #[inline]
    pub(super) fn reschedule(&mut self, flow: usize, now: u64) {
        self.sending.set(flow, self.flows[flow].deadline(now));
    }

    pub(super) fn send(&mut self, flow: usize, now: u64) {
        if let Some((packet, bytes)) = self.flows[flow].send(now) {
            let group = self.flows[flow].group;
            self.arrive(Travelling::new(Cargo::Datagram(packet), group, flow, bytes, now), now);
        }
        self.reschedule(flow, now);
    }

    /// Lets the receiver count and answer a packet that `arrives` then, which may be yet to come.
    #[inline]
    pub(super) fn deliver(&mut self, packet: &Packet, travelling: &Travelling, arrives: u64) {
        let Travelling { bytes, sent_ns, marked, .. } = *travelling;
        let flow = &mut self.flows[travelling.flow as usize];
        let (index, group) = (flow.group, &self.scenario.flows[flow.group]);
        let back = self.groups[index].back_at(arrives, group.jitter, &mut self.random);
        let received = flow.deliver(packet, bytes, sent_ns, back);
        let (echo, report) = flow.reception.receive(
            &packet.header,
            marked,
            Duration::from_nanos(arrives),
            &mut self.neighbours,
        );
        if packet.poll {
            let arrival_ttl = TTL - group.route.len() as u8;
            let feedback = Feedback {
                header: Header { echo, ..packet.header.reply(Some(arrival_ttl), TTL) },
                sequence: packet.sequence,
                sent: Duration::from_nanos(sent_ns),
                received,
                report,
            };
            let (timer, group) = (self.timer_of(index, ANSWERS), &mut self.groups[index]);
            group.last_back = back;
            put(&mut group.answers, &mut self.network, timer, back, (travelling.flow, feedback));
        }
    }

    pub(super) fn answer(&mut self, group: usize, now: u64) {
        let (timer, line) = (self.timer_of(group, ANSWERS), &mut self.groups[group].answers);
        if let Some((flow, feedback)) = take(line, &mut self.network, timer) {
            self.flows[flow as usize].on_feedback(now, &feedback);
            self.reschedule(flow as usize, now);
        }
    }
}
