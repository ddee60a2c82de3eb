//! A simulated flow of datagrams: its source, its receiver and its record.

use std::time::Duration;

use rcp_common::{Message, carrier::FRAMING_LEN};
use rcp_laws::{Feedback, Packet, Rate, Sender, SenderConfig, laws::Reception};

use super::{agenda::NEVER, source::Source};
use crate::{FlowGroup, Scenario, trace::FlowTrace};

/// The TTL that packets leave with. A route has fewer links.
pub const TTL: u8 = 255;
/// A request over IPv4.
const REQUEST_BYTES: u32 = (FRAMING_LEN + 28 + Message::LEN) as u32;
/// The packets of a flow without a size.
const ENDLESS: u64 = u64::MAX / 2;

pub struct Flow {
    pub group: usize,
    pub reception: Reception,
    source: Source,
    wire_bytes: u32,
    start_ns: u64,
    stop_ns: u64,
    /// Data packets still to send, and still to arrive. A lost one is sent again.
    to_send: u64,
    to_arrive: u64,
    received: u64,
    answered: Option<FirstAnswer>,
    first_round_packets: u64,
    trace: FlowTrace,
    delivered_bytes: u64,
    /// The time between two points of the trace.
    interval_ns: u64,
    next_point_ns: u64,
}

/// When a flow was first answered, and its round trip then.
#[derive(Clone, Copy)]
struct FirstAnswer {
    at: u64,
    rtt: u64,
}

pub fn nanos(time: Duration) -> u64 {
    time.as_secs() * 1_000_000_000 + u64::from(time.subsec_nanos())
}

impl Flow {
    /// The flows of a scenario, group by group.
    pub fn all(scenario: &Scenario, interval: Duration) -> Vec<Self> {
        let mut seeds = fastrand::Rng::with_seed(scenario.sim.seed.unwrap_or(1));
        let fair = scenario.predict(Duration::ZERO);
        let members = scenario
            .flows
            .iter()
            .enumerate()
            .filter(|(_, group)| !scenario.models_tcp(group) && !group.is_inelastic())
            .flat_map(|(index, group)| (0..group.count).map(move |n| (index, group, n)));
        let flow = |(index, group, n): (usize, &FlowGroup, u32)| {
            let wire_bytes = group.packet_bytes + FRAMING_LEN as u32;
            let config = SenderConfig {
                weight: group.weight,
                wire_bytes,
                ttl: TTL,
                pacing: group.pacing,
                seed: seeds.u64(..),
            };
            let (start, size) = group.member(n);
            let running =
                scenario.sim.warm_start.zip(fair[index]).map(|(share, rate)| rate * share);
            let payload = f64::from(wire_bytes) * group.payload_share(scenario.ip);
            let packets = size.map_or(ENDLESS, |size| (size as f64 / payload).ceil() as u64);
            Self {
                group: index,
                reception: Reception::default(),
                source: if scenario.sim.is_per_event() {
                    Source::obedient(config, group.rtt, start, running)
                } else {
                    Source::Real(Sender::new(config, start).under(&scenario.links[0].settings))
                },
                wire_bytes,
                start_ns: nanos(start),
                stop_ns: nanos(group.stop),
                to_send: packets,
                to_arrive: packets,
                received: 0,
                answered: None,
                first_round_packets: 0,
                trace: FlowTrace::default(),
                delivered_bytes: 0,
                interval_ns: nanos(interval),
                // Of a workload's many flows only the completion times are kept.
                next_point_ns: if group.arrivals.is_some() { NEVER } else { nanos(group.start) },
            }
        };
        members.map(flow).collect()
    }

    #[inline]
    pub fn deadline(&self, now: u64) -> u64 {
        let deadline = nanos(self.source.deadline()).max(now);
        if deadline < self.stop_ns && self.to_send > 0 { deadline } else { NEVER }
    }

    /// The packet that is due, and its wire bytes.
    #[inline]
    pub fn send(&mut self, now: u64) -> Option<(Packet, u32)> {
        let backlog = if self.to_send > ENDLESS / 2 { u64::MAX } else { self.to_send };
        let packet = self.source.next_packet(Duration::from_nanos(now), backlog)?;
        if !packet.has_data {
            return Some((packet, REQUEST_BYTES));
        }
        self.to_send -= 1;
        if let (Some(FirstAnswer { at, rtt }), None) = (self.answered, self.trace.first_rtt_bps) {
            if now < at + rtt {
                self.first_round_packets += 1;
            } else {
                let bytes = self.first_round_packets * u64::from(self.wire_bytes);
                self.trace.first_rtt_bps =
                    Some(Rate::of(bytes, Duration::from_nanos(now - at)).bps().round());
            }
        }
        Some((packet, self.wire_bytes))
    }

    pub fn on_loss(&mut self, packet: &Packet) {
        self.to_send += u64::from(packet.has_data);
    }

    /// Counts a packet at the receiver, whose answer would be back at `back_ns`. Returns how many of
    /// the flow's packets have arrived.
    #[inline]
    pub fn deliver(&mut self, packet: &Packet, bytes: u32, sent_ns: u64, back_ns: u64) -> u64 {
        self.record_until(sent_ns);
        self.delivered_bytes += u64::from(bytes);
        self.to_arrive -= u64::from(packet.has_data);
        if self.to_arrive == 0 && back_ns <= self.stop_ns {
            self.trace.completion_s.get_or_insert((back_ns - self.start_ns) as f64 / 1e9);
        }
        self.received += 1;
        self.received
    }

    #[inline]
    fn record_until(&mut self, time: u64) {
        while self.next_point_ns <= time {
            self.trace.delivered_wire_bytes.push(self.delivered_bytes);
            self.next_point_ns += self.interval_ns;
        }
    }

    #[inline]
    pub fn on_feedback(&mut self, now: u64, feedback: &Feedback) {
        self.answered
            .get_or_insert_with(|| FirstAnswer { at: now, rtt: now - nanos(feedback.sent) });
        self.source.on_feedback(Duration::from_nanos(now), feedback);
    }

    pub fn finish(mut self) -> FlowTrace {
        self.record_until(self.stop_ns + self.interval_ns / 2);
        self.trace.answered_after_s =
            self.answered.map(|first| first.at.saturating_sub(self.start_ns) as f64 / 1e9);
        self.trace
    }
}
