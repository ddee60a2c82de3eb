//! How connections of TCP and QUIC meet the engine.

use std::{mem, time::Duration};

use super::{Engine, Held, Leaving};
use crate::{
    Scenario,
    sim::{
        link::{Answer, Cargo, Returning, Travelling},
        steering::Passage,
        tcp::{Segment, TcpFlow},
    },
};

/// The connections of a scenario, each with its group.
pub(super) fn all(scenario: &Scenario, interval: Duration) -> Vec<(usize, TcpFlow<'_>)> {
    let mut seeds = fastrand::Rng::with_seed(scenario.sim.seed.unwrap_or(1));
    let groups = scenario.flows.iter().enumerate().filter(|(_, group)| scenario.models_tcp(group));
    let members =
        groups.flat_map(|(index, group)| (0..group.count).map(move |n| (index, group, n)));
    members
        .map(|(index, group, n)| (index, TcpFlow::new(scenario, group, n, interval, seeds.u64(..))))
        .collect()
}

impl Engine<'_> {
    pub(super) fn wake(&mut self, connection: usize, now: u64) {
        self.connections[connection].1.on_timer(now, &mut self.outbox);
        self.post(connection, now);
    }

    #[inline]
    pub(super) fn schedule_connection(&mut self, connection: usize, now: u64) {
        let deadline = self.connections[connection].1.deadline();
        self.sending.set(self.flows.len() + connection, deadline.max(now));
    }

    /// Puts what a connection has sent on its way, and sets its timer.
    pub(super) fn post(&mut self, connection: usize, now: u64) {
        self.schedule_connection(connection, now);
        if self.outbox.packets.is_empty() && self.outbox.replies.is_empty() {
            return;
        }
        let (index, flow) = &self.connections[connection];
        let (index, generation, mut outbox) =
            (*index, flow.generation, mem::take(&mut self.outbox));
        for segment in &mut outbox.segments {
            (segment.generation, segment.timestamp) = (generation, (now / 1_000_000) as u32);
        }
        let mut rest = &outbox.segments[..];
        for segments in outbox.packets.drain(..) {
            let packet;
            (packet, rest) = rest.split_at(segments as usize);
            if self.scenario.flows[index].in_tunnel {
                // Its device has no offload.
                packet.chunks(1).for_each(|packet| self.send_packet(connection, packet, now));
            } else {
                self.send_packet(connection, packet, now);
            }
        }
        outbox.segments.clear();
        for mut reply in outbox.replies.drain(..) {
            reply.generation = generation;
            let (flow, bytes) = (connection as u32, reply.wire_bytes(self.groups[index].framing));
            self.send_back(index, Returning { answer: Answer::Reply(reply), flow, bytes }, now);
        }
        self.outbox = outbox;
    }

    #[inline]
    fn send_packet(&mut self, connection: usize, segments: &[Segment], now: u64) {
        let first_link = self.scenario.flows[self.connections[connection].0].route[0];
        match self.lans.ahead_of(first_link, now) {
            Some(until) => self.hold(Held::Offloaded(connection, segments.into()), until),
            None => self.enter_offloaded(connection, segments, now),
        }
    }

    /// The first link stamps an offloaded packet as one, and its queue cuts it into segments.
    pub(super) fn enter_offloaded(&mut self, connection: usize, segments: &[Segment], now: u64) {
        let group = self.connections[connection].0;
        let (index, framing) = (self.scenario.flows[group].route[0], self.groups[group].framing);
        let bytes = segments.iter().map(|segment| segment.wire_bytes(framing)).sum();
        let first = segments[0].ending_as(&segments[segments.len() - 1]);
        let mut packet = Travelling::new(Cargo::Segment(first), group, connection, bytes, now);
        let link = &mut self.links[index];
        let count = segments.len() as u32;
        let passage = if link.stamps_after_queue {
            Some(Passage::FREE)
        } else {
            link.stamp(&mut packet, count, now)
        };
        let Some(passage) = passage else { return };
        let header = packet.cargo.header().copied();
        for mut segment in segments.iter().copied() {
            segment.header = header;
            let (cargo, bytes) = (Cargo::Segment(segment), segment.wire_bytes(framing));
            self.pass_on(index, Leaving::Data(Travelling { cargo, bytes, ..packet }), passage, now);
        }
    }
}
