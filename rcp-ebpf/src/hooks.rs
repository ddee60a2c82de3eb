//! The programs' entry points.

use aya_ebpf::{
    bindings::{TC_ACT_UNSPEC, xdp_action::XDP_PASS},
    helpers::generated::bpf_xdp_get_buff_len,
    macros::{classifier, xdp},
    programs::{TcContext, XdpContext},
};

use crate::{
    frame::Context,
    stamp::{expire, process},
};

/// Stamps for the link that the packet came in on.
#[xdp]
fn rcp_xdp(ctx: XdpContext) -> u32 {
    let len = ctx.linear().len();
    process(&ctx, len, len);
    XDP_PASS
}

/// The same where a packet may fill several buffers, as jumbo frames do (Linux 5.18). Its length
/// then takes a helper call, which can cost more than all the rest.
#[xdp(frags)]
fn rcp_xdp_frags(ctx: XdpContext) -> u32 {
    // SAFETY: the context is the kernel's.
    let len = unsafe { bpf_xdp_get_buff_len(ctx.ctx) } as u32;
    process(&ctx, len, len);
    XDP_PASS
}

/// Stamps for the link that the packet leaves on, ahead of its queue.
#[classifier]
fn rcp_tc(ctx: TcContext) -> i32 {
    // At egress `wire_len` is what the qdisc will charge: a GSO packet's headers once per segment.
    // A test run leaves it 0.
    // SAFETY: the context is the kernel's.
    let wire_len = unsafe { (*ctx.skb.skb).wire_len }.max(ctx.len());
    process(&ctx, ctx.len(), wire_len);
    // `TC_ACT_OK` would keep later programs from running.
    TC_ACT_UNSPEC
}

/// Never attached: the loader runs it once, to set its clock by the programs' own.
#[classifier]
fn rcp_expire(_: TcContext) -> i32 {
    expire();
    TC_ACT_UNSPEC
}

/// The baseline of `rcp-ctl bench`.
#[xdp]
fn empty_xdp(_: XdpContext) -> u32 {
    XDP_PASS
}

/// The baseline of `rcp-ctl bench`.
#[classifier]
fn empty_tc(_: TcContext) -> i32 {
    TC_ACT_UNSPEC
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// Never linked in: the verifier refuses a program that can reach this loop.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
