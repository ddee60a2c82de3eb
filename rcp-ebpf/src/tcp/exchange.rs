//! Writing and reading the option.

use rcp_common::{Flags, Header, HostEvent, RateCode, RttCode, Signal, WeightCode};

use super::{
    backlog, burst, handshake, pace,
    socket::{Socket, TCP_ACK, TCP_FIN, TCP_SYN},
    state::{Connection, Stage, config, count, now},
};

/// Longer than a delayed acknowledgement waits. An older rate is not echoed.
const ECHO_MICROS: u32 = 250_000;

/// A SYN-ACK is written for a half-open connection, which has no state.
#[inline(always)]
fn is_syn_ack(socket: Socket) -> bool {
    socket.segment_flags() & (TCP_SYN | TCP_ACK) == TCP_SYN | TCP_ACK
}

#[inline(always)]
pub fn reserve(socket: Socket) -> Option<()> {
    if is_syn_ack(socket) {
        socket.syn_option()?;
    } else {
        let connection = socket.connection()?;
        if connection.stage == Stage::Offered
            && !socket.is_sizing()
            && socket.segment_flags() & TCP_SYN != 0
        {
            // The option may be why the first SYN got no answer.
            count(HostEvent::SynLost);
            handshake::go_plain(socket, connection);
        }
        (connection.stage != Stage::Plain).then_some(())?;
        // This is the one callback for every segment, even one whose other options leave no room.
        if !socket.is_sizing() {
            connection.step.0 = 0;
            if !burst::hold(socket, connection) && socket.segment_len() > 0 {
                pace::on_data(socket, connection);
                backlog::on_data(socket, connection);
            }
            if socket.segment_flags() & TCP_FIN != 0 {
                handshake::finish(connection);
            }
        }
    }
    socket.reserve_option();
    None
}

#[inline(always)]
pub fn write(socket: Socket) -> Option<()> {
    let config = config();
    let ttl = if socket.is_ipv6() { config.hop_limit } else { config.ttl };
    let mut header = Header { weight: WeightCode(config.weight_code), ..Header::new(ttl) };
    if is_syn_ack(socket) {
        let answer = socket.syn_option()?.reply(socket.syn_ttl(), ttl);
        header.flags = answer.flags.with(Flags::REQUEST, true);
        header.echo = answer.echo;
        socket.write_option(&header);
        return None;
    }

    let connection = socket.connection()?;
    match connection.stage {
        Stage::New => {
            header.flags = Flags::REQUEST;
            socket.write_option(&header).then_some(())?;
            connection.stage = Stage::Offered;
        }
        Stage::OfferAgain => {
            socket.write_option(&header);
            handshake::go_plain(socket, connection);
        }
        Stage::Negotiated | Stage::Finished => {
            if now().wrapping_sub(connection.echo_at) < ECHO_MICROS {
                (header.echo, header.flags) =
                    (RateCode(connection.echo), Flags(connection.echo_flags));
            }
            header.rtt = RttCode(connection.rtt);
            backlog::announce(connection, &mut header);
            socket.write_option(&header);
        }
        Stage::Offered | Stage::Plain => {}
    }
    None
}

#[inline(always)]
pub fn read(socket: Socket) -> Option<()> {
    take(socket, socket.connection()?, &socket.read_option()?, false);
    None
}

/// Takes in the peer's header. `first` says that no data has been sent yet.
#[inline(always)]
pub fn take(socket: Socket, connection: &mut Connection, header: &Header, first: bool) {
    if header.signal != Signal::RATE {
        return;
    }
    if !matches!(connection.stage, Stage::Negotiated | Stage::Finished) {
        handshake::negotiate(socket, connection);
    }
    let now = now();
    let reply = header.reply((connection.arrival_ttl != 0).then_some(connection.arrival_ttl), 0);
    (connection.echo, connection.echo_flags, connection.echo_at) =
        (reply.echo.0, reply.flags.0, now);
    if header.echo != RateCode::UNSTAMPED {
        pace::follow(socket, connection, header, first, now);
    }
}
