//! Where many connections answer at once, a small buffer can drop the tail of an answer, and only a timeout
//! repairs that. Linux waits 200 ms beyond the round trip, for peers that delay an acknowledgement as long.
//! A peer with RCP is Linux, which on a short path delays it by 40 ms.

use super::{connection::Connection, socket::Socket};

/// The margin over the round trip. Linux delays an acknowledgement by up to a round trip too, so it is only
/// for paths that are shorter than this.
pub(super) const MARGIN_MICROS: u32 = 50_000;

/// The connection has had its first loss.
#[inline(always)]
pub(super) fn on_first_loss(socket: &mut impl Socket, connection: &Connection) {
    if connection.follows && connection.stake > 0 && socket.least_rtt_micros() < MARGIN_MICROS {
        socket.lower_timeout_margin(MARGIN_MICROS);
    }
}
