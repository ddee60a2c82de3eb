//! Writing and reading the header.

use super::{
    backlog, burst,
    connection::{Connection, Lead, Stage},
    handshake, lead, pace, silence,
    socket::Socket,
};
use crate::{Flags, Header, HostEvent, RateCode, RttCode, Signal, scales::PAUSE_MICROS};

/// A packet is about to leave, even one whose other options leave no room for ours. Returns whether it
/// is to have a header.
#[inline(always)]
pub fn before_segment(socket: &mut impl Socket, connection: &mut Connection) -> bool {
    if connection.stage == Stage::Offered && socket.is_syn_leaving() {
        // The option may be why the first SYN got no answer.
        socket.count(HostEvent::SynLost);
        handshake::go_plain(socket, connection);
    }
    if !connection.writes_option() {
        return false;
    }
    connection.step_flags = 0;
    if !burst::hold(socket, connection) && socket.leaving_len() > 0 {
        pace::on_data(socket, connection);
        lead::on_data(socket, connection);
        backlog::on_data(socket, connection);
    }
    if socket.is_fin_leaving() {
        handshake::on_close(socket, connection);
    }
    true
}

/// Writes the header of the packet that is leaving.
#[inline(always)]
pub fn write_header(socket: &mut impl Socket, connection: &mut Connection) {
    let mut header = handshake::blank_header(&socket.config(), socket.is_ipv6());
    match connection.stage {
        Stage::New => {
            header.flags = Flags::REQUEST;
            if socket.write_option(&header) {
                connection.stage = Stage::Offered;
            }
        }
        Stage::AnswerLate => {
            socket.write_option(&header);
            handshake::go_plain(socket, connection);
        }
        Stage::Negotiated | Stage::Finished => {
            if socket.now().wrapping_sub(connection.echo_at) < PAUSE_MICROS {
                (header.echo, header.flags) =
                    (RateCode(connection.echo), Flags(connection.echo_flags));
            }
            header.rtt = RttCode(connection.rtt);
            backlog::announce(socket, connection, &mut header);
            socket.write_option(&header);
        }
        Stage::Offered | Stage::Plain => {}
    }
}

/// The client's handshake ends with a SYN-ACK that had this header, if any, and arrived with this TTL,
/// or 0 if that is not known.
#[inline(always)]
pub fn on_connected(
    socket: &mut impl Socket,
    connection: &mut Connection,
    header: Option<&Header>,
    arrival_ttl: u8,
) {
    connection.arrival_ttl = arrival_ttl;
    match (connection.stage, header) {
        (Stage::New, _) => {
            socket.count(HostEvent::NoRoom);
            handshake::go_plain(socket, connection);
        }
        (Stage::Offered, Some(header)) => take(socket, connection, header, true),
        (Stage::Offered, None) => {
            socket.count(HostEvent::PlainPeer);
            handshake::go_plain(socket, connection);
        }
        _ => {}
    }
}

/// The server's handshake ends with an acknowledgement that had this header.
#[inline(always)]
pub fn on_accepted(socket: &mut impl Socket, connection: &mut Connection, header: &Header) {
    take(socket, connection, header, true);
}

/// A header has arrived after the handshake.
#[inline(always)]
pub fn on_header(socket: &mut impl Socket, connection: &mut Connection, header: &Header) {
    take(socket, connection, header, false);
}

/// An acknowledgement has come while losses are being repaired, or while stamps seemed to have ceased.
#[inline(always)]
pub fn on_acknowledgement(socket: &mut impl Socket, connection: &mut Connection) {
    lead::review(socket, connection, true);
    silence::on_acknowledgement(socket, connection);
    if !socket.is_recovering() && connection.lead != Lead::Retreat && !connection.is_lifting {
        socket.watch_acknowledgements(false);
    }
}

/// Takes in the peer's header. `first` says that no data has been sent yet.
#[inline(always)]
fn take(socket: &mut impl Socket, connection: &mut Connection, header: &Header, first: bool) {
    if header.signal != Signal::RATE {
        return;
    }
    if !connection.is_negotiated() {
        handshake::negotiate(socket, connection);
    }
    let now = socket.now();
    let reply = header.reply((connection.arrival_ttl != 0).then_some(connection.arrival_ttl), 0);
    (connection.echo, connection.echo_flags, connection.echo_at) =
        (reply.echo.0, reply.flags.0, now);
    if header.echo != RateCode::UNSTAMPED {
        pace::follow(socket, connection, header, first, now);
    }
    if !first {
        lead::review(socket, connection, true);
    }
}
