//! Whether a connection speaks RCP.

use super::{
    connection::{Connection, Stage},
    socket::Socket,
};
use crate::{Flags, Header, HostConfig, HostEvent, WeightCode};

/// The application connects. A socket can do so again after a failure.
#[inline(always)]
pub fn on_connect(connection: &mut Connection) {
    connection.stage = Stage::New;
}

/// A header that says nothing but this host's weight.
#[inline(always)]
pub(super) fn blank_header(config: &HostConfig, is_ipv6: bool) -> Header {
    let ttl = if is_ipv6 { config.hop_limit } else { config.ttl };
    Header { weight: WeightCode(config.weight_code), ..Header::new(ttl) }
}

/// The header of the SYN-ACK that answers `syn`, which arrived with `syn_ttl`, or 0 if that is not
/// known. A half-open connection has no state.
#[inline(always)]
pub fn syn_ack_header(config: &HostConfig, is_ipv6: bool, syn: &Header, syn_ttl: u8) -> Header {
    let answer = syn.reply((syn_ttl != 0).then_some(syn_ttl), 0);
    Header {
        flags: answer.flags.with(Flags::REQUEST, true),
        echo: answer.echo,
        ..blank_header(config, is_ipv6)
    }
}

/// The server's handshake ends without a header, though the client's SYN had one.
#[inline(always)]
pub fn on_accepted_plain(socket: &mut impl Socket, connection: &mut Connection) {
    connection.stage = Stage::AnswerLate;
    socket.watch_segments();
}

/// The client's handshake ends with a header that has never left the host. No link will ever stamp one.
#[inline(always)]
pub fn on_connected_within_host(socket: &mut impl Socket, connection: &mut Connection) {
    socket.count(HostEvent::Negotiated);
    socket.count(HostEvent::Finished);
    go_plain(socket, connection);
}

/// The peer has sent the option.
#[inline(always)]
pub(super) fn negotiate(socket: &mut impl Socket, connection: &mut Connection) {
    socket.count(HostEvent::Negotiated);
    connection.stage = Stage::Negotiated;
    socket.watch_segments();
}

/// Stops writing the option.
#[inline(always)]
pub(super) fn go_plain(socket: &mut impl Socket, connection: &mut Connection) {
    connection.stage = Stage::Plain;
    socket.ignore_departures();
}

/// This end has nothing more to send.
#[inline(always)]
pub fn on_close(socket: &mut impl Socket, connection: &mut Connection) {
    if connection.stage == Stage::Negotiated {
        connection.stage = Stage::Finished;
        socket.count(HostEvent::Finished);
    }
}
