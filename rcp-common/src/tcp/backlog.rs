//! Joining and releasing: the links keep room for a connection while it has more than a round trip of
//! data to send.
//!
//! Other flows take a round trip to answer a step. So a shorter transfer is over before room could be
//! made, and a release that comes a round trip early leaves no gap.

use super::{
    STOCK_WINDOW,
    connection::{Connection, Control, Room},
    socket::Socket,
};
use crate::{Flags, Header, HostConfig, HostEvent, RttCode, WeightCode};

/// A segment with data is leaving. Decides whether it is a join or a release.
#[inline(always)]
pub(super) fn on_data(socket: &mut impl Socket, connection: &mut Connection) {
    if connection.control == Control::Own {
        return;
    }
    let (now, rtt) = (socket.now(), socket.rtt_micros());
    let quiet = now.wrapping_sub(connection.written_at);
    if connection.room == Room::Reserved && quiet > rtt / 2 + socket.config().jiffy_micros {
        connection.room = Room::None;
    }
    let (is_long, is_ending) = match socket.written() {
        Some(written) => {
            let wrote = written != connection.written;
            if wrote && connection.room != Room::Reserved {
                connection.written_at = now;
            }
            if wrote && connection.room == Room::Released {
                connection.room = Room::None;
            }
            connection.written = written;
            let unsent = written.wrapping_sub(socket.next_to_send());
            let is_long = unsent > connection.round_bytes.max(socket.leaving_len());
            // A writer that waits for the buffer comes back within a round trip if it is this empty.
            let is_done = socket.is_closing() || !wrote && quiet >= rtt;
            (is_long, is_done && !is_long)
        }
        None => {
            let is_last = socket.is_fin_leaving();
            (socket.data_segments() >= STOCK_WINDOW && !is_last, is_last)
        }
    };
    // A connection whose window is far below its rate would not use the room.
    let can_follow = socket.window() >= connection.round_bytes / socket.payload() / 2;
    let flags = match connection.room {
        Room::Joined if is_ending => Flags::RELEASE,
        Room::Reserved if is_long && can_follow => Flags::JOIN,
        Room::None if is_long && can_follow => Flags::JOIN.with(Flags::REQUEST, true),
        _ => return,
    };
    // Each of the packet's segments gets a copy of the header, and so a part of the weight.
    let segments = socket.leaving_len().div_ceil(socket.payload()).max(1);
    let weight = socket.config().weight >> (HostConfig::WEIGHT_BITS - WeightCode::FRACTION_BITS);
    if let Some(code) = WeightCode::nearest(weight / segments) {
        (connection.step_flags, connection.step_weight) = (flags.0, code.0);
    }
}

/// Puts a join or a release into the header. A segment without room for one leaves it to the next.
#[inline(always)]
pub(super) fn announce(socket: &mut impl Socket, connection: &mut Connection, header: &mut Header) {
    let (flags, weight) = (connection.step_flags, connection.step_weight);
    if flags == 0 {
        return;
    }
    header.flags.0 |= flags;
    header.weight = WeightCode(weight);
    if Flags(flags).has(Flags::RELEASE) {
        socket.count(HostEvent::Release);
        (connection.room, header.rtt) = (Room::Released, RttCode(connection.grant));
    } else {
        socket.count(HostEvent::Join);
        connection.room = Room::Joined;
    }
}
