//! The callbacks for a listener, and for its half-open connections. Neither has state.

use rcp_common::tcp::{self, Sign};

use super::{
    host::{config, note},
    kernel::{Ops, TCP_ACK, TCP_SYN},
    peers::Hint,
    receive_window,
    sharing::WRITE,
};

/// That the client of a server's connection has offered RCP.
#[inline(always)]
pub fn offer(ops: Ops<'_>) -> Hint {
    Hint::has_offered(ops.remote_address(), ops.remote_port(), ops.local_port() as u16)
}

#[inline(always)]
pub fn is_syn_ack(ops: Ops<'_>) -> bool {
    ops.segment_flags() & (TCP_SYN | TCP_ACK) == TCP_SYN | TCP_ACK
}

#[inline(always)]
pub fn listen(ops: Ops<'_>) {
    ops.set_callbacks(ops.callbacks() | WRITE);
}

#[inline(always)]
pub fn choose_window(ops: Ops<'_>) {
    if ops.full_socket().is_null() && !ops.is_to_itself() && offer(ops).holds() {
        receive_window::before_syn_ack(ops);
    }
}

/// A Fast Open cookie leaves the SYN-ACK no room.
#[inline(always)]
pub fn reserve(ops: Ops<'_>) {
    if ops.syn_option().is_some() {
        let has_room = ops.reserve_option();
        offer(ops).without_room().set(!has_room);
        note(Sign::Awaited, has_room.into());
    }
}

#[inline(always)]
pub fn write(ops: Ops<'_>) -> Option<()> {
    let (syn, ttl) = (ops.syn_option()?, ops.syn_ttl());
    ops.write_option(&tcp::syn_ack_header(&config(), ops.is_ipv6(), &syn, ttl))
        .then(|| note(Sign::Awaited, -1))
}
