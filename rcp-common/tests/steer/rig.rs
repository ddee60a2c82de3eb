//! An interface that steers both ways, on terms that stay as a test sets them.

use std::net::{Ipv4Addr, SocketAddr};

use rcp_common::steer::{
    Bucket, Count, Counters, Hold, Key, Options, Pace, Packet, Steering, Terms, Verdict, Way,
};

pub const MSS: u32 = 1460;
pub const MILLISECOND: u64 = 1_000_000;
/// The first sequence numbers of the client and of the server. The second wraps soon.
pub const FIRST: [u32; 2] = [1000, u32::MAX - 50_000];

pub struct Rig {
    pub steering: Steering,
    pub table: Vec<Bucket>,
    counters: [Counters; 2],
    pub now: u64,
}

/// A packet of the flow of this number.
pub fn packet(flow: u32, protocol: u8, payload: u32) -> Packet {
    let end = |address| SocketAddr::from((Ipv4Addr::from_bits(address), 80));
    let mut packet = Packet::default();
    packet.key = Key::new(end(flow), end(u32::MAX), protocol);
    (packet.payload, packet.wire_bytes, packet.segments) = (payload, payload + 54, 1);
    packet
}

/// A segment of connection 0.
pub fn segment(flags: u32, seq: u32, ack: u32, payload: u32) -> Packet {
    let mut packet = packet(0, 6, payload);
    (packet.flags, packet.seq, packet.ack, packet.window) =
        (Packet::TCP | flags, seq, ack, u16::MAX);
    packet
}

/// The client's SYN and the server's SYN-ACK, with these options and this scale.
pub fn handshake(options: u32, scale: u16) -> [Packet; 2] {
    let syn_ack = segment(Packet::SYN | Packet::ACK, FIRST[1], FIRST[0] + 1, 0);
    [segment(Packet::SYN, FIRST[0], 0, 0), syn_ack].map(|mut packet| {
        (packet.options.present, packet.options.scale, packet.options.mss) =
            (options, scale, MSS as u16);
        packet
    })
}

/// The client's acknowledgement of so many of the server's bytes.
pub fn ack(bytes: u32) -> Packet {
    segment(Packet::ACK, FIRST[0] + 1, FIRST[1].wrapping_add(1 + bytes), 0)
}

/// The server's bytes from `offset` on.
pub fn data(offset: u32, len: u32) -> Packet {
    segment(Packet::ACK, FIRST[1].wrapping_add(1 + offset), FIRST[0] + 1, len)
}

pub const USUAL: u32 = Options::SCALE | Options::SACK_PERMITTED;

impl Rig {
    /// Full links, on which each flow's share is so many bytes per second.
    pub fn new(share: u64) -> Self {
        let rig = Self {
            steering: Steering::default(),
            table: (0..8).map(|_| Bucket::default()).collect(),
            counters: Default::default(),
            now: 1000 * MILLISECOND,
        };
        rig.set_share(share);
        for terms in Way::BOTH.map(|way| rig.steering.terms(way)) {
            Pace::of(12_500_000).store(&terms.target);
            terms.expires.set(u64::MAX);
            terms.max_weight.set(4 << 11);
            terms.state.set(Terms::FULL | Terms::METERS | Terms::TAKES_STEPS);
        }
        rig
    }

    pub fn set_share(&self, share: u64) {
        for terms in Way::BOTH.map(|way| self.steering.terms(way)) {
            Pace::of(share).store(&terms.rate);
            Pace::of(share).store(&terms.stamped_rate);
        }
    }

    pub fn send(&self, way: Way, packet: &Packet) -> Verdict {
        self.steering.handle(&self.table[..], &self.counters[way as usize], (packet, way), self.now)
    }

    /// Passes the client's packet out, and returns its window field.
    pub fn answer(&self, packet: &Packet) -> u32 {
        self.send(Way::Out, packet).window.unwrap_or(packet.window).into()
    }

    /// Opens a download from a server that is 20 ms away, and returns the first window field.
    pub fn open(&mut self, [syn, syn_ack]: [Packet; 2]) -> u32 {
        self.send(Way::Out, &syn);
        self.now += 20 * MILLISECOND;
        self.send(Way::In, &syn_ack);
        let mut opening = ack(0);
        opening.key = syn.key;
        self.answer(&opening)
    }

    /// A total of what has come in.
    pub fn count(&self, count: Count) -> u64 {
        self.counters[Way::In as usize].count(count)
    }

    /// A total of both ways.
    pub fn total(&self, count: Count) -> u64 {
        self.counters.iter().map(|counters| counters.count(count)).sum()
    }

    pub fn held(&self, hold: Hold) -> u64 {
        self.counters[Way::In as usize].held(hold)
    }
}
