//! A socket has one set of callback flags for all sockops programs, and they outlive each of them.
//!
//! So the flags are also all that copies of this program know of each other. A copy that has taken a socket,
//! and has no limit on it, asks for both kinds of parse callback. No other program has a reason to, since one
//! includes the other.

pub use aya_ebpf::bindings::{
    BPF_SOCK_OPS_PARSE_ALL_HDR_OPT_CB_FLAG as UNLIMITED,
    BPF_SOCK_OPS_PARSE_UNKNOWN_HDR_OPT_CB_FLAG as PARSE, BPF_SOCK_OPS_RTT_CB_FLAG as ON_RTT,
    BPF_SOCK_OPS_STATE_CB_FLAG as STATE, BPF_SOCK_OPS_WRITE_HDR_OPT_CB_FLAG as WRITE,
};

use super::{host, kernel::Ops, storage::Notes};

/// What a negotiated connection has on, in every version.
pub const NEGOTIATED: u32 = WRITE | PARSE | STATE;

/// Whether a copy has taken a socket that is new. Where cgroups nest, the innermost is called first.
#[inline(always)]
pub fn is_taken(ops: Ops<'_>) -> bool {
    ops.callbacks() & (PARSE | UNLIMITED) == PARSE | UNLIMITED
}

/// Whether a socket may bear the limits of some copy.
#[inline(always)]
pub fn may_be_limited(ops: Ops<'_>) -> bool {
    ops.callbacks() & (NEGOTIATED | UNLIMITED) == NEGOTIATED
}

/// Turns callbacks on, and notes those that were off.
#[inline(always)]
pub fn turn_on(ops: Ops<'_>, notes: &Notes, flags: u32) {
    let added = flags & !ops.callbacks();
    if added != 0 {
        notes.own_callbacks.set(notes.own_callbacks.get() | added as u8);
        ops.set_callbacks(ops.callbacks() | added);
    }
}

/// Turns off those of the callbacks that no other program had on.
#[inline(always)]
pub fn turn_off(ops: Ops<'_>, notes: &Notes, flags: u32) {
    let own = flags & u32::from(notes.own_callbacks.get());
    if own != 0 {
        notes.own_callbacks.set(notes.own_callbacks.get() & !own as u8);
        ops.set_callbacks(ops.callbacks() & !own);
    }
}

/// Spares a plain connection the callback for each segment. Every program that writes options turns that on
/// at the same moment, on the listener or at connect, so nothing shows whose it is.
#[inline(always)]
pub fn stop_writing(ops: Ops<'_>) {
    if !host::has_neighbours() {
        ops.set_callbacks(ops.callbacks() & !WRITE);
    }
}
