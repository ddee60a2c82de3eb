//! What a TCP connection decides under RCP: carry the header as an option, echo it, and pace at the
//! echoed rate.
//!
//! The SYN and the SYN-ACK are the requests of the two directions, and the packet after each is its
//! answer. So both ends know their rate before they send their first byte. From then on every segment
//! with room for it holds a header.
//!
//! Each function here is one event in the life of a [`Connection`], and acts on its TCP through
//! [`Socket`]. The eBPF program calls them from the kernel's callbacks, and the simulator from its model
//! of Linux's TCP.
//!
//! | Event | Function |
//! | --- | --- |
//! | The application connects | [`on_connect`] |
//! | A listener answers a SYN | [`syn_ack_header`] |
//! | The handshake ends | [`on_connected`] at the client, [`on_accepted`] or [`on_accepted_plain`] at the server |
//! | A segment leaves | [`before_segment`], then [`write_header`] if there is room |
//! | A header arrives | [`on_header`] |
//! | An acknowledgement that was asked for arrives | [`on_acknowledgement`] |
//! | The socket closes | [`on_close`] |
//! | Any of them ends, on a socket that can outlive the program | [`settle`] |

mod backlog;
mod burst;
mod connection;
mod exchange;
mod handshake;
mod lead;
mod leftovers;
mod limit;
mod own_control;
mod pace;
mod rest;
mod signs;
mod silence;
mod socket;
mod timeout;
mod units;
mod window;

pub use self::{
    connection::Connection,
    exchange::{
        before_segment, on_accepted, on_acknowledgement, on_connected, on_header, write_header,
    },
    handshake::{
        on_accepted_plain, on_close, on_connect, on_connected_within_host, syn_ack_header,
    },
    leftovers::{lift_leftover_limit, lift_leftover_window},
    rest::{Outlook, settle},
    signs::{Sign, Signs},
    socket::{ControlName, Host, Socket},
};

/// Linux's own initial window, in segments. It does not pace that many first segments.
pub const STOCK_WINDOW: u32 = 10;
/// The bytes that a connection stakes on its peer's word, unless its host says otherwise.
pub const DEFAULT_MAX_JUMP: u32 = 1 << 20;
