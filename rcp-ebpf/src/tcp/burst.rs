//! Linux sends a connection's first ten segments at once, whatever its pacing rate. Where the rate has
//! no room for that, they leave one packet for each acknowledgement.
//!
//! A smaller initial window would do the same, but take many round trips to grow. Instead the packet is
//! refused on its way out, which to TCP is a passing lack of memory and no loss.

use aya_ebpf::programs::SkBuffContext;

use super::{
    socket::{self, Socket},
    state::{Burst, Connection, STOCK_WINDOW, host, now},
};

/// A segment is about to leave. Returns whether it is to be held.
#[inline(always)]
pub fn hold(socket: Socket, connection: &mut Connection) -> bool {
    if connection.burst == Burst::Free {
        return false;
    }
    // Something else has dropped the last one.
    end_hold(connection);
    if socket.segment_len() == 0 {
        return false;
    }
    let unsent = socket.written().map_or(0, |written| written.wrapping_sub(socket.next_to_send()));
    let awaits_acknowledgement = socket.unacknowledged() == connection.unacknowledged
        && now().wrapping_sub(connection.sent_at) < socket.rtt_micros() * 3 / 2;
    if connection.burst == Burst::Tight {
        // What stock TCP sends in one round trip is not made to take two.
        if unsent > STOCK_WINDOW * socket.payload() {
            connection.burst = Burst::Waiting;
        }
    } else if awaits_acknowledgement && !socket.is_recovering() {
        connection.burst = Burst::Held;
        host().inspect(|host| _ = host.holding.fetch_add(1));
        return true;
    } else if socket.data_segments() + socket.segment_len() / socket.payload() >= STOCK_WINDOW {
        // Refused segments count toward the ten, so this is often the second packet.
        connection.burst = Burst::Free;
    }
    if connection.burst == Burst::Tight && socket.data_segments() >= STOCK_WINDOW {
        connection.burst = Burst::Free;
    }
    connection.unacknowledged = socket.unacknowledged();
    false
}

/// Whether this packet is the one that [`hold`] has held.
#[inline(always)]
pub fn take_hold(ctx: &SkBuffContext) -> bool {
    // Most of the time this spares every packet the search for its connection.
    host().is_some_and(|host| host.holding.get() != 0) && socket::sending(ctx).is_some_and(end_hold)
}

#[inline(always)]
fn end_hold(connection: &mut Connection) -> bool {
    let held = connection.burst == Burst::Held;
    if held {
        connection.burst = Burst::Waiting;
        host().inspect(|host| _ = host.holding.fetch_add(u64::MAX));
    }
    held
}
