//! The three packets that open a connection.

use rcp_common::Header;

use super::{endpoint::Endpoint, wire::Kind};

/// How far an end has come.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Closed,
    /// It sent its SYN, or its SYN-ACK, at this time.
    Waiting(u64),
    Open,
}

/// One end's part in the handshake.
#[derive(Default)]
pub struct Handshake(Stage);

/// What a packet has done to the end that it reached.
pub enum Step {
    /// It is a SYN, to be answered by a SYN-ACK with this header.
    Answer(Option<Header>),
    /// It is the SYN-ACK: the client is connected, and acknowledges with this header.
    Connected(Option<Header>),
    /// It has opened the server's end, and may hold more than that.
    Accepted,
    /// The end was open before.
    Open,
    /// It repeats a packet that has arrived.
    Stale,
}

impl Handshake {
    pub fn is_open(&self) -> bool {
        self.0 == Stage::Open
    }

    /// Returns the header of the client's SYN: the first, or a repeated one.
    pub fn connect(&mut self, client: &mut Endpoint) -> Option<Header> {
        self.0 = Stage::Waiting(client.kernel.now);
        client.syn()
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
        match (kind, self.0) {
            (Kind::Ack, Stage::Open) => Step::Open,
            (_, Stage::Open) | (Kind::SynAck | Kind::Ack, Stage::Closed) => Step::Stale,
            (Kind::Syn, _) => {
                self.0 = Stage::Waiting(now);
                Step::Answer(end.syn_ack(header, ttl))
            }
            (_, Stage::Waiting(since)) => {
                self.0 = Stage::Open;
                end.establish(kind, header, ttl, now - since);
                if kind == Kind::SynAck {
                    Step::Connected(end.bare_ack(false))
                } else {
                    Step::Accepted
                }
            }
        }
    }
}
