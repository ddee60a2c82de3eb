//! ECN marks (RFC 3168), for laws whose links mark packets.

use core::mem::offset_of;

use aya_ebpf::helpers::generated::bpf_get_prandom_u32;
use network_types::ip::{Ipv4Hdr, Ipv6Hdr};
use rcp_common::{LinkConfig, Outcome};

use super::{
    config,
    frame::{Context, Frame, Window},
    memory::Place,
    parse::{IPV4, IPV6, link_layer},
};
use crate::clock::jiffies;

/// Marks a packet with the link's probability, if the link marks and the packet's sender understands it.
#[inline(always)]
pub fn mark(ctx: &impl Context) {
    if config::mode() & LinkConfig::MARKING != 0 {
        let _ = try_mark(ctx);
    }
}

#[inline(never)]
fn try_mark(ctx: &impl Context) -> Result<(), Outcome> {
    const CHECK: usize = offset_of!(Ipv4Hdr, check);

    let frame = ctx.linear();
    let (kind, at) = link_layer(&frame)?;
    // The ECN field lies in the first two bytes of both headers.
    let (ip, version, field) = match kind {
        IPV4 => (frame.window::<{ Ipv4Hdr::LEN }>(at)?, 4, 0x0003),
        IPV6 => (frame.window::<{ Ipv6Hdr::LEN }>(at)?.part::<0, { Ipv4Hdr::LEN }>(), 6, 0x0030),
        _ => return Ok(()),
    };
    let first = u16::from_be(ip.get::<_, 0>());
    if first >> 12 != version || first & field == 0 || first & field == field {
        return Ok(());
    }
    let place = Place::of(ctx, config::mode());
    // SAFETY: the helper takes no argument.
    if place.link().marks_ecn(place.this_cpu(), unsafe { bpf_get_prandom_u32() }, jiffies()) {
        ip.set::<_, 0>((first | field).to_be());
        if version == 4 {
            // RFC 1624's equation 3.
            let sum = u32::from(!u16::from_be(ip.get::<_, CHECK>())) + u32::from(field & !first);
            ip.set::<_, CHECK>((!((sum + (sum >> 16)) as u16)).to_be());
        } else {
            ctx.add_to_sum((field & !first).to_be());
        }
    }
    Ok(())
}
