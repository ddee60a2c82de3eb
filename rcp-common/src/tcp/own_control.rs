//! The congestion control that the host or the application has chosen for a socket. It stays the socket's.

use super::{
    STOCK_WINDOW,
    connection::{Connection, Lead, PutAside},
    socket::{ControlName, Socket},
    timeout::MARGIN_MICROS,
};

const BBR: ControlName = *b"bbr\0\0\0\0\0\0\0\0\0\0\0\0\0";
const CUBIC: ControlName = *b"cubic\0\0\0\0\0\0\0\0\0\0\0";
const RENO: ControlName = *b"reno\0\0\0\0\0\0\0\0\0\0\0\0";

pub(super) enum Kind {
    Bbr,
    /// CUBIC or Reno.
    LossBased,
    /// One such as DCTCP, which was chosen for how it slows down.
    Other,
}

#[inline(always)]
pub(super) fn kind(socket: &impl Socket) -> Kind {
    kind_of(name(socket))
}

#[inline(always)]
fn name(socket: &impl Socket) -> ControlName {
    let mut name = ControlName::default();
    socket.read_control(&mut name);
    name
}

#[inline(always)]
fn kind_of(name: ControlName) -> Kind {
    if is_same(name, BBR) {
        Kind::Bbr
    } else if is_same(name, CUBIC) || is_same(name, RENO) {
        Kind::LossBased
    } else {
        Kind::Other
    }
}

/// As numbers, since eBPF has no `memcmp`.
#[inline(always)]
fn is_same(one: ControlName, other: ControlName) -> bool {
    u128::from_ne_bytes(one) == u128::from_ne_bytes(other)
}

/// Data is being written, perhaps after a pause. Linux is about to halve the window for each timeout that fits into
/// that, unless the control is BBR. So a led connection has BBR until its next acknowledgement.
#[inline(always)]
pub(super) fn keep_window(socket: &mut impl Socket, connection: &mut Connection) {
    let pause = socket.now().wrapping_sub(connection.sent_at);
    if connection.lead != Lead::Led
        || pause < socket.rtt_micros() + MARGIN_MICROS
        || socket.window() <= STOCK_WINDOW
        || socket.unacknowledged() != socket.next_to_send()
    {
        return;
    }
    let name = name(socket);
    if matches!(kind_of(name), Kind::LossBased) && socket.set_control(BBR) {
        connection.put_aside = if is_same(name, CUBIC) { PutAside::Cubic } else { PutAside::Reno };
    }
}

/// Gives the socket the control that was put aside, unless its application has since chosen another.
#[inline(always)]
pub(super) fn give_back(socket: &mut impl Socket, connection: &mut Connection) {
    let own = core::mem::take(&mut connection.put_aside);
    if own != PutAside::None && matches!(kind(socket), Kind::Bbr) {
        socket.set_control(if own == PutAside::Cubic { CUBIC } else { RENO });
    }
}

/// Makes it forget what it has learnt of the path, and keep its window. Linux does that only on a change, so
/// this goes by way of Reno, which every kernel has. No segment leaves in between.
#[inline(always)]
pub(super) fn restart(socket: &mut impl Socket) {
    let name = name(socket);
    if !matches!(kind_of(name), Kind::Other) && socket.set_control(RENO) {
        socket.set_control(name);
    }
}
