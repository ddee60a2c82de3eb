//! The sizes of a group's packets.

use rcp_common::carrier::{self, FRAMING_LEN};

use super::{FlowGroup, IpVersion, Tcp, Udp};
use crate::lab::home::TUNNEL_MTU;

const UDP_BYTES: u32 = 8;
const TCP_BYTES: u32 = 20;
const TIMESTAMP_BYTES: u32 = 12;
/// A short header, the tag that seals the packet, and the head of a stream's frame or a whole acknowledgement.
const QUIC_BYTES: u32 = 33;
/// The payload of UDP at which QUIC's search for the path's MTU ends.
const MAX_QUIC_DATAGRAM: u32 = 1452;
/// WireGuard's header and tag.
const TUNNEL_BYTES: u32 = 32;
/// What the tunnel carries in one packet.
pub(super) const MAX_TUNNELLED_BYTES: u32 = TUNNEL_MTU as u32;

/// An IP header and a UDP header.
fn datagram_bytes(ip: IpVersion) -> u32 {
    network_bytes(ip) + UDP_BYTES
}

fn network_bytes(ip: IpVersion) -> u32 {
    if ip == IpVersion::V4 { 20 } else { 40 }
}

impl FlowGroup {
    /// The headers of its packets from IP's on, without RCP's and a tunnel's.
    fn header_bytes(&self, ip: IpVersion) -> u32 {
        match (self.udp, self.tcp) {
            (Some(Udp::Quic), _) => datagram_bytes(ip) + QUIC_BYTES,
            (_, None) => datagram_bytes(ip),
            _ if self.has_timestamps => network_bytes(ip) + TCP_BYTES + TIMESTAMP_BYTES,
            _ => network_bytes(ip) + TCP_BYTES,
        }
    }

    /// What a link counts of a packet that has no payload and no header of RCP's.
    pub(crate) fn bare_bytes(&self, ip: IpVersion) -> u32 {
        let outer = if self.in_tunnel { datagram_bytes(ip) + TUNNEL_BYTES } else { 0 };
        FRAMING_LEN as u32 + outer + self.header_bytes(ip)
    }

    /// The payload of a full packet that has no header of RCP's.
    pub(crate) fn payload_bytes(&self, ip: IpVersion) -> u32 {
        let limits = [
            self.in_tunnel.then_some(MAX_TUNNELLED_BYTES),
            (self.udp == Some(Udp::Quic)).then(|| datagram_bytes(ip) + MAX_QUIC_DATAGRAM),
        ];
        limits.into_iter().flatten().fold(self.packet_bytes, u32::min) - self.header_bytes(ip)
    }

    /// What a link counts of a full packet.
    pub(crate) fn wire_bytes(&self, ip: IpVersion) -> u32 {
        self.bare_bytes(ip) + self.payload_bytes(ip)
    }

    /// The share of a full packet, as links count it, that is payload.
    pub fn payload_share(&self, ip: IpVersion) -> f64 {
        let option = if self.tcp == Some(Tcp::Rcp) { carrier::LEN as u32 } else { 0 };
        f64::from(self.payload_bytes(ip) - option) / f64::from(self.wire_bytes(ip))
    }
}
