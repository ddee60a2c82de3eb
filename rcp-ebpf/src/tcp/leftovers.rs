//! Sockets that another copy of the program has limited. If that copy has gone, this one frees them.
//!
//! Only the next segment shows which it is: a copy that lives writes the option.

use aya_ebpf::{
    Global,
    bindings::{BPF_SOCK_OPS_PARSE_HDR_OPT_CB, BPF_SOCK_OPS_RTT_CB},
};
use rcp_common::tcp::{self, ControlName, Sign};

use super::{
    host,
    sharing::{self, ON_RTT, UNLIMITED},
    socket::KernelSocket,
    storage::Role,
};

/// The name of the host's congestion control. The loader sets this.
#[unsafe(no_mangle)]
static DEFAULT_CONTROL: Global<[u64; 2]> = Global::new([0; 2]);

/// A segment is being written for a socket that may be limited, and that this copy does not know.
#[inline(always)]
pub fn examine(socket: &mut KernelSocket<'_>) {
    let KernelSocket { ops, notes } = *socket;
    if ops.read_option().is_some() {
        return notes.set_role(Role::Bystander);
    }
    notes.set_role(if tcp::lift_leftover_limit(socket) { Role::Freeing } else { Role::Unclamping });
    sharing::turn_on(ops, notes, ON_RTT);
}

/// Any callback for a socket that is not this copy's own.
#[inline(always)]
pub fn attend(socket: &mut KernelSocket<'_>) {
    let KernelSocket { ops, notes } = *socket;
    // The middle of a transmission is no place to change the congestion control.
    let is_receiving =
        matches!(ops.operation(), BPF_SOCK_OPS_RTT_CB | BPF_SOCK_OPS_PARSE_HDR_OPT_CB);
    if notes.has_role(Role::Bystander) || !is_receiving {
        return;
    }
    let [low, high] = DEFAULT_CONTROL.load();
    let mut control = ControlName::default();
    control[..8].copy_from_slice(&low.to_ne_bytes());
    control[8..].copy_from_slice(&high.to_ne_bytes());
    let had_limit = notes.has_role(Role::Freeing);
    if tcp::lift_leftover_window(socket, had_limit, control) {
        host::note(Sign::Freed, had_limit.into());
        notes.set_role(Role::Bystander);
        sharing::turn_off(ops, notes, ON_RTT);
        sharing::turn_on(ops, notes, UNLIMITED);
    }
}
