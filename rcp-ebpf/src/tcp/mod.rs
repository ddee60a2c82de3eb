//! RCP for unmodified TCP: the kernel's callbacks, turned into the events of `rcp_common::tcp`.
//!
//! Nothing here decides a rate or a window. `callbacks` says which event each callback is, `socket` is
//! the TCP that the decisions act on, and `kernel` and `storage` hold all raw pointers.

mod callbacks;
mod host;
mod kernel;
mod leftovers;
mod listener;
mod offers;
mod peers;
mod receive_window;
mod sharing;
mod socket;
mod storage;

use aya_ebpf::{
    macros::{cgroup_skb, sock_ops},
    programs::{SkBuffContext, SockOpsContext},
};

use self::{kernel::Ops, storage::Slot};

/// Both kinds of program return this to let the kernel go on.
const PROCEED: u32 = 1;

#[sock_ops]
fn rcp_sockops(ctx: SockOpsContext) -> u32 {
    let ops = Ops::new(&ctx);
    // SAFETY: this is the call's only slot. For a full socket, the kernel makes the call with the
    // socket's lock held, and none of the helpers that the program uses calls it again.
    callbacks::dispatch(ops, unsafe { Slot::new(ops) });
    PROCEED
}

/// Turns back a packet that its connection holds. TCP keeps it, and tries again.
#[cgroup_skb(egress)]
fn rcp_departure(ctx: SkBuffContext) -> i32 {
    // Most of the time this spares every packet the search for its connection.
    let is_held = host::any_holds() && storage::of_sender(&ctx).is_some_and(host::end_hold);
    if is_held { 0 } else { PROCEED as i32 }
}

/// Notes what sockops cannot see: who offers RCP in a SYN, and the TTL that a SYN-ACK arrives with.
#[cgroup_skb(ingress)]
fn rcp_arrival(ctx: SkBuffContext) -> i32 {
    if storage::is_for_listener(&ctx) {
        offers::note(&ctx);
    } else if let Some(notes) = storage::of_connecting(&ctx)
        && let Ok(ip) = ctx.load(0)
    {
        notes.arrival_ttl.set(kernel::ttl_of(ip).into());
    }
    PROCEED as i32
}
