//! How far a connection takes its peer's word that the path carries a rate.
//!
//! The rate is always a ceiling, which can only slow a connection. It also *leads* where every link has
//! stamped it, or once the path has carried it: the socket's own congestion control is then kept from being
//! slower. Any peer can echo any rate, so the connection stakes only so much lost data on that. It checks as
//! it goes, like the IETF's Careful Resume: a loss or a queue at a rate that has not been delivered makes it
//! retreat.

use super::{
    STOCK_WINDOW,
    connection::{Connection, Lead},
    own_control::{self, Kind},
    socket::Socket,
    timeout,
    units::has_reached,
    window::{self, NO_CLAMP},
};
use crate::{
    HostEvent, JumpStart,
    scales::{ANSWERED_RTTS, HARMLESS_MICROS},
};

/// A segment counts as an Ethernet frame's at least, since the peer can make the first ones tiny.
const FULL_PAYLOAD: u32 = 1432;
/// What it costs of the stake to undo a cut that no loss explains, such as that for an ECN mark.
const MARK_SEGMENTS: u32 = 32;

/// Gives a connection that has sent no data its stake. If it `may_jump`, it starts at its rate.
#[inline(always)]
pub(super) fn begin(socket: &mut impl Socket, connection: &mut Connection, may_jump: bool) {
    let stake = socket.max_jump() / socket.payload().max(FULL_PAYLOAD);
    if stake <= STOCK_WINDOW || socket.config().jump_start == JumpStart::Never as u8 {
        return;
    }
    (connection.stake, connection.lowest_rate) = (stake, connection.rate);
    if may_jump {
        socket.count(HostEvent::JumpStart);
        connection.lead = Lead::Led;
        socket.set_initial_window(window::for_jump(socket, connection));
    }
}

/// Whether the path has carried most of the rate. Where a link says that its losses are its own, half will
/// do. TCP sends its initial window in a round trip on nobody's word.
#[inline(always)]
pub(super) fn is_borne_out(socket: &impl Socket, connection: &Connection) -> bool {
    let least = connection.rate - connection.rate / if connection.is_protected { 2 } else { 4 };
    socket.delivered_rate() >= least || connection.round_bytes <= STOCK_WINDOW * socket.payload()
}

/// Whether packets wait in a queue that no stamping link answers for.
#[inline(always)]
pub(super) fn meets_queue(socket: &impl Socket, connection: &Connection) -> bool {
    let least = socket.least_rtt_micros();
    !connection.is_protected
        && socket.rtt_micros().saturating_sub(least) > least / 2 + HARMLESS_MICROS
}

/// A segment with data is leaving, perhaps for the second time.
#[inline(always)]
pub(super) fn on_data(socket: &mut impl Socket, connection: &mut Connection) {
    let is_involved = connection.follows || connection.lead != Lead::None;
    if is_involved && socket.retransmissions() != connection.retransmissions {
        review(socket, connection, false);
        // SACK blocks may leave the acknowledgements no room for a header.
        socket.watch_acknowledgements(true);
    }
}

/// Takes in what has been lost and delivered. The congestion control is restarted only if the socket
/// `is_receiving`, since the middle of a transmission is no place for that.
#[inline(always)]
pub(super) fn review(socket: &mut impl Socket, connection: &mut Connection, is_receiving: bool) {
    if is_receiving {
        own_control::give_back(socket, connection);
    }
    let lost = socket.retransmissions().wrapping_sub(connection.retransmissions);
    if lost > 0 && connection.retransmissions == 0 {
        timeout::on_first_loss(socket, connection);
    }
    connection.retransmissions = connection.retransmissions.wrapping_add(lost);
    connection.proven_rate = connection.proven_rate.max(socket.delivered_rate());
    // Every loss counts: a start-up after a retreat is the lead's doing too.
    connection.stake = connection.stake.saturating_sub(lost);
    if connection.is_lifting {
        window::lift_clamp(socket, connection);
    }
    let meets_queue = meets_queue(socket, connection);
    match connection.lead {
        Lead::Led => {
            let is_doubted = lost > 0 || meets_queue;
            if connection.stake == 0 || is_doubted && !is_borne_out(socket, connection) {
                begin_retreat(socket, connection);
            } else if !meets_queue {
                make_way(socket, connection, is_receiving);
            }
        }
        Lead::Retreat => retreat(socket, connection, is_receiving),
        Lead::Lapsed if lost > 0 => begin_retreat(socket, connection),
        _ if is_receiving && connection.follows => {
            let is_calm = !socket.is_recovering() && !meets_queue;
            if connection.stake > 0 && is_calm && is_borne_out(socket, connection) {
                connection.lead = Lead::Led;
            } else if window::is_near(socket) || connection.clamp() != NO_CLAMP {
                keep_packets_small(socket, connection);
            }
        }
        _ => {}
    }
}

/// Keeps the socket's own control from being slower than the rate. Whenever one ends its start-up, or
/// answers a loss, it shows that by moving the slow-start threshold. Setting that back is all that CUBIC and
/// Reno need. BBR goes by its own estimate of the rate, and has to start up again.
#[inline(always)]
fn make_way(socket: &mut impl Socket, connection: &mut Connection, is_receiving: bool) {
    let (wanted, threshold) = (window::to_hold(socket, connection), window::threshold(socket));
    connection.lowest_rate = connection.lowest_rate.min(connection.rate);
    // A low pacing limit holds BBR down even after it has been raised.
    let is_behind = threshold != connection.clamp() && threshold != NO_CLAMP
        || connection.rate / 2 > connection.lowest_rate;
    if !is_behind && !window::is_off(threshold, wanted) {
        return;
    }
    match own_control::kind(socket) {
        Kind::Other => return window::lift_clamp(socket, connection),
        Kind::Bbr if is_behind && !is_receiving => return,
        Kind::Bbr if is_behind => own_control::restart(socket),
        Kind::LossBased
            if threshold < connection.clamp()
                && is_receiving
                && !socket.is_recovering()
                && !connection.is_lifting =>
        {
            connection.stake = connection.stake.saturating_sub(MARK_SEGMENTS);
        }
        Kind::Bbr | Kind::LossBased => {}
    }
    if is_behind {
        connection.lowest_rate = connection.rate;
    }
    window::clamp(socket, connection, wanted);
}

/// Without a lead, BBR would go on sending packets that overflow a small buffer. A clamp only slows it, since
/// it has no use for the threshold that comes with one.
#[inline(always)]
fn keep_packets_small(socket: &mut impl Socket, connection: &mut Connection) {
    let wanted = window::to_hold(socket, connection);
    if window::is_off(connection.clamp(), wanted) {
        match own_control::kind(socket) {
            Kind::Bbr => window::clamp(socket, connection, wanted),
            Kind::LossBased | Kind::Other => window::lift_clamp(socket, connection),
        }
    }
}

/// Each retreat halves the stake too, so that there are only a few.
#[inline(always)]
fn begin_retreat(socket: &mut impl Socket, connection: &mut Connection) {
    (connection.lead, connection.stake) = (Lead::Retreat, connection.stake / 2);
    (connection.retreat_at, connection.retreat_end) = (socket.now(), socket.next_to_send());
    window::clamp(socket, connection, window::for_retreat(socket, connection));
    socket.watch_acknowledgements(true);
}

/// Holds the window down until all that was sent on the peer's word is acknowledged. The socket's own control
/// then starts afresh from there.
#[inline(always)]
fn retreat(socket: &mut impl Socket, connection: &mut Connection, is_receiving: bool) {
    let wanted = window::for_retreat(socket, connection);
    // Once its first losses are repaired, a retreat then ends, even if others follow.
    let has_lasted =
        socket.now().wrapping_sub(connection.retreat_at) >= ANSWERED_RTTS * socket.rtt_micros();
    let is_repaired = has_reached(socket.unacknowledged(), connection.retreat_end);
    if is_receiving && is_repaired && (has_lasted || !socket.is_recovering()) {
        // Linux does not cut a window to its clamp while it is not in use.
        connection.lead = if socket.window() > 2 * wanted { Lead::Lapsed } else { Lead::None };
        window::lift_clamp(socket, connection);
        own_control::restart(socket);
    } else if wanted != connection.clamp() || wanted != socket.threshold() {
        window::clamp(socket, connection, wanted);
    }
}

/// There is no rate any more.
#[inline(always)]
pub(super) fn lapse(socket: &mut impl Socket, connection: &mut Connection) {
    own_control::give_back(socket, connection);
    // A host that is leaving would never end a retreat.
    if socket.is_leaving() {
        connection.lead = Lead::None;
    } else if connection.lead == Lead::Led {
        connection.lead = Lead::Lapsed;
    }
    if connection.lead != Lead::Retreat {
        window::lift_clamp(socket, connection);
    }
}
