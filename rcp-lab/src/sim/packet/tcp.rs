//! How TCP connections meet the engine.

use std::{mem, time::Duration};

use super::{Arriving, Engine, REPLIES, SEGMENTS, put, take};
use crate::{
    Scenario,
    sim::{
        link::{Cargo, Travelling},
        tcp::{Segment, TcpFlow},
    },
};

/// The connections of a scenario, each with its group.
pub(super) fn all(scenario: &Scenario, interval: Duration) -> Vec<(usize, TcpFlow)> {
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

    pub(super) fn receive_segment(&mut self, group: usize, now: u64) {
        let (timer, line) = (self.timer_of(group, SEGMENTS), &mut self.groups[group].segments);
        if let Some(Arriving { connection, segment, is_marked }) =
            take(line, &mut self.network, timer)
        {
            let flow = &mut self.connections[connection as usize].1;
            flow.on_segment(now, &segment, is_marked, &mut self.outbox);
            self.post(connection as usize, now);
        }
    }

    pub(super) fn receive_reply(&mut self, group: usize, now: u64) {
        let (timer, line) = (self.timer_of(group, REPLIES), &mut self.groups[group].replies);
        if let Some((connection, reply)) = take(line, &mut self.network, timer) {
            self.connections[connection as usize].1.on_reply(now, &reply, &mut self.outbox);
            self.post(connection as usize, now);
        }
    }

    /// Puts what a connection has sent on its way, and sets its timer.
    pub(super) fn post(&mut self, connection: usize, now: u64) {
        let (index, flow) = &self.connections[connection];
        self.sending.set(self.flows.len() + connection, flow.deadline().max(now));
        let (index, mut outbox) = (*index, mem::take(&mut self.outbox));
        let mut rest = &outbox.segments[..];
        for segments in outbox.packets.drain(..) {
            let packet;
            (packet, rest) = rest.split_at(segments as usize);
            self.send_packet(connection, packet, now);
        }
        outbox.segments.clear();
        let (timer, group) = (self.timer_of(index, REPLIES), &mut self.groups[index]);
        for reply in outbox.replies.drain(..) {
            let back = group.back_at(now, self.scenario.flows[index].jitter, &mut self.random);
            group.last_back = back;
            put(&mut group.replies, &mut self.network, timer, back, (connection as u32, reply));
        }
        self.outbox = outbox;
    }

    /// The first link stamps an offloaded packet as one, and its queue cuts it into segments.
    fn send_packet(&mut self, connection: usize, segments: &[Segment], now: u64) {
        let (group, ip) = (self.connections[connection].0, self.scenario.ip);
        let index = self.scenario.flows[group].route[0];
        let bytes = segments.iter().map(|segment| segment.wire_bytes(ip)).sum();
        let mut packet =
            Travelling::new(Cargo::Segment(segments[0]), group, connection, bytes, now);
        if !self.links[index].stamps_after_queue {
            self.links[index].stamp(&mut packet, segments.len() as u32, now);
        }
        let header = packet.cargo.header().copied();
        for mut segment in segments.iter().copied() {
            segment.header = header;
            let (cargo, bytes) = (Cargo::Segment(segment), segment.wire_bytes(ip));
            self.enqueue(index, Travelling { cargo, bytes, ..packet }, now);
        }
    }
}
