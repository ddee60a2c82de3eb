//! What a connection does when no rate is echoed.

use super::{
    connection::Connection,
    lead,
    limit::{note_rate, pace, set_limit},
    socket::Socket,
};
use crate::{HostEvent, RttCode, scales::HEARD_RTTS};

/// Stamps never count as ceased sooner than this, the longest that an acknowledgement is delayed.
const MIN_SILENCE_MICROS: u32 = 200_000;
/// A connection that cannot hear changes its rate by one part in this many at a time.
const GUESS_PARTS: u32 = 8;

/// A segment with data is leaving.
#[inline(always)]
pub(super) fn on_data(socket: &mut impl Socket, connection: &mut Connection, now: u32) {
    if connection.unanswered_since == 0 {
        connection.unanswered_since = now;
    } else if has_ceased(connection, now) {
        // The next acknowledgement acts on that, even one without options.
        socket.watch_acknowledgements(true);
    }
}

#[inline(always)]
fn has_ceased(connection: &Connection, now: u32) -> bool {
    let patience =
        MIN_SILENCE_MICROS.max(HEARD_RTTS * RttCode(connection.rtt).micros().unwrap_or(0));
    connection.unanswered_since != 0 && now.wrapping_sub(connection.unanswered_since) > patience
}

/// An acknowledgement has come, perhaps without a header.
#[inline(always)]
pub(super) fn on_acknowledgement(socket: &mut impl Socket, connection: &mut Connection) {
    if !has_ceased(connection, socket.now()) {
        return;
    }
    if !socket.is_recovering() || socket.is_leaving() {
        return let_go(socket, connection);
    }
    // It is SACK blocks that leave the option no room. Until one has, the queue is the only news of the link.
    connection.unanswered_since = 0;
    let (rate, step) = (connection.rate, connection.rate / GUESS_PARTS);
    if lead::meets_queue(socket, connection) {
        note_rate(socket, connection, (rate - step).max(socket.payload()));
    } else if !connection.is_protected && lead::is_borne_out(socket, connection) {
        note_rate(socket, connection, rate.saturating_add(step));
    }
    pace(socket, connection);
}

/// Leaves the socket to its own congestion control and pacing limit.
#[inline(always)]
pub(super) fn let_go(socket: &mut impl Socket, connection: &mut Connection) {
    if connection.follows {
        socket.count(HostEvent::FallBack);
        if connection.applied_limit != 0 {
            set_limit(socket, connection, u32::MAX);
        }
        (connection.follows, connection.unanswered_since) = (false, 0);
        // That tells the links not to wait for this traffic to slow down.
        connection.rtt = RttCode::UNKNOWN.0;
    }
    lead::lapse(socket, connection);
}
