//! The programs' entry points.

use aya_ebpf::{
    bindings::{
        TC_ACT_UNSPEC,
        xdp_action::{XDP_DROP, XDP_PASS},
    },
    helpers::generated::bpf_redirect,
    macros::{classifier, xdp},
    programs::{TcContext, XdpContext},
};
use rcp_common::Outcome;

use crate::{
    forward::forward,
    frame::{Context, Frame, Window},
    memory::this_cpu,
    stamp::{expire, process},
};

/// Defines an XDP program, and its twin for packets that may fill several buffers, as jumbo frames do
/// (Linux 5.18). Their length takes a helper call, which can cost more than all the rest.
macro_rules! xdp_programs {
    ($(#[$doc:meta])* $name:ident, $frags:ident $(, map = $map:tt)? => $work:ident) => {
        $(#[$doc])*
        #[xdp($(map = $map)?)]
        fn $name(ctx: XdpContext) -> u32 {
            $work::<false>(&ctx)
        }

        #[xdp(frags $(, map = $map)?)]
        fn $frags(ctx: XdpContext) -> u32 {
            $work::<true>(&ctx)
        }
    };
}

xdp_programs! {
    /// Stamps for the link that the packet came in on.
    rcp_xdp, rcp_xdp_frags => stamp_and_pass
}

xdp_programs! {
    /// Routes the packet that came in.
    rcp_fwd, rcp_fwd_frags => forward
}

xdp_programs! {
    /// Stamps for the link that another link's `rcp_fwd` has routed the packet to.
    rcp_out, rcp_out_frags, map = "devmap" => stamp_and_pass
}

#[inline(always)]
fn stamp_and_pass<const SCATTERED: bool>(ctx: &XdpContext) -> u32 {
    process::<_, SCATTERED>(ctx);
    XDP_PASS
}

/// Stamps for the link that the packet leaves on, ahead of its queue.
#[classifier]
fn rcp_tc(ctx: TcContext) -> i32 {
    process::<_, true>(&ctx);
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

/// For `rcp-ctl bench`: what counting alone costs.
#[xdp]
fn count_xdp(ctx: XdpContext) -> u32 {
    count(ctx.linear().len());
    XDP_PASS
}

/// Likewise.
#[classifier]
fn count_tc(ctx: TcContext) -> i32 {
    count(ctx.len());
    TC_ACT_UNSPEC
}

#[inline(always)]
fn count(bytes: u32) {
    this_cpu().skip(Outcome::NoHeader, bytes);
}

/// For `rcp-ctl bench`: sends a packet on as a bare buffer, which is what a NIC gives a router. The last
/// byte of its source address is the index of the interface.
#[xdp]
fn feed_xdp(ctx: XdpContext) -> u32 {
    let Ok(addresses) = ctx.linear().window::<12>(0) else { return XDP_DROP };
    // SAFETY: the helper takes any numbers.
    unsafe { bpf_redirect(addresses.get::<u8, 11>().into(), 0) as u32 }
}

/// For `rcp-ctl bench`: where its packets end.
#[xdp]
fn drop_xdp(_: XdpContext) -> u32 {
    XDP_DROP
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// Never linked in: the verifier refuses a program that can reach this loop.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
