//! Following the echoed rate, and letting go of it.
//!
//! The rate becomes the socket's pacing limit, which turns TCP's own pacing on. A loss-based
//! congestion control stays beneath it, for the links that do not speak RCP.

use super::{
    STOCK_WINDOW,
    connection::{Burst, Connection, Control, Room},
    socket::{ControlName, Socket},
};
use crate::{Flags, Header, HostConfig, HostEvent, JumpStart, RttCode, carrier};

/// Stamps have ceased after this many round trips of data without one: a loss and its repair take fewer.
const SILENT_RTTS: u32 = 4;
/// Stamps never count as ceased sooner than this, the longest that an acknowledgement is delayed.
const MIN_SILENCE_MICROS: u32 = 200_000;
const MICROS_PER_SECOND: u64 = 1_000_000;
/// A rate is out of date after this long and a round trip without data, as a window is to Linux.
const IDLE_MICROS: u32 = 200_000;
/// Segments per round trip for a connection that has no room at the links: what Linux paces its own
/// initial window at.
const RESTART_WINDOW: u32 = 2 * STOCK_WINDOW;
/// Flows with fewer segments per round trip than this are many, and must not fall into step.
const JITTER_BELOW: u32 = 32;
/// A first grant may be far below the rate that follows it, so the initial window holds up to this many
/// round trips of it.
const SPARE_ROUNDS: u32 = 32;
/// The most segments that the initial window holds for a higher rate to come. Above that, slow start
/// keeps ahead of the rate by itself.
const MAX_SPARE_WINDOW: u32 = 1024;
/// The most that a round trip is taken to hold, in bytes: TCP's largest window.
const MAX_ROUND_BYTES: u64 = 1 << 30;
const CUBIC: ControlName = *b"cubic\0\0\0\0\0\0\0\0\0\0\0";
const RENO: ControlName = *b"reno\0\0\0\0\0\0\0\0\0\0\0\0";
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
    if connection.control != Control::Own
        && (header.echo.0, now) == (connection.grant, connection.applied_at)
    {
        return;
    }
    if socket.is_leaving() {
        return let_go(socket, connection);
    }
    if connection.room == Room::Released && header.echo.0 > connection.grant {
        // The room that has made the rate rise is this connection's own.
        return;
    }
    (connection.grant, connection.applied_at) = (header.echo.0, now);

    let (payload, rtt) = (socket.payload(), socket.rtt_micros().max(1));
    let mut rate = payload_rate(socket, header);
    let is_client = connection.arrival_ttl != 0;
    if is_client && !first && socket.data_segments() < STOCK_WINDOW && is_drained(socket) {
        // A client that has only said hello may send at any time, beside any number of others.
        rate = rate.min(rate_of(socket, RESTART_WINDOW));
        connection.burst = Burst::Tight;
    }
    if !first && header.flags.has(Flags::ANSWER) && connection.control != Control::Own {
        // Others may have restarted in the same instant, and the first of them is told the whole link.
        rate = rate.min(connection.applied_limit.saturating_mul(2));
    }
    let gap_micros = (u64::from(payload) * MICROS_PER_SECOND / u64::from(rate).max(1)) as u32;
    connection.rtt = RttCode::from_micros(rtt.max(gap_micros)).0;
    connection.round_bytes =
        (u64::from(rate) * u64::from(rtt) / MICROS_PER_SECOND).min(MAX_ROUND_BYTES) as u32;
    let round = connection.round_bytes / payload;

    if connection.control == Control::Own {
        begin(socket, connection, header, first, round);
    } else if connection.covered && header.flags.has(Flags::PROTECTED) {
        set_control(socket, connection, Control::Protected);
        // A recovery ends with the window at the threshold, so this undoes each loss's cut. It goes by a
        // window that has been reached, since a rate may be far above what the link carries.
        connection.reached_window = connection.reached_window.max(socket.window()).min(round);
        socket.set_window_clamp((2 * connection.reached_window).max(STOCK_WINDOW));
    } else if connection.control == Control::Protected {
        end_protection(socket, connection);
    } else if connection.control == Control::Open
        && socket.retransmissions() > connection.retransmissions
    {
        // Reno would take thousands of round trips to win a large window back.
        set_control(socket, connection, Control::Ceiling);
    }
    let limit = if round < JITTER_BELOW { jittered(rate, socket.random()) } else { rate };
    set_limit(socket, connection, limit);
}

/// Up to an eighth more or less. Without that, the ripple in the links' rates that a bunch of packets
/// causes draws more flows into the bunch.
#[inline(always)]
fn jittered(rate: u32, random: u32) -> u32 {
    (rate - rate / 8).saturating_add(((u64::from(rate / 4) * u64::from(random)) >> 32) as u32)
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

/// The rate of so many segments in a round trip.
#[inline(always)]
fn rate_of(socket: &impl Socket, segments: u32) -> u32 {
    let bytes = u64::from(segments) * u64::from(socket.payload());
    (bytes * MICROS_PER_SECOND / u64::from(socket.rtt_micros()).max(1)).min(u32::MAX.into()) as u32
}

#[inline(always)]
fn is_drained(socket: &impl Socket) -> bool {
    socket.written() == Some(socket.next_to_send())
}

/// Starts to follow a rate of `round` segments per round trip.
#[inline(always)]
fn begin(
    socket: &mut impl Socket,
    connection: &mut Connection,
    header: &Header,
    first: bool,
    round: u32,
) {
    socket.count(HostEvent::Follow);
    socket.read_control(&mut connection.own_control);
    connection.sent_at = connection.applied_at;
    if first {
        (connection.room, connection.written_at) = (Room::Reserved, connection.applied_at);
        connection.covered = header.flags.has(Flags::COVERED) || may_jump(socket, header);
        if round < STOCK_WINDOW {
            connection.burst = Burst::Tight;
        }
    }
    if first && may_jump(socket, header) {
        socket.count(HostEvent::JumpStart);
        set_control(socket, connection, Control::Open);
        // At least half as much again as a round trip holds, so that the rate is the limit.
        let spare = (round * SPARE_ROUNDS).min(MAX_SPARE_WINDOW);
        socket.set_initial_window((round * 3 / 2).max(spare).max(STOCK_WINDOW));
    } else {
        set_control(socket, connection, Control::Ceiling);
    }
}

/// Lets loss cut the window again. Says whether that could be done yet.
#[inline(always)]
fn end_protection(socket: &mut impl Socket, connection: &mut Connection) -> bool {
    // The clamp cannot be lifted without the threshold, which a recovery would make the window.
    if socket.is_recovering() {
        return false;
    }
    socket.set_window_clamp(i32::MAX as u32);
    connection.reached_window = 0;
    (connection.control, connection.retransmissions) = (Control::Open, socket.retransmissions());
    true
}

#[inline(always)]
fn may_jump(socket: &impl Socket, answer: &Header) -> bool {
    let setting = socket.config().jump_start;
    setting == JumpStart::Always as u8
        || setting == JumpStart::Auto as u8 && answer.flags.has(Flags::COVERED)
}

#[inline(always)]
fn set_control(socket: &mut impl Socket, connection: &mut Connection, control: Control) {
    if connection.control == control {
        return;
    }
    connection.control = control;
    // Every kernel has Reno.
    if control != Control::Ceiling || !socket.set_control(CUBIC) {
        socket.set_control(RENO);
    }
}

/// Sets the pacing limit, or the application's own if that is lower.
#[inline(always)]
fn set_limit(socket: &mut impl Socket, connection: &mut Connection, limit: u32) {
    // A limit that RCP did not set is the application's.
    let current = socket.pacing_limit();
    if let Some(own) = current.filter(|&current| current != connection.applied_limit) {
        connection.own_limit = own;
    }
    connection.applied_limit = limit.min(connection.own_limit);
    if connection.applied_limit != current.unwrap_or(0) {
        socket.set_pacing_limit(connection.applied_limit);
    }
}

/// A segment with data is leaving.
#[inline(always)]
pub(super) fn on_data(socket: &mut impl Socket, connection: &mut Connection) {
    if connection.control == Control::Own {
        return;
    }
    let now = socket.now();
    let pause = now.wrapping_sub(connection.sent_at);
    connection.sent_at = now;
    if pause > IDLE_MICROS + socket.rtt_micros() && socket.unacknowledged() == socket.next_to_send()
    {
        restart(socket, connection);
    }
    if socket.leaving_len() > connection.round_bytes {
        // Below a round trip of 3 ms, Linux sends up to 64 kB at once whatever the rate, and then pauses.
        // The connection reacts no faster than that.
        let pause = u64::from(socket.leaving_len()) * MICROS_PER_SECOND
            / u64::from(connection.applied_limit).max(1);
        connection.rtt =
            RttCode::from_micros((pause.min(MICROS_PER_SECOND) as u32).max(socket.rtt_micros())).0;
    }
    if connection.unanswered_since == 0 {
        connection.unanswered_since = now;
    } else if has_ceased(connection, now) {
        // In the middle of a transmission is no place to change the congestion control. The next
        // acknowledgement does it, even one without options.
        socket.watch_acknowledgements(true);
    }
}

/// Data follows a pause, in which others may have taken the link. Its join asks for a new rate.
#[inline(always)]
fn restart(socket: &mut impl Socket, connection: &mut Connection) {
    let rate = rate_of(socket, RESTART_WINDOW);
    if rate < connection.applied_limit {
        connection.round_bytes = RESTART_WINDOW * socket.payload();
        set_limit(socket, connection, rate);
    }
}

#[inline(always)]
fn has_ceased(connection: &Connection, now: u32) -> bool {
    let patience =
        MIN_SILENCE_MICROS.max(SILENT_RTTS * RttCode(connection.rtt).micros().unwrap_or(0));
    connection.unanswered_since != 0 && now.wrapping_sub(connection.unanswered_since) > patience
}

/// An acknowledgement has come while stamps seemed to have ceased.
#[inline(always)]
pub fn on_acknowledgement(socket: &mut impl Socket, connection: &mut Connection) {
    socket.watch_acknowledgements(false);
    if has_ceased(connection, socket.now()) {
        let_go(socket, connection);
    }
}

/// Gives the socket its own congestion control and pacing limit back.
#[inline(always)]
fn let_go(socket: &mut impl Socket, connection: &mut Connection) {
    // Under heavy loss it is SACK blocks that leave the option no room. Loss still cuts the window.
    if connection.control == Control::Protected && !end_protection(socket, connection) {
        return;
    }
    if connection.control != Control::Own {
        socket.count(HostEvent::FallBack);
        (connection.control, connection.unanswered_since) = (Control::Own, 0);
        // That tells the links not to wait for this traffic to slow down.
        connection.rtt = RttCode::UNKNOWN.0;
        set_limit(socket, connection, u32::MAX);
        socket.set_control(connection.own_control);
    }
}
