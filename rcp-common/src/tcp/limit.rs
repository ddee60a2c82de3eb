//! From a connection's rate to its socket's pacing limit.

use super::{
    STOCK_WINDOW,
    connection::{Connection, Lead},
    socket::Socket,
    units::{MICROS_PER_SECOND, bytes_in, rate_of},
};
use crate::RttCode;

/// Segments per round trip for a connection that has no room at the links: what Linux paces its own
/// initial window at.
pub(super) const RESTART_WINDOW: u32 = 2 * STOCK_WINDOW;
/// BBR's start-up paces at 2.9 times what has been delivered.
const PROVEN_FACTOR: u32 = 3;
/// Flows with fewer segments per round trip than this are many, and must not fall into step.
const JITTER_BELOW: u32 = 32;

/// Takes a rate for the connection's own, and notes what follows from it.
#[inline(always)]
pub(super) fn note_rate(socket: &impl Socket, connection: &mut Connection, rate: u32) {
    let (payload, rtt) = (socket.payload(), socket.rtt_micros().max(1));
    let gap_micros = (u64::from(payload) * MICROS_PER_SECOND / u64::from(rate).max(1)) as u32;
    (connection.rate, connection.rtt) = (rate, RttCode::from_micros(rtt.max(gap_micros)).0);
    connection.round_bytes = bytes_in(rate, rtt);
}

/// Makes the connection's rate its pacing limit.
#[inline(always)]
pub(super) fn pace(socket: &mut impl Socket, connection: &mut Connection) {
    let (rate, round) = (connection.rate, connection.round_bytes / socket.payload());
    let pending =
        socket.written().map_or(u32::MAX, |end| end.wrapping_sub(socket.unacknowledged()));
    if is_paced(connection) || socket.window() >= round / 2 && pending > connection.round_bytes {
        let limit = if round < JITTER_BELOW { jittered(rate, socket.random()) } else { rate };
        set_ceiling(socket, connection, limit);
    }
}

/// The first limit turns pacing on for good, which slows even a window that is far below it. So without a
/// lead, that waits until the connection could pass its rate.
#[inline(always)]
pub(super) fn is_paced(connection: &Connection) -> bool {
    connection.applied_limit != 0 || connection.lead == Lead::Led
}

/// Sets a pacing limit that follows from the links' rates. A link with room to spare tells far more than it
/// carries, so after a loss the limit stays within what BBR's start-up would try.
#[inline(always)]
pub(super) fn set_ceiling(socket: &mut impl Socket, connection: &mut Connection, limit: u32) {
    let most = if connection.retransmissions > 0 && connection.stake > 0 {
        connection.proven_rate.saturating_mul(PROVEN_FACTOR).max(rate_of(socket, RESTART_WINDOW))
    } else {
        u32::MAX
    };
    set_limit(socket, connection, limit.min(most));
}

/// Up to an eighth more or less. Without that, the ripple in the links' rates that a bunch of packets
/// causes draws more flows into the bunch.
#[inline(always)]
fn jittered(rate: u32, random: u32) -> u32 {
    (rate - rate / 8).saturating_add(((u64::from(rate / 4) * u64::from(random)) >> 32) as u32)
}

/// Sets the pacing limit, or the application's own if that is lower.
#[inline(always)]
pub(super) fn set_limit(socket: &mut impl Socket, connection: &mut Connection, limit: u32) {
    // A limit that RCP did not set is the application's.
    let current = socket.pacing_limit();
    if let Some(own) = current.filter(|&current| current != connection.applied_limit) {
        connection.own_limit = own;
    }
    (connection.applied_limit, connection.is_resting) = (limit.min(connection.own_limit), false);
    if connection.applied_limit != current.unwrap_or(0) {
        socket.set_pacing_limit(connection.applied_limit);
    }
}
