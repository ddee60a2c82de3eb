//! Having a packet wait until its departure time.
//!
//! What leaves has `fq` ahead of it, which goes by the packet's timestamp. What arrives has no queue. So a packet
//! that is to wait gets a ticket, for which a filter sends it through an ifb with `fq`. All others pass that by.

use aya_ebpf::{
    bindings::TC_ACT_UNSPEC,
    helpers::generated::{bpf_set_hash, bpf_skb_set_tstamp},
    macros::classifier,
    programs::TcContext,
};
use rcp_common::steer::QDISC_HANDLE;

/// In the first of a packet's control words, it says that the next two are its departure time.
const TICKET: u32 = u32::from_be_bytes(*b"rcp!");
/// The kind of a timestamp that is a departure time, on the monotonic clock.
const BPF_SKB_TSTAMP_DELIVERY_MONO: u32 = 1;
/// What a classifier answers for a packet that fits, and for any other.
const FITS: i32 = -1;
const FITS_NOT: i32 = 0;

/// Takes one of a packet's control words. The verifier allows no wider access.
macro_rules! control_word {
    ($ctx:expr, $index:literal) => {
        &raw mut (*$ctx.skb.skb).cb[$index]
    };
}

/// For a packet that arrives.
#[inline(always)]
pub fn give_ticket(ctx: &TcContext, departure_ns: u64) {
    // SAFETY: the context is the kernel's.
    unsafe {
        control_word!(ctx, 0).write_volatile(TICKET);
        control_word!(ctx, 1).write_volatile(departure_ns as u32);
        control_word!(ctx, 2).write_volatile((departure_ns >> u32::BITS) as u32);
    }
}

#[inline(always)]
fn has_ticket(ctx: &TcContext) -> bool {
    // SAFETY: the context is the kernel's.
    unsafe { control_word!(ctx, 0).read_volatile() == TICKET }
}

/// For a packet that is about to enter `fq`. A later time that this machine's own TCP has set stays.
#[inline(always)]
pub fn set_departure(ctx: &TcContext, departure_ns: u64) {
    let skb = ctx.skb.skb;
    // SAFETY: the context is the kernel's.
    unsafe {
        let time = &raw mut (*skb).tstamp;
        let is_departure = u32::from((&raw const (*skb).tstamp_type).read_volatile())
            == BPF_SKB_TSTAMP_DELIVERY_MONO;
        if !(is_departure && time.read_volatile() > departure_ns)
            && bpf_skb_set_tstamp(skb, departure_ns, BPF_SKB_TSTAMP_DELIVERY_MONO) != 0
        {
            // The helper takes only IP, and not PPPoE or a second VLAN tag.
            time.write_volatile(departure_ns);
        }
    }
}

/// Chooses the packet's queue in `fq` by its flow's `hash`. The one that it has may be a virtual machine's, which
/// changes at each timeout. A packet that `is_urgent` gets a queue of its own, since a new one goes first.
#[inline(always)]
pub fn set_queue(ctx: &TcContext, hash: u32, is_urgent: bool, now_ns: u64) {
    // The highest of the bits that `fq` goes by.
    const SINGLE: u32 = 1 << 15;
    let hash = if is_urgent { (hash ^ (now_ns >> 10) as u32) | SINGLE } else { hash & !SINGLE };
    // SAFETY: the context is the kernel's.
    unsafe { bpf_set_hash(ctx.skb.skb, hash) };
}

/// Has a packet pass the shaper by, on an interface with exempt classes. It takes a priority that is the qdisc's handle.
#[inline(always)]
pub fn bypass_shaper(ctx: &TcContext) {
    // SAFETY: the context is the kernel's.
    unsafe { (&raw mut (*ctx.skb.skb).priority).write_volatile(QDISC_HANDLE) };
}

/// Picks the packets with tickets, for a filter that sends them to the ifb.
#[classifier]
fn rcp_pick(ctx: TcContext) -> i32 {
    if has_ticket(&ctx) { FITS } else { FITS_NOT }
}

/// Takes their tickets there. A time that was set any sooner would not survive the way in all packets.
#[classifier]
fn rcp_hold(ctx: TcContext) -> i32 {
    if has_ticket(&ctx) {
        // SAFETY: the context is the kernel's.
        let [low, high] = unsafe {
            control_word!(ctx, 0).write_volatile(0);
            [control_word!(ctx, 1).read_volatile(), control_word!(ctx, 2).read_volatile()]
        };
        set_departure(&ctx, u64::from(high) << u32::BITS | u64::from(low));
    }
    TC_ACT_UNSPEC
}
