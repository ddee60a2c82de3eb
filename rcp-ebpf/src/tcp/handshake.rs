//! Whether a connection speaks RCP.
//!
//! Where cgroups nest, several copies of the program see a socket, the innermost first. The one that
//! turns the parse callback on owns it, and the others find no state of their own.

use aya_ebpf::bindings::{
    BPF_SOCK_OPS_PARSE_UNKNOWN_HDR_OPT_CB_FLAG as PARSE, BPF_SOCK_OPS_STATE_CB_FLAG as STATE,
    BPF_SOCK_OPS_WRITE_HDR_OPT_CB_FLAG as WRITE, BPF_TCP_CLOSE,
};
use rcp_common::HostEvent;

use super::{
    exchange,
    socket::{RECEIVE_LOW_WATER, Socket},
    state::{Connection, Stage, config, count, is_leaving},
};

#[inline(always)]
fn is_free(socket: Socket) -> bool {
    socket.callbacks() & PARSE == 0 && !is_leaving()
}

#[inline(always)]
pub fn connect(socket: Socket) -> Option<()> {
    is_free(socket).then_some(())?;
    // A socket can connect again after a failure.
    socket.new_connection()?.stage = Stage::New;
    socket.set_callbacks(socket.callbacks() | WRITE | PARSE);
    open_receive_window(socket);
    None
}

#[inline(always)]
pub fn listen(socket: Socket) -> Option<()> {
    socket.set_callbacks(socket.callbacks() | WRITE);
    open_receive_window(socket);
    None
}

/// The stock window would hold a peer's first round trips back. Raising the low-water mark grows the
/// buffer and leaves its tuning on, which SO_RCVBUF does not. A buffer that the application has fixed
/// stays as it is.
#[inline(always)]
fn open_receive_window(socket: Socket) {
    let (window, mut own) = (config().receive_window, 0_u32);
    if window > 0
        && socket.get(RECEIVE_LOW_WATER, &mut own)
        && socket.set(RECEIVE_LOW_WATER, window)
    {
        socket.set(RECEIVE_LOW_WATER, own);
    }
}

#[inline(always)]
pub fn connected(socket: Socket) -> Option<()> {
    let connection = socket.connection()?;
    if connection.stage == Stage::New {
        // No second offer: the other options may be TCP-AO's, whose signature a stamp would break.
        count(HostEvent::NoRoom);
        go_plain(socket, connection);
    }
    (connection.stage == Stage::Offered).then_some(())?;
    let Some(header) = socket.read_option() else {
        count(HostEvent::PlainPeer);
        connection.stage = Stage::OfferAgain;
        return None;
    };
    exchange::take(socket, connection, &header, true);
    None
}

#[inline(always)]
pub fn accepted(socket: Socket) -> Option<()> {
    is_free(socket).then_some(())?;
    let Some(header) = socket.read_option() else {
        count(HostEvent::PlainPeer);
        socket.set_callbacks(socket.callbacks() & !WRITE);
        return None;
    };
    exchange::take(socket, socket.new_connection()?, &header, true);
    None
}

/// The peer has sent the option.
#[inline(always)]
pub fn negotiate(socket: Socket, connection: &mut Connection) {
    count(HostEvent::Negotiated);
    connection.stage = Stage::Negotiated;
    socket.set_callbacks(socket.callbacks() | WRITE | PARSE | STATE);
}

/// Stops writing the option.
#[inline(always)]
pub fn go_plain(socket: Socket, connection: &mut Connection) {
    connection.stage = Stage::Plain;
    socket.set_callbacks(socket.callbacks() & !WRITE);
}

#[inline(always)]
pub fn state_changed(socket: Socket) -> Option<()> {
    if socket.argument::<1>() == BPF_TCP_CLOSE {
        finish(socket.connection()?);
    }
    None
}

/// This end has nothing more to send.
#[inline(always)]
pub fn finish(connection: &mut Connection) {
    if connection.stage == Stage::Negotiated {
        connection.stage = Stage::Finished;
        count(HostEvent::Finished);
    }
}
