//! Following the echoed rate.
//!
//! The rate becomes the socket's pacing limit, which turns TCP's own pacing on. The socket's own congestion
//! control stays beneath it, for the links that do not speak RCP.

use super::{
    STOCK_WINDOW,
    connection::{Burst, Connection, Room},
    lead,
    limit::{RESTART_WINDOW, is_paced, note_rate, pace, set_ceiling},
    silence,
    socket::Socket,
    units::{MICROS_PER_SECOND, rate_of},
    window,
};
use crate::{
    Flags, Header, HostConfig, HostEvent, JumpStart, RttCode, carrier,
    scales::{ANSWERED_RTTS, PAIR_FRAMES},
};

/// A first grant has lapsed once it has gone unused for this long and a round trip.
const UNUSED_MICROS: u32 = 200_000;
/// The Ethernet header, and the TCP header with timestamps.
const FRAME_AND_TCP_LEN: u32 = carrier::FRAMING_LEN as u32 + 32;

/// Takes in a header whose echo is a rate. `first` says that no data has been sent yet.
#[inline(always)]
pub(super) fn follow(
    socket: &mut impl Socket,
    connection: &mut Connection,
    header: &Header,
    first: bool,
    now: u32,
) {
    connection.unanswered_since = 0;
    let is_client = connection.arrival_ttl != 0;
    let is_idle = !first && is_drained(socket) && (is_client || socket.data_segments() > 0);
    if connection.follows
        && (header.echo.0, now, is_idle)
            == (connection.grant, connection.applied_at, connection.is_idle)
    {
        return;
    }
    if socket.is_leaving() {
        return silence::let_go(socket, connection);
    }
    if connection.room == Room::Released && header.echo.0 > connection.grant && !is_idle {
        // The room that has made the rate rise is this connection's own.
        return;
    }
    let (mut rate, is_new) = (payload_rate(socket, header), socket.data_segments() < STOCK_WINDOW);
    if connection.follows && header.flags.has(Flags::ANSWER) {
        if connection.burst == Burst::Free {
            // An answer is cut for a first round trip, which this connection has behind it.
            return;
        }
        // Others may have started in the same instant, and the first of them is told the whole link.
        rate = rate.min(rate_of(socket, 2 * RESTART_WINDOW));
    }
    (connection.grant, connection.applied_at) = (header.echo.0, now);
    (connection.is_idle, connection.is_protected) = (is_idle, header.flags.has(Flags::PROTECTED));
    connection.highest_rate = connection.highest_rate.max(rate);
    if connection.crowded_rate == 0 || rate < connection.crowded_rate {
        connection.crowded_rate = rate;
    }
    // A client that has only said hello may send at any time, beside any number of others.
    let is_waiting = is_idle && is_client && is_new;
    if is_waiting {
        rate = rate.min(rate_of(socket, RESTART_WINDOW));
    }
    note_rate(socket, connection, rate);
    if !connection.follows {
        begin(socket, connection, header, first);
    }
    if !is_idle {
        return pace(socket, connection);
    }
    if is_waiting {
        connection.burst = Burst::Tight;
    }
    // Linux takes up a higher limit only with an acknowledgement, and none comes when the pause ends.
    if is_paced(connection) {
        let restart = rate_of(socket, RESTART_WINDOW);
        let limit = if is_waiting { restart } else { resuming_rate(socket, connection, restart) };
        set_ceiling(socket, connection, limit);
    }
}

/// The ceiling for the first round trip after a pause, where stock TCP would go at `restart`.
#[inline(always)]
fn resuming_rate(socket: &impl Socket, connection: &Connection, restart: u32) -> u32 {
    if connection.retransmissions == 0 {
        return restart.max(connection.highest_rate);
    }
    // A link with room to spare tells more than it carries, and a buffer here is too small for that.
    let quarter_above = |rate: u32| rate.saturating_add(rate / 4);
    let rate = restart.max(connection.highest_rate.min(quarter_above(connection.proven_rate)));
    if !window::is_near(socket) {
        return rate;
    }
    // Those that sent together last time may well do so again. On a short path, a round trip at too low a
    // rate costs far less than the timeout for a lost tail.
    // At a lower rate the gap after the first packet would outlast its acknowledgement, and Linux does not shorten a gap
    // that it has begun.
    rate.min(quarter_above(connection.crowded_rate).max(rate_of(socket, PAIR_FRAMES)))
}

/// The echoed rate as a pacing limit. The highest value means no limit, which is all that can be set
/// above 34 Gbit/s.
#[inline(always)]
fn payload_rate(socket: &impl Socket, header: &Header) -> u32 {
    // TCP paces payload, and links count whole frames.
    let payload = u64::from(socket.payload());
    let frame = socket.mss() + FRAME_AND_TCP_LEN + if socket.is_ipv6() { 40 } else { 20 };
    let wire_rate = (header.echo.bytes_per_second() * u64::from(socket.config().weight))
        >> HostConfig::WEIGHT_BITS;
    let rate =
        (wire_rate.min(u64::MAX >> 20) * payload / u64::from(frame).max(1)).min(u32::MAX.into());
    // However low the rate, a segment a second brings news of a better one. An answer holds for one
    // round trip only, so a pause must not outlast that.
    let least = if header.flags.has(Flags::ANSWER) { rate_of(socket, 2) } else { 0 };
    (rate as u32).max(least).max(socket.payload())
}

#[inline(always)]
fn is_drained(socket: &impl Socket) -> bool {
    socket.written() == Some(socket.next_to_send())
}

/// Starts to follow a rate.
#[inline(always)]
fn begin(socket: &mut impl Socket, connection: &mut Connection, header: &Header, first: bool) {
    socket.count(HostEvent::Follow);
    (connection.follows, connection.sent_at) = (true, connection.applied_at);
    if !first {
        return;
    }
    (connection.room, connection.written_at) = (Room::Reserved, connection.applied_at);
    if connection.round_bytes < STOCK_WINDOW * socket.payload() {
        connection.burst = Burst::Tight;
    }
    lead::begin(socket, connection, may_jump(socket, header));
}

#[inline(always)]
fn may_jump(socket: &impl Socket, answer: &Header) -> bool {
    let setting = socket.config().jump_start;
    setting == JumpStart::Always as u8
        || setting == JumpStart::Auto as u8 && answer.flags.has(Flags::COVERED)
}

/// A segment with data is leaving.
#[inline(always)]
pub(super) fn on_data(socket: &mut impl Socket, connection: &mut Connection) {
    if !connection.follows {
        return;
    }
    let now = socket.now();
    let pause = now.wrapping_sub(connection.sent_at);
    connection.sent_at = now;
    resume(socket, connection, pause);
    if socket.leaving_len() > connection.round_bytes {
        // The connection reacts no faster than the pause after a large packet.
        let pause =
            u64::from(socket.leaving_len()) * MICROS_PER_SECOND / u64::from(connection.rate).max(1);
        connection.rtt =
            RttCode::from_micros((pause.min(MICROS_PER_SECOND) as u32).max(socket.rtt_micros())).0;
    }
    silence::on_data(socket, connection, now);
}

/// Data follows a `pause`. After a short one the last rate still holds. After a long one that says nothing,
/// so for a round trip the socket's own control decides, up to the highest rate that it has been told.
#[inline(always)]
fn resume(socket: &mut impl Socket, connection: &mut Connection, pause: u32) {
    let (was_idle, rtt) = (core::mem::take(&mut connection.is_idle), socket.rtt_micros());
    // The repair of an answer's tail is no new answer.
    if was_idle && socket.unacknowledged() == socket.next_to_send() {
        connection.crowded_rate = 0;
    }
    if socket.data_segments() < STOCK_WINDOW && pause > UNUSED_MICROS + rtt {
        // A jump's window has not been tried, and the links keep no room for it now.
        let rate = rate_of(socket, RESTART_WINDOW);
        if rate < connection.applied_limit {
            note_rate(socket, connection, rate);
            pace(socket, connection);
        }
    } else if was_idle && pause <= ANSWERED_RTTS * rtt + 2 * socket.config().jiffy_micros {
        pace(socket, connection);
    }
}
