//! The UDP payload of `rcp-ctl send` and `recv`. Routers read nothing past the header.

use crate::{Header, carrier};

/// The part that a message plays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum MessageKind {
    /// Data that needs no answer.
    Data = 1,
    /// Data that asks for feedback.
    Poll = 2,
    /// The answer to a poll. It is never answered.
    Feedback = 3,
}

/// The fixed start of every datagram. Data and feedback have one size, so that an answer is never
/// larger than what it answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    /// The header that routers stamp.
    pub header: Header,
    /// Data, poll or feedback.
    pub kind: MessageKind,
    /// In feedback, 24 bits that depend on the header's signal.
    pub report: u32,
    /// A random number that names the flow.
    pub flow: u32,
    /// Datagrams that the flow sent before this one. Feedback repeats the poll's.
    pub sequence: u64,
    /// The sender's clock. Feedback repeats the poll's.
    pub sent_ns: u64,
    /// In feedback, the flow's datagrams that have arrived, the poll included.
    pub received_packets: u64,
    /// In feedback, their UDP payload.
    pub received_bytes: u64,
}

impl Message {
    /// Encoded size in bytes.
    pub const LEN: usize = 56;

    /// Decodes the start of a UDP payload, if it is a message.
    pub fn from_bytes(payload: &[u8]) -> Option<Self> {
        let (header, rest) = payload.strip_prefix(&carrier::UDP_MAGIC)?.split_first_chunk()?;
        let (&[kind, high, middle, low, flow @ ..], rest) = rest.split_first_chunk::<8>()?;
        let [sequence, sent_ns, received_packets, received_bytes] =
            rest.as_chunks().0.first_chunk()?.map(u64::from_be_bytes);
        Some(Self {
            header: Header::from_bytes(header).ok()?,
            kind: [MessageKind::Data, MessageKind::Poll, MessageKind::Feedback]
                .into_iter()
                .find(|known| *known as u8 == kind)?,
            report: u32::from_be_bytes([0, high, middle, low]),
            flow: u32::from_be_bytes(flow),
            sequence,
            sent_ns,
            received_packets,
            received_bytes,
        })
    }

    /// Encodes the message.
    pub fn to_bytes(&self) -> [u8; Self::LEN] {
        let numbers = [self.sequence, self.sent_ns, self.received_packets, self.received_bytes];
        let mut bytes = [0; Self::LEN];
        bytes[..4].copy_from_slice(&carrier::UDP_MAGIC);
        bytes[4..16].copy_from_slice(&self.header.to_bytes());
        bytes[16..20].copy_from_slice(&self.report.to_be_bytes());
        bytes[16] = self.kind as u8;
        bytes[20..24].copy_from_slice(&self.flow.to_be_bytes());
        bytes[24..].copy_from_slice(numbers.map(u64::to_be_bytes).as_flattened());
        bytes
    }
}
