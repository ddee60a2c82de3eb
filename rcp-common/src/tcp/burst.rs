//! Linux sends a connection's first ten segments at once, whatever its pacing rate. Where the rate has
//! no room for that, they leave one packet for each acknowledgement.
//!
//! A smaller initial window would do the same, but take many round trips to grow. Instead the packet is
//! refused on its way out, which to TCP is a passing lack of memory and no loss.

use super::{
    STOCK_WINDOW,
    connection::{Burst, Connection},
    socket::Socket,
};

/// A packet is about to leave. Holds it if it has to wait, and says so.
#[inline(always)]
pub(super) fn hold(socket: &mut impl Socket, connection: &mut Connection) -> bool {
    if connection.burst == Burst::Free {
        return false;
    }
    // Something else has dropped the last one.
    socket.end_hold();
    if socket.leaving_len() == 0 {
        return false;
    }
    let unsent = socket.written().map_or(0, |written| written.wrapping_sub(socket.next_to_send()));
    // An acknowledgement that is half a round trip late may never come.
    let awaits_acknowledgement = socket.unacknowledged() == connection.unacknowledged
        && socket.now().wrapping_sub(connection.sent_at) < socket.rtt_micros() * 3 / 2;
    if connection.burst == Burst::Tight {
        // What stock TCP sends in one round trip is not made to take two.
        if unsent > STOCK_WINDOW * socket.payload() {
            connection.burst = Burst::Waiting;
        }
    } else if awaits_acknowledgement && !socket.is_recovering() {
        socket.hold_packet();
        return true;
    } else if socket.data_segments() + socket.leaving_len() / socket.payload() >= STOCK_WINDOW {
        // Refused segments count toward the ten, so this is often the second packet.
        connection.burst = Burst::Free;
    }
    if connection.burst == Burst::Tight && socket.data_segments() >= STOCK_WINDOW {
        connection.burst = Burst::Free;
    }
    connection.unacknowledged = socket.unacknowledged();
    false
}
