//! A socket bears RCP's limits only while it sends.
//!
//! Nothing can reach a socket that neither sends nor receives, so it would keep them for good if the program
//! went. Lifting the pacing limit costs nothing: Linux keeps the rate that it has until the next
//! acknowledgement, and asks how much payload fits a segment before it sends again.

use super::{
    connection::{Connection, Lead, PutAside},
    limit::set_limit,
    own_control, silence,
    socket::Socket,
    window,
};

/// What a socket does next, as far as an event shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outlook {
    /// The event does not show.
    Unchanged,
    /// It is about to send.
    Sends,
    /// It has nothing to send yet. Either data is being written, or a timer has come too late.
    MaySend,
    /// The last of its data is leaving.
    Awaits,
    /// It has nothing that it may send.
    Rests,
}

impl Connection {
    /// Whether its socket bears a limit that only RCP can lift.
    #[inline(always)]
    pub fn is_limited(&self) -> bool {
        self.clamp != 0
            || self.put_aside != PutAside::None
            || !self.is_resting && self.applied_limit != 0 && self.applied_limit != self.own_limit
    }
}

/// Ends any event: puts the limits on the socket, or takes them off.
#[inline(always)]
pub fn settle(socket: &mut impl Socket, connection: &mut Connection, outlook: Outlook) {
    if socket.is_leaving() {
        return silence::let_go(socket, connection);
    }
    match outlook {
        Outlook::Unchanged => {}
        Outlook::Sends if connection.is_resting => {
            set_limit(socket, connection, connection.applied_limit);
        }
        Outlook::Sends => {}
        // That sizes the first packet, and the packet puts the limit back.
        Outlook::MaySend => {
            own_control::keep_window(socket, connection);
            if connection.is_resting {
                set_limit(socket, connection, connection.applied_limit);
            }
            lift_limit(socket, connection);
        }
        Outlook::Awaits | Outlook::Rests => {
            lift_limit(socket, connection);
            // A retreat has a window to hold down that the path has not carried.
            let is_safe = connection.lead != Lead::Retreat && !socket.is_recovering();
            if outlook == Outlook::Rests && is_safe {
                window::lift_clamp(socket, connection);
            }
        }
    }
}

#[inline(always)]
fn lift_limit(socket: &mut impl Socket, connection: &mut Connection) {
    let applied = connection.applied_limit;
    if connection.is_resting || applied == 0 || applied == connection.own_limit {
        return;
    }
    connection.is_resting = true;
    // Any other limit is one that the application has set since.
    if socket.pacing_limit() == Some(applied) {
        socket.set_pacing_limit(connection.own_limit);
    }
}
