//! Following the echoed rate, and letting go of it.
//!
//! The rate becomes the socket's pacing limit, which turns TCP's own pacing on. A loss-based
//! congestion control stays beneath it, for the links that do not speak RCP.

use aya_ebpf::bindings::BPF_SOCK_OPS_RTT_CB_FLAG as ON_RTT;
use rcp_common::{Flags, Header, HostConfig, HostEvent, JumpStart, RttCode, carrier};

use super::{
    socket::{CONGESTION_CONTROL, INITIAL_WINDOW, MAX_PACING_RATE, Socket},
    state::{Connection, Control, config, count, is_leaving, now},
};

/// Stamps have ceased after four round trips of data without one, but never sooner than this.
const MIN_SILENCE_MICROS: u32 = 200_000;
const MICROS_PER_SECOND: u64 = 1_000_000;
/// The kernel's own initial window, in segments.
const STOCK_WINDOW: u64 = 10;
/// The Ethernet header, and the TCP header with timestamps.
const FRAME_AND_TCP_LEN: u32 = carrier::FRAMING_LEN as u32 + 32;

/// Takes in a header whose echo is a rate. `first` says that no data has been sent yet.
#[inline(always)]
pub fn follow(socket: Socket, connection: &mut Connection, header: &Header, first: bool, now: u32) {
    connection.unanswered_since = 0;
    if connection.control != Control::Own
        && (header.echo.0, now) == (connection.grant, connection.applied_at)
    {
        return;
    }
    if is_leaving() {
        return let_go(socket, connection);
    }
    (connection.grant, connection.applied_at) = (header.echo.0, now);

    // TCP paces payload, and links count whole frames. However low the rate, a segment a second
    // brings news of a better one.
    let payload = u64::from(socket.mss().saturating_sub(carrier::LEN as u32)).max(1);
    let frame = socket.mss() + FRAME_AND_TCP_LEN + if socket.is_ipv6() { 40 } else { 20 };
    let wire_rate =
        (header.echo.bytes_per_second() * u64::from(config().weight)) >> HostConfig::WEIGHT_BITS;
    let rate = (wire_rate.min(u64::MAX >> 20) * payload / u64::from(frame).max(1)).max(payload);
    let gap_micros = (payload * MICROS_PER_SECOND / rate) as u32;
    connection.rtt = RttCode::from_micros(socket.rtt_micros().max(gap_micros)).0;

    if connection.control == Control::Own {
        count(HostEvent::Follow);
        socket.get(CONGESTION_CONTROL, &mut connection.own_control);
        if first && may_jump(header) {
            count(HostEvent::JumpStart);
            set_control(socket, connection, Control::Open);
            // Half as much again as a round trip holds, so that the rate is the limit.
            let window =
                rate.min(u32::MAX.into()) * u64::from(socket.rtt_micros()) / MICROS_PER_SECOND * 3
                    / 2;
            socket.set(
                INITIAL_WINDOW,
                (window / payload).clamp(STOCK_WINDOW, i32::MAX as u64) as u32,
            );
        } else {
            set_control(socket, connection, Control::Ceiling);
        }
    } else if connection.control == Control::Open && socket.retransmissions() > 0 {
        // Reno would take thousands of round trips to win a large window back.
        set_control(socket, connection, Control::Ceiling);
    }
    // The highest value means no limit, which is all that can be set above 34 Gbit/s.
    set_limit(socket, connection, rate.min(u32::MAX.into()) as u32);
}

#[inline(always)]
fn may_jump(answer: &Header) -> bool {
    let setting = config().jump_start;
    setting == JumpStart::Always as u8
        || setting == JumpStart::Auto as u8 && answer.flags.has(Flags::COVERED)
}

#[inline(always)]
fn set_control(socket: Socket, connection: &mut Connection, control: Control) {
    connection.control = control;
    // Every kernel has Reno.
    if control == Control::Open || !socket.set(CONGESTION_CONTROL, *b"cubic\0\0\0") {
        socket.set(CONGESTION_CONTROL, *b"reno\0\0\0\0");
    }
}

/// Sets the pacing limit, or the application's own if that is lower.
#[inline(always)]
fn set_limit(socket: Socket, connection: &mut Connection, limit: u32) {
    // A limit that this program did not set is the application's.
    let mut current = 0_u32;
    if socket.get(MAX_PACING_RATE, &mut current) && current != connection.applied_limit {
        connection.own_limit = current;
    }
    connection.applied_limit = limit.min(connection.own_limit);
    if connection.applied_limit != current {
        socket.set(MAX_PACING_RATE, connection.applied_limit);
    }
}

/// A segment with data is leaving.
#[inline(always)]
pub fn on_data(socket: Socket, connection: &mut Connection) {
    if connection.control == Control::Own {
        return;
    }
    let now = now();
    if connection.unanswered_since == 0 {
        connection.unanswered_since = now;
    } else if has_ceased(connection, now) {
        // In the middle of a transmission is no place to change the congestion control. The next
        // acknowledgement does it, even one without options.
        socket.set_callbacks(socket.callbacks() | ON_RTT);
    }
}

#[inline(always)]
fn has_ceased(connection: &Connection, now: u32) -> bool {
    let patience = MIN_SILENCE_MICROS.max(4 * RttCode(connection.rtt).micros().unwrap_or(0));
    connection.unanswered_since != 0 && now.wrapping_sub(connection.unanswered_since) > patience
}

/// An acknowledgement has come while stamps seemed to have ceased.
#[inline(always)]
pub fn check_silence(socket: Socket) -> Option<()> {
    let connection = socket.connection()?;
    socket.set_callbacks(socket.callbacks() & !ON_RTT);
    if has_ceased(connection, now()) {
        let_go(socket, connection);
    }
    None
}

/// Gives the socket its own congestion control and pacing limit back.
#[inline(always)]
fn let_go(socket: Socket, connection: &mut Connection) {
    if connection.control != Control::Own {
        count(HostEvent::FallBack);
        (connection.control, connection.unanswered_since) = (Control::Own, 0);
        set_limit(socket, connection, u32::MAX);
        socket.set(CONGESTION_CONTROL, connection.own_control);
    }
}
