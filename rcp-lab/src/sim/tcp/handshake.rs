//! The three packets that open a connection.

use rcp_common::Header;

use super::{endpoint::Endpoint, wire::Kind};

/// One end's part in the handshake.
#[derive(Default)]
pub struct Handshake {
    is_open: bool,
    /// Its SYNs, or its SYN-ACKs: each one's try, and when it left.
    sent: Vec<(u8, u64)>,
}

/// What a packet has done to the end that it reached.
pub enum Step {
    /// It is a SYN, to be answered by this packet.
    Answer(Kind, Option<Header>),
    /// It is the SYN-ACK: the client is connected, and acknowledges with this packet.
    Connected(Kind, Option<Header>),
    /// The end is open, and the packet may hold more than the handshake's part.
    Open,
    /// It repeats a packet that has arrived.
    Stale,
}

impl Handshake {
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// Returns the client's SYN: the first, or a repeated one.
    pub fn connect(&mut self, client: &mut Endpoint) -> (Kind, Option<Header>) {
        let attempt = u8::try_from(self.sent.len()).unwrap_or(u8::MAX);
        self.sent.push((attempt, client.kernel.now));
        (Kind::Syn(attempt), client.syn())
    }

    /// Takes in a packet that has arrived with this TTL.
    pub fn receive(
        &mut self,
        end: &mut Endpoint,
        kind: Kind,
        header: Option<Header>,
        ttl: u8,
    ) -> Step {
        let now = end.kernel.now;
        let answered = match kind {
            Kind::Ack if self.is_open => return Step::Open,
            _ if self.is_open => return Step::Stale,
            Kind::Syn(attempt) => {
                self.sent.push((attempt, now));
                return Step::Answer(Kind::SynAck(attempt), end.syn_ack(header, ttl));
            }
            Kind::SynAck(attempt) | Kind::Opening(attempt) => {
                self.sent.iter().rfind(|&&(sent, _)| sent == attempt)
            }
            // The packet that was to open it is lost.
            Kind::Ack => self.sent.first(),
        };
        let Some(&(attempt, since)) = answered else { return Step::Stale };
        *self = Self { is_open: true, sent: Vec::new() };
        end.establish(header, ttl, now - since);
        match kind {
            Kind::SynAck(_) => Step::Connected(Kind::Opening(attempt), end.bare_ack(false)),
            _ => Step::Open,
        }
    }
}
