//! The programs that only `rcp-ctl bench` loads.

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

use crate::router::{
    frame::{Context, Frame, Window},
    memory::Place,
};

/// The baseline in XDP.
#[xdp]
fn empty_xdp(_: XdpContext) -> u32 {
    XDP_PASS
}

/// The baseline in TC.
#[classifier]
fn empty_tc(_: TcContext) -> i32 {
    TC_ACT_UNSPEC
}

/// What counting alone costs in XDP.
#[xdp]
fn count_xdp(ctx: XdpContext) -> u32 {
    count(ctx.linear().len());
    XDP_PASS
}

/// What counting alone costs in TC.
#[classifier]
fn count_tc(ctx: TcContext) -> i32 {
    count(ctx.len());
    TC_ACT_UNSPEC
}

#[inline(always)]
fn count(bytes: u32) {
    Place::ONLY.this_cpu().skip(Outcome::NoHeader, bytes);
}

/// Sends a packet on as a bare buffer, which is what a NIC gives a router. The last
/// byte of its source address is the index of the interface.
#[xdp]
fn feed_xdp(ctx: XdpContext) -> u32 {
    let Ok(addresses) = ctx.linear().window::<12>(0) else { return XDP_DROP };
    // SAFETY: the helper takes any numbers.
    unsafe { bpf_redirect(addresses.get::<u8, 11>().into(), 0) as u32 }
}

/// Where the benchmark's packets end.
#[xdp]
fn drop_xdp(_: XdpContext) -> u32 {
    XDP_DROP
}
