//! Made-up flows that keep to TCP's rules, so that steering and conntrack both follow them.

use std::net::Ipv4Addr;

use anyhow::Result;
use etherparse::{PacketBuilder, TcpHeader};
use rcp_common::{Flags, Header, carrier, steer::Way};

use crate::{
    RECEIVER, SENDER,
    bench::{isp::Isp, packets::header, wiring::ROUTER},
    frames,
    generator::BATCH,
};

const SERVER_PORT: u16 = 443;
pub const FIRST_PORT: u16 = 1024;
/// It is small, so that a batch of one flow's segments fits into any window.
const PAYLOAD: [u8; 16] = [0; 16];
/// A segment size of 1460, SACK, and a window scale of 10. Any share's window is below the hosts' own.
const OFFER: [u8; 12] = [2, 4, 5, 180, 1, 1, 4, 2, 1, 3, 3, 10];
/// A prime. Flows take their turns this far apart, and so not in the order in which a table has made them.
const STRIDE: u64 = 7919;

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    /// Downloads, with an acknowledgement for each segment. Windows hold them.
    Tcp,
    /// Datagrams both ways. The meter holds them.
    Udp,
}

/// Frames that cross the router's outer interface the same way.
pub struct Batch {
    pub way: Way,
    pub frames: Vec<Vec<u8>>,
}

/// One core's flows, between the chain's sender as the client and its receiver as the server.
pub struct Traffic {
    protocol: Protocol,
    flows: u16,
    first_port: u16,
    /// One packet in so many is followed by a request of a host with RCP.
    request_every: Option<u64>,
    turns: u64,
    /// The flows go round so many of an ISP's addresses. Without any they have the client's.
    subscribers: u32,
    payload: &'static [u8],
    client: Ipv4Addr,
    server: Ipv4Addr,
}

impl Traffic {
    pub fn new(
        protocol: Protocol,
        flows: u16,
        core: u16,
        request_every: Option<u64>,
    ) -> Result<Self> {
        let (first_port, client, server) =
            (FIRST_PORT + core * flows, SENDER[0].parse()?, RECEIVER[0].parse()?);
        Ok(Self {
            protocol,
            flows,
            first_port,
            request_every,
            turns: 0,
            subscribers: 0,
            payload: &PAYLOAD,
            client,
            server,
        })
    }

    /// The same flows, of the first so many subscribers.
    pub fn of_subscribers(self, subscribers: u32) -> Self {
        Self { subscribers, ..self }
    }

    pub fn in_full_frames(self) -> Self {
        Self { payload: &[0; 1448], ..self }
    }

    /// How many turns there have been.
    pub fn turns(&self) -> u64 {
        self.turns
    }

    /// What opens every flow.
    pub fn handshakes(&self) -> Result<Vec<Batch>> {
        let flows = if self.protocol == Protocol::Tcp { self.flows } else { 0 };
        let ports: Vec<_> = (0..flows).map(|flow| self.first_port + flow).collect();
        let mut batches = Vec::new();
        for ports in ports.chunks(BATCH) {
            for (way, numbers, times) in
                [(Way::Out, (0, 0), (0, 0)), (Way::In, (0, 1), (0, 0)), (Way::Out, (1, 1), (1, 0))]
            {
                let frames = ports.iter().map(|&port| self.tcp((way, port), numbers, times, &[]));
                batches.push(Batch { way, frames: frames.collect::<Result<_>>()? });
            }
        }
        Ok(batches)
    }

    /// At least so many more turns. In each, one flow has a packet from the server and then its answer.
    pub fn next(&mut self, turns: usize) -> Result<Vec<Batch>> {
        let mut batches = Vec::new();
        for _ in 0..turns.div_ceil(BATCH) {
            let turns = self.turns..self.turns + BATCH as u64;
            for way in [Way::In, Way::Out] {
                let mut frames = Vec::new();
                for turn in turns.clone() {
                    frames.push(self.packet(way, turn)?);
                    if self.request_every.is_some_and(|every| turn % every == 0) {
                        let request =
                            frames::udp_payload(&Header { flags: Flags::REQUEST, ..header() });
                        frames.push(self.udp((way, carrier::UDP_PORT), &request)?);
                    }
                }
                batches.push(Batch { way, frames });
            }
            self.turns = turns.end;
        }
        Ok(batches)
    }

    fn packet(&self, way: Way, turn: u64) -> Result<Vec<u8>> {
        let flows = u64::from(self.flows);
        let (port, pass) =
            (self.first_port + (turn * STRIDE % flows) as u16, (turn / flows) as u32);
        let start = |pass: u32| pass.wrapping_mul(self.payload.len() as u32).wrapping_add(1);
        let (next, after) = (pass.wrapping_add(1), pass.wrapping_add(2));
        match (self.protocol, way) {
            (Protocol::Udp, _) => self.udp((way, port), self.payload),
            (_, Way::In) => self.tcp((way, port), (start(pass), 1), (next, next), self.payload),
            _ => self.tcp((way, port), (1, start(next)), (after, next), &[]),
        }
    }

    /// A segment whose sequence number is 0 and that has no payload is a SYN.
    fn tcp(
        &self,
        (way, port): (Way, u16),
        (seq, ack): (u32, u32),
        (time, echo): (u32, u32),
        payload: &[u8],
    ) -> Result<Vec<u8>> {
        let ((source, destination), mut frame) = (ordered(way, port, SERVER_PORT), Vec::new());
        let mut header = TcpHeader::new(source, destination, seq, u16::MAX);
        (header.syn, header.ack, header.acknowledgment_number) =
            (seq == 0 && payload.is_empty(), ack != 0, ack);
        let offer = if header.syn { &OFFER[..] } else { &[] };
        let options =
            [&frames::TIMESTAMP_OPTION[..4], &time.to_be_bytes(), &echo.to_be_bytes(), offer];
        header.set_options_raw(&options.concat())?;
        self.ip(way, port).tcp_header(header).write(&mut frame, payload)?;
        Ok(frame)
    }

    fn udp(&self, (way, port): (Way, u16), payload: &[u8]) -> Result<Vec<u8>> {
        let ((source, destination), mut frame) = (ordered(way, port, SERVER_PORT), Vec::new());
        self.ip(way, port).udp(source, destination).write(&mut frame, payload)?;
        Ok(frame)
    }

    fn ip(&self, way: Way, port: u16) -> etherparse::PacketBuilderStep<etherparse::IpHeaders> {
        let subscriber = u32::from(port).checked_rem(self.subscribers);
        let (source, destination) =
            ordered(way, subscriber.map_or(self.client, Isp::address), self.server);
        let ethernet = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], ROUTER);
        ethernet.ipv4(source.octets(), destination.octets(), frames::TTL)
    }
}

/// The source and the destination of what goes this way.
fn ordered<T>(way: Way, client: T, server: T) -> (T, T) {
    if way == Way::Out { (client, server) } else { (server, client) }
}
