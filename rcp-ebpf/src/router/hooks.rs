//! The programs' entry points.

use aya_ebpf::{
    bindings::{TC_ACT_UNSPEC, xdp_action::XDP_PASS},
    macros::{classifier, xdp},
    programs::{TcContext, XdpContext},
};

use super::{
    arriving::Arriving,
    config::is_back_from_detour,
    forward::forward,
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
    process::<_, SCATTERED>(ctx, || false);
    XDP_PASS
}

/// Stamps for the link that the packet leaves on, ahead of its queue.
#[classifier]
fn rcp_tc(ctx: TcContext) -> i32 {
    process::<_, true>(&ctx, || is_back_from_detour(&ctx));
    // `TC_ACT_OK` would keep later programs from running.
    TC_ACT_UNSPEC
}

/// Stamps for the link that the packet came in on, behind its queue.
#[classifier]
fn rcp_tc_in(ctx: TcContext) -> i32 {
    process::<_, true>(&Arriving(ctx), || false);
    TC_ACT_UNSPEC
}

/// Never attached: the loader runs it once, to set its clock by the programs' own.
#[classifier]
fn rcp_expire(_: TcContext) -> i32 {
    expire();
    TC_ACT_UNSPEC
}
