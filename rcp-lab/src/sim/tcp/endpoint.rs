//! One end of a connection: when the kernel calls RCP's program on it.

use rcp_common::{
    Header, carrier,
    tcp::{self, Connection, Outlook},
};

use super::kernel::{Kernel, Leaving};
use crate::{FlowGroup, IpVersion};

/// RCP has refused a packet.
pub struct Held;

pub struct Endpoint {
    pub kernel: Kernel,
    /// Whether the host runs RCP.
    has_rcp: bool,
    connection: Option<Connection>,
    /// The first segment that had not been sent when this round trip began.
    round_end: u64,
}

impl Endpoint {
    /// An end of one of a group's connections.
    pub fn new(group: &FlowGroup, ip: IpVersion, seed: u64) -> Self {
        let (kernel, has_rcp) = (Kernel::new(group, ip, seed), group.obeys());
        Self { kernel, has_rcp, connection: None, round_end: 0 }
    }

    /// The payload of its full segments.
    pub fn segment_len(&self) -> u32 {
        let has_option = self.connection.as_ref().is_some_and(Connection::writes_option);
        self.kernel.mss - if has_option { carrier::LEN as u32 } else { 0 }
    }

    /// The header of a SYN: the first, or a repeated one.
    pub fn syn(&mut self) -> Option<Header> {
        if self.has_rcp && self.connection.is_none() {
            tcp::on_connect(self.connection.insert(Connection::default()));
        }
        self.depart(Leaving { is_syn: true, ..Leaving::default() }).ok()?
    }

    /// The header that answers a SYN which has arrived with this TTL.
    pub fn syn_ack(&self, syn: Option<Header>, ttl: u8) -> Option<Header> {
        let Kernel { config, is_ipv6, .. } = &self.kernel;
        syn.filter(|_| self.has_rcp).map(|syn| tcp::syn_ack_header(config, *is_ipv6, &syn, ttl))
    }

    /// Its handshake ends, a round trip after its own part, with a packet that has this header and TTL.
    pub fn establish(&mut self, header: Option<Header>, ttl: u8, rtt: u64) {
        let kernel = &mut self.kernel;
        kernel.rtt.sample(rtt);
        kernel.last_sent = kernel.now;
        match (&mut self.connection, header) {
            (Some(connection), _) => tcp::on_connected(kernel, connection, header.as_ref(), ttl),
            (None, Some(header)) if self.has_rcp => {
                tcp::on_accepted(kernel, self.connection.insert(Connection::default()), &header);
            }
            _ => {}
        }
        kernel.update_pacing_rate();
        kernel.start_control();
    }

    /// The header of an acknowledgement without data, unless that `is_crowded` with SACK blocks.
    pub fn bare_ack(&mut self, is_crowded: bool) -> Option<Header> {
        self.depart(Leaving { is_crowded, ..Leaving::default() }).ok()?
    }

    /// Shows RCP that data is written to a socket without any.
    pub fn wake(&mut self) {
        if let Some(connection) = &mut self.connection {
            for outlook in [Outlook::MaySend, Outlook::Sends] {
                tcp::settle(&mut self.kernel, connection, outlook);
            }
        }
    }

    /// Shows RCP a packet that is about to leave, and returns its header.
    pub fn depart(&mut self, leaving: Leaving) -> Result<Option<Header>, Held> {
        let (kernel, Some(connection)) = (&mut self.kernel, &mut self.connection) else {
            return Ok(None);
        };
        kernel.leaving = leaving;
        if tcp::before_segment(kernel, connection) && !leaving.is_crowded {
            tcp::write_header(kernel, connection);
        }
        let header = kernel.option.take();
        if std::mem::take(&mut kernel.is_held) { Err(Held) } else { Ok(header) }
    }

    /// Shows RCP the header of a packet that has arrived, before TCP sees the rest.
    pub fn arrive(&mut self, header: Option<Header>) {
        if let Some((connection, header)) = self.connection.as_mut().zip(header) {
            tcp::on_header(&mut self.kernel, connection, &header);
        }
    }

    /// An acknowledgement has given a round trip.
    pub fn sample_rtt(&mut self, rtt: u64) {
        self.kernel.rtt.sample(rtt);
        // Linux tells a program of one in each round trip.
        let board = &self.kernel.board;
        if board.acknowledged <= self.round_end {
            return;
        }
        self.round_end = board.next();
        self.kernel.rtt.end_round();
        if let Some(connection) = &mut self.connection
            && self.kernel.watches_acknowledgements
        {
            tcp::on_acknowledgement(&mut self.kernel, connection);
        }
    }
}
