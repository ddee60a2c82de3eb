//! What the two ends of a connection send each other.

use rcp_common::{Header, carrier};

use crate::{FlowGroup, IpVersion};

/// What a group's packets have around their payload.
#[derive(Clone, Copy, Debug, Default)]
pub struct Framing {
    /// On a link, without RCP's header.
    bare_bytes: u32,
    pub(super) has_timestamps: bool,
}

impl Framing {
    pub fn of(group: &FlowGroup, ip: IpVersion) -> Self {
        Self { bare_bytes: group.bare_bytes(ip), has_timestamps: group.has_timestamps }
    }

    /// The bytes on a link of a packet with this RCP `header` and no payload.
    fn bytes_with(self, header: Option<Header>) -> u32 {
        self.bare_bytes + header.map_or(0, |_| carrier::LEN as u32)
    }
}

/// A packet's part in the handshake. The number says which of the client's tries it belongs to, as
/// timestamps do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Syn(u8),
    SynAck(u8),
    /// The acknowledgement of the SYN-ACK.
    Opening(u8),
    /// Any later packet.
    Ack,
}

/// A frame on its way over the links.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub header: Option<Header>,
    pub(super) kind: Kind,
    /// Which of its flow's connections it belongs to, if that reconnects. It wraps.
    pub generation: u16,
    /// Its place among the connection's segments with data.
    pub(super) index: u64,
    /// The connection's bytes before it, which wrap.
    pub(super) offset: u32,
    /// When it was sent, in milliseconds.
    pub timestamp: u32,
    /// The last timestamp that the sender has had.
    pub(super) echo: u32,
    pub(super) payload: u16,
    pub(super) is_fin: bool,
    /// Whether it has the PSH flag, for which a reader acknowledges at once.
    pub(super) is_pushed: bool,
}

/// What the receiving program tells the sending one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    /// A client's greeting, or the answer to one. It starts no transfer.
    Hello,
    /// The request for a download.
    Request,
    /// An upload has arrived whole.
    Receipt,
}

/// A packet on the way back.
#[derive(Clone, Copy, Debug)]
pub struct Reply {
    pub header: Option<Header>,
    pub(super) kind: Kind,
    /// As for a [`Segment`].
    pub generation: u16,
    /// Its window field.
    pub window: u16,
    /// In milliseconds.
    pub(super) timestamp: u32,
    /// The bytes before `acknowledged`, and those to the end of `sacked`. They wrap.
    pub(super) acknowledged_bytes: u32,
    pub(super) sacked_end: u32,
    /// The first segment that has not arrived.
    pub(super) acknowledged: u64,
    /// A later segment that has just arrived, which SACK reports.
    pub(super) sacked: Option<u64>,
    pub(super) message: Option<Message>,
    /// Whether it echoes an ECN mark.
    pub(super) is_marked: bool,
}

/// What a connection has sent in one event.
#[derive(Default)]
pub struct Outbox {
    pub segments: Vec<Segment>,
    /// How many of those segments each packet stands for. The sender's offload keeps them together, under
    /// one header, as far as the first queue.
    pub packets: Vec<u32>,
    pub replies: Vec<Reply>,
}

impl Reply {
    /// Its bytes on a link.
    pub fn wire_bytes(&self, framing: Framing) -> u32 {
        framing.bytes_with(self.header)
    }

    /// One that acknowledges no data.
    pub(super) fn bare(kind: Kind, header: Option<Header>, now: u64) -> Self {
        Self {
            header,
            kind,
            generation: 0,
            window: u16::MAX,
            timestamp: (now / super::MILLISECOND) as u32,
            acknowledged_bytes: 0,
            sacked_end: 0,
            acknowledged: 0,
            sacked: None,
            message: None,
            is_marked: false,
        }
    }
}

impl Segment {
    /// One without data.
    pub(super) fn empty(kind: Kind, header: Option<Header>) -> Self {
        Self {
            header,
            kind,
            generation: 0,
            index: 0,
            offset: 0,
            timestamp: 0,
            echo: 0,
            payload: 0,
            is_fin: false,
            is_pushed: false,
        }
    }

    /// This one as the head of an offloaded packet that ends with `last`.
    pub fn ending_as(self, last: &Self) -> Self {
        Self { is_fin: last.is_fin, ..self }
    }

    /// Its bytes on a link, with its Ethernet header.
    pub fn wire_bytes(&self, framing: Framing) -> u32 {
        framing.bytes_with(self.header) + u32::from(self.payload)
    }
}

impl Outbox {
    /// Sends a packet without data over the links.
    pub(super) fn send_empty(&mut self, kind: Kind, header: Option<Header>) {
        self.segments.push(Segment::empty(kind, header));
        self.packets.push(1);
    }
}
