//! What a receiver remembers of its flows, and what it answers.

use std::{collections::HashMap, net::SocketAddr, time::Duration};

use rcp_common::{Flags, Header, Message, MessageKind};
use rcp_laws::laws::{Neighbours, Reception};

/// Flows past this many get no answer until others end.
const MAX_FLOWS: usize = 65_536;
const FORGET_AFTER: Duration = Duration::from_secs(60);
const SWEEP_EVERY: Duration = Duration::from_secs(5);

#[derive(Default)]
struct Received {
    packets: u64,
    bytes: u64,
    last: Duration,
    reception: Reception,
}

/// The receiver's flows.
#[derive(Default)]
pub struct Inbox {
    flows: HashMap<(SocketAddr, u32), Received>,
    next_sweep: Duration,
    neighbours: Neighbours,
}

/// A datagram as it arrived.
pub struct Arrival<'a> {
    /// Its sender.
    pub from: SocketAddr,
    /// Its UDP payload.
    pub payload: &'a [u8],
    /// Its TTL or hop limit.
    pub ttl: Option<u8>,
    /// Whether it has an ECN mark.
    pub marked: bool,
}

impl Inbox {
    /// Counts a datagram, and returns its answer if it asks for one. An answer is as long as the
    /// shortest datagram that gets one, so a forged source gains nobody any traffic.
    pub fn receive(&mut self, arrival: &Arrival<'_>, ttl: u8, now: Duration) -> Option<Message> {
        let message = Message::from_bytes(arrival.payload)?;
        if message.kind == MessageKind::Feedback {
            return None;
        }
        if now >= self.next_sweep {
            self.flows.retain(|_, flow| now < flow.last + FORGET_AFTER);
            self.next_sweep = now + SWEEP_EVERY;
        }
        let key = (arrival.from, message.flow);
        if self.flows.len() >= MAX_FLOWS && !self.flows.contains_key(&key) {
            return None;
        }
        let flow = self.flows.entry(key).or_default();
        flow.packets += 1;
        flow.bytes += arrival.payload.len() as u64;
        flow.last = now;
        let (echo, report) =
            flow.reception.receive(&message.header, arrival.marked, now, &mut self.neighbours);
        let answer = Message {
            header: Header { echo, ..message.header.reply(arrival.ttl, ttl) },
            report,
            kind: MessageKind::Feedback,
            received_packets: flow.packets,
            received_bytes: flow.bytes,
            ..message
        };
        if message.header.flags.has(Flags::RELEASE) {
            self.flows.remove(&key);
        }
        (message.kind == MessageKind::Poll).then_some(answer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deliver(inbox: &mut Inbox, kind: MessageKind, flow: u32, seconds: u64) -> Option<Message> {
        let message = Message {
            header: Header::new(64),
            kind,
            report: 0,
            flow,
            sequence: 0,
            sent_ns: 0,
            received_packets: 0,
            received_bytes: 0,
        };
        let from = "192.0.2.1:9".parse().unwrap();
        let arrival = Arrival { from, payload: &message.to_bytes(), ttl: Some(64), marked: false };
        inbox.receive(&arrival, 64, Duration::from_secs(seconds))
    }

    #[test]
    fn all_data_is_counted_and_only_polls_are_answered() {
        let mut inbox = Inbox::default();
        assert_eq!(deliver(&mut inbox, MessageKind::Data, 1, 0), None);
        assert_eq!(deliver(&mut inbox, MessageKind::Feedback, 1, 0), None);
        let answer = deliver(&mut inbox, MessageKind::Poll, 1, 0).unwrap();
        assert_eq!((answer.received_packets, answer.received_bytes), (2, 112));
    }

    #[test]
    fn a_full_table_keeps_its_flows_and_makes_room_as_they_fall_silent() {
        let mut inbox = Inbox::default();
        for flow in 0..MAX_FLOWS as u32 {
            deliver(&mut inbox, MessageKind::Data, flow, 0);
        }
        assert_eq!(deliver(&mut inbox, MessageKind::Poll, u32::MAX, 30), None);
        assert!(deliver(&mut inbox, MessageKind::Poll, 7, 30).is_some());
        assert!(deliver(&mut inbox, MessageKind::Poll, u32::MAX, 61).is_some());
        assert_eq!(inbox.flows.len(), 2);
    }
}
