//! RCP for unmodified TCP: carry the header as an option, echo it, and pace at the echoed rate.
//!
//! The SYN and the SYN-ACK are the requests of the two directions, and the packet after each is its
//! answer. So both ends know their rate before they send their first byte. From then on every segment
//! with room for it holds a header.
//!
//! `handshake` decides whether a connection speaks RCP, `exchange` writes and reads its headers, and
//! `pace` applies what they say. `backlog` tells the links when it needs its room, and `burst` keeps
//! its first segments, which TCP does not pace, from flooding them.

mod backlog;
mod burst;
mod exchange;
mod handshake;
mod pace;
mod socket;
mod state;

use aya_ebpf::{
    bindings::*,
    macros::{cgroup_skb, sock_ops},
    programs::{SkBuffContext, SockOpsContext},
};

use self::socket::Socket;

/// Both kinds of program return this to let the kernel go on.
const PROCEED: u32 = 1;

#[sock_ops]
fn rcp_sockops(ctx: SockOpsContext) -> u32 {
    let socket = Socket::new(&ctx);
    match socket.operation() {
        BPF_SOCK_OPS_HDR_OPT_LEN_CB => exchange::reserve(socket),
        BPF_SOCK_OPS_WRITE_HDR_OPT_CB => exchange::write(socket),
        BPF_SOCK_OPS_PARSE_HDR_OPT_CB => exchange::read(socket),
        BPF_SOCK_OPS_RTT_CB => pace::check_silence(socket),
        BPF_SOCK_OPS_TCP_CONNECT_CB => handshake::connect(socket),
        BPF_SOCK_OPS_TCP_LISTEN_CB => handshake::listen(socket),
        BPF_SOCK_OPS_ACTIVE_ESTABLISHED_CB => handshake::connected(socket),
        BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB => handshake::accepted(socket),
        BPF_SOCK_OPS_STATE_CB => handshake::state_changed(socket),
        _ => None,
    };
    PROCEED
}

/// Turns back a segment that `burst` holds. TCP keeps it, and tries again.
#[cgroup_skb(egress)]
fn rcp_departure(ctx: SkBuffContext) -> i32 {
    if burst::take_hold(&ctx) { 0 } else { PROCEED as i32 }
}

/// Notes the TTL that a SYN-ACK arrives with, which sockops cannot see.
#[cgroup_skb(ingress)]
fn rcp_arrival(ctx: SkBuffContext) -> i32 {
    if let Some((connection, ttl)) = socket::connecting(&ctx) {
        connection.arrival_ttl = ttl;
    }
    PROCEED as i32
}
