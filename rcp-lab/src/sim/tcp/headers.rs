//! The TCP headers that a steering router would read in a model's packets.
//!
//! Both ends begin at sequence number 0, and have Linux's options, unless their group has no timestamps.

use rcp_common::steer::{Options, Packet};

use super::wire::{Framing, Kind, Reply, Segment};

/// The window scale of Linux's default buffers.
pub const SCALE: u16 = 10;
const MSS: u16 = 1460;

fn headers(kind: Kind, timestamps: (u32, u32), framing: Framing) -> Packet {
    let mut packet = Packet::default();
    if framing.has_timestamps {
        packet.options.present = Options::TIMESTAMPS;
        (packet.options.timestamp, packet.options.echo) = timestamps;
    }
    (packet.seq, packet.ack, packet.window) = (1, 1, u16::MAX);
    packet.flags = Packet::TCP
        | match kind {
            Kind::Syn(_) => Packet::SYN,
            Kind::SynAck(_) => Packet::SYN | Packet::ACK,
            Kind::Opening(_) | Kind::Ack => Packet::ACK,
        };
    if packet.has(Packet::SYN) {
        packet.options.present |= Options::SCALE | Options::SACK_PERMITTED;
        (packet.seq, packet.options.scale, packet.options.mss) = (0, SCALE, MSS);
    }
    packet
}

impl Segment {
    /// Those of a packet of so many wire `bytes` and `segments`, of which this is the first.
    pub fn headers(&self, bytes: u32, segments: u32, framing: Framing) -> Packet {
        let mut packet = headers(self.kind, (self.timestamp, self.echo), framing);
        packet.seq = packet.seq.wrapping_add(self.offset);
        packet.payload = bytes - segments * (self.wire_bytes(framing) - u32::from(self.payload));
        packet.flags |= if self.is_fin { Packet::FIN } else { 0 };
        packet
    }
}

impl Reply {
    pub fn headers(&self, framing: Framing) -> Packet {
        let mut packet = headers(self.kind, (self.timestamp, 0), framing);
        (packet.ack, packet.window) = (self.acknowledged_bytes.wrapping_add(1), self.window);
        if self.sacked.is_some() {
            packet.options.present |= Options::SACK;
            packet.options.sacked = self.sacked_end.wrapping_add(1);
        }
        packet
    }

    /// The bytes that its window has room for, if a router has lowered that. The model's receiver has room
    /// for anything.
    pub(super) fn lowered_window(&self) -> Option<u64> {
        let scale = if matches!(self.kind, Kind::SynAck(_)) { 0 } else { SCALE };
        (self.window < u16::MAX).then_some(u64::from(self.window) << scale)
    }
}
