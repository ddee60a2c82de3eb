//! One flow: its socket, its law and its record.

use std::{io, net::UdpSocket, time::Duration};

use anyhow::{Context, Result, bail};
use nix::{
    getsockopt_impl, sockopt_impl,
    sys::socket::{getsockopt, setsockopt, sockopt},
};
use rcp_common::{Message, MessageKind, carrier};
use rcp_laws::{Feedback, Packet, Sender, SenderConfig};
use socket2::{Domain, Socket, Type};

use super::{
    results::{FlowResult, Record},
    template::Template,
};
use crate::advice::Advise;

/// The IP length of a data packet, where the route allows it.
const DEFAULT_PACKET_BYTES: u32 = 1500;
/// The headers before a message over IPv4, without options.
const IPV4_AND_UDP_BYTES: u32 = 20 + 8;
/// The headers before a message over IPv6, without extensions.
const IPV6_AND_UDP_BYTES: u32 = 40 + 8;
/// ECT(0) of RFC 3168, without which a link cannot mark a packet.
const ECN_CAPABLE: u32 = 0b10;

/// A flow that always has data.
pub struct Flow {
    /// A socket for this flow alone, so that the network sees a flow of its own.
    pub socket: UdpSocket,
    /// Its law.
    pub sender: Sender,
    /// Whether the receiver's host has said that nothing listens.
    pub refused: bool,
    id: u32,
    payload_bytes: usize,
    record: Record,
}

impl Flow {
    /// Opens a flow that sends its request at `start`.
    pub fn open(template: &Template, start: Duration) -> Result<Self> {
        let peer = template.peer;
        let socket = Socket::new(Domain::for_address(peer), Type::DGRAM.nonblocking(), None)
            .advise(
                "cannot open a flow's socket",
                &[(libc::EMFILE, "raise `ulimit -n`, or send fewer flows")],
            )?;
        socket.connect(&peer.into()).with_context(|| format!("cannot reach {peer}"))?;
        // Fragments would pass routers unstamped. Linux forbids them over IPv4 by default.
        let (ttl, mtu, ip_and_udp_bytes) = if peer.is_ipv4() {
            (socket.ttl_v4()?, getsockopt(&socket, sockopt::IpMtu).ok(), IPV4_AND_UDP_BYTES)
        } else {
            setsockopt(&socket, sockopt::Ipv6DontFrag, &true)?;
            (socket.unicast_hops_v6()?, getsockopt(&socket, Ipv6Mtu).ok(), IPV6_AND_UDP_BYTES)
        };
        if template.law.law.marks_ecn() {
            socket.set_tos_v4(ECN_CAPABLE)?;
            if peer.is_ipv6() {
                socket.set_tclass_v6(ECN_CAPABLE)?;
            }
        }
        let mtu = mtu.map_or(DEFAULT_PACKET_BYTES, i32::unsigned_abs);
        let packet_bytes = template.packet_bytes.unwrap_or(DEFAULT_PACKET_BYTES.min(mtu));
        let least = ip_and_udp_bytes + Message::LEN as u32;
        if !(least..=mtu).contains(&packet_bytes) {
            bail!("packets to {peer} are from {least} to {mtu} bytes: change --packet-size");
        }
        let config = SenderConfig {
            weight: template.weight,
            wire_bytes: packet_bytes + carrier::FRAMING_LEN as u32,
            ttl: ttl as u8,
            pacing: template.pacing,
            seed: fastrand::u64(..),
        };
        let overhead_bytes = ip_and_udp_bytes + carrier::FRAMING_LEN as u32;
        Ok(Self {
            socket: socket.into(),
            sender: Sender::new(config, start).under(&template.law),
            refused: false,
            id: fastrand::u32(..),
            payload_bytes: (packet_bytes - ip_and_udp_bytes) as usize,
            record: Record::new(template, start, config.wire_bytes, overhead_bytes),
        })
    }

    /// Sends a packet of the flow's law. `buffer` holds zeros past a message's length.
    pub fn send(&mut self, packet: Packet, now: Duration, buffer: &mut [u8]) -> Result<()> {
        let message = Message {
            header: packet.header,
            kind: if packet.poll { MessageKind::Poll } else { MessageKind::Data },
            report: 0,
            flow: self.id,
            sequence: packet.sequence,
            sent_ns: now.as_nanos() as u64,
            received_packets: 0,
            received_bytes: 0,
        };
        buffer[..Message::LEN].copy_from_slice(&message.to_bytes());
        self.record.on_send(now, packet.has_data);
        let len = if packet.has_data { self.payload_bytes } else { Message::LEN };
        self.socket.send(&buffer[..len]).map(drop).or_else(|error| self.on_error(&error))
    }

    /// Takes in the feedback that has arrived.
    pub fn receive(&mut self, now: Duration) -> Result<()> {
        let mut buffer = [0; Message::LEN];
        let len = match self.socket.recv(&mut buffer) {
            Ok(len) => len,
            Err(error) => return self.on_error(&error),
        };
        if let Some(message) = Message::from_bytes(&buffer[..len])
            && (message.kind, message.flow) == (MessageKind::Feedback, self.id)
        {
            let feedback = Feedback {
                header: message.header,
                sequence: message.sequence,
                sent: Duration::from_nanos(message.sent_ns),
                received: message.received_packets,
                report: message.report,
            };
            if self.sender.on_feedback(now, &feedback) {
                self.record.on_feedback(now, &message, &self.sender);
            }
        }
        Ok(())
    }

    /// Any error but one is a lost packet, which the law answers.
    fn on_error(&mut self, error: &io::Error) -> Result<()> {
        match error.raw_os_error() {
            Some(libc::EMSGSIZE) => bail!("the path's MTU is too small: lower --packet-size"),
            Some(libc::ECONNREFUSED) => self.refused = true,
            _ => {}
        }
        Ok(())
    }

    /// Whether the receiver has answered the last packet, or never answered at all.
    pub fn is_settled(&self) -> bool {
        self.sender.rtt().is_none() || self.record.is_complete()
    }

    /// What the flow achieved until `end`.
    pub fn finish(self, end: Duration) -> FlowResult {
        self.record.finish(end, &self.sender)
    }
}

sockopt_impl!(
    /// The path MTU of a connected IPv6 socket.
    Ipv6Mtu,
    GetOnly,
    libc::IPPROTO_IPV6,
    libc::IPV6_MTU,
    libc::c_int
);
