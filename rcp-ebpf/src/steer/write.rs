//! The changes that steering makes to a packet.
//!
//! The kernel's helpers know whether a checksum is whole, is left to the NIC, or has been summed by it. They take
//! as long as all of steering's decisions, so a window is written without them where that is plain.

use core::mem::offset_of;

use aya_ebpf::{bindings::BPF_F_RECOMPUTE_CSUM, programs::TcContext};
use network_types::{
    ip::{Ipv4Hdr, Ipv6Hdr},
    tcp::TcpHdr,
};
use rcp_common::{RateCode, carrier::PREFIX_LEN, steer::Packet, usually};

use super::{
    checksum::{CHECK, MODULUS, is_offloaded, is_unfinished},
    read::Reading,
};
use crate::router::{
    frame::{Context, Frame, Window},
    parse::{self, TCP_DATA_OFFSET_AT},
};

/// Writes TCP's window field, and returns whether there was the memory for that.
#[inline(always)]
pub fn window(ctx: &TcContext, reading: &Reading, window: u16) -> bool {
    window_in_place(ctx, reading, window).is_some() || window_by_helpers(ctx, reading, window)
}

/// Writes it, if the checksum is surely whole. The two words then keep their sum, and so any that a NIC has taken.
#[inline(always)]
fn window_in_place(ctx: &TcContext, reading: &Reading, window: u16) -> Option<()> {
    // An option or an extension header may name another destination for the pseudo-header.
    let ip_len = if reading.is_ipv6 { Ipv6Hdr::LEN } else { Ipv4Hdr::LEN };
    usually(!is_offloaded(ctx) && reading.transport_at == reading.ip_at + ip_len as u32)?;
    let at = usize::from(reading.transport_at as u8);
    let header = ctx.linear().usual::<{ TcpHdr::LEN }>(at)?;
    let check = header.get::<u16, CHECK>();
    usually(!is_unfinished(&reading.packet, header.get::<_, TCP_DATA_OFFSET_AT>(), check))?;

    // RFC 1624's equation 3.
    let (old, new) = (reading.packet.window.to_be(), window.to_be());
    let sum = u32::from(!check) + u32::from(!old) + u32::from(new);
    let sum = (sum & MODULUS) + (sum >> 16);
    header.set::<_, CHECK>(!((sum + (sum >> 16)) as u16));
    header.set::<_, { offset_of!(TcpHdr, window) }>(new);
    Some(())
}

#[inline(never)]
fn window_by_helpers(ctx: &TcContext, reading: &Reading, window: u16) -> bool {
    let (at, old, new) =
        (reading.transport_at as usize, reading.packet.window.to_be(), window.to_be());
    // The checksum lies behind the window. So only this first call can fail, for want of memory.
    ctx.l4_csum_replace(at + CHECK, old.into(), new.into(), 2).is_ok()
        && ctx.store(at + offset_of!(TcpHdr, window), &new, 0).is_ok()
}

/// Lowers the rate in the RCP header to this code. A header keeps its sum.
#[inline(never)]
pub fn stamp(ctx: &TcContext, reading: &Reading, code: u16) -> Option<()> {
    let (frame, start) = (ctx.linear(), usize::from(reading.transport_at as u8));
    (start as u32 == reading.transport_at).then_some(())?;
    let found = if reading.packet.has(Packet::TCP) {
        parse::tcp(&frame, start, ctx.len() as usize)
    } else {
        parse::udp(&frame, start)
    };
    let (carrier, _) = found.ok()?;
    let mut header = parse::header_in(&carrier).ok()?;
    // The link leaves that as it is while it does not stamp.
    (header.rate != RateCode::UNSTAMPED && header.rate.0 > code).then_some(())?;
    header.rate = RateCode(code);
    let [first, second, _] = header.to_words();
    frame.store::<_, PREFIX_LEN>(&carrier, [first.to_be(), second.to_be()]);
    Some(())
}

/// Sets the ECN field to "congestion experienced".
#[inline(never)]
pub fn congestion_mark(ctx: &TcContext, reading: &Reading) {
    // The field lies in the first two bytes of both headers.
    let at = reading.ip_at as usize;
    let Ok(old) = ctx.load::<u16>(at) else { return };
    if reading.is_ipv6 {
        // No checksum makes up for the change, so the NIC's sum of the packet has to.
        let _ = ctx.store(at, &(old | 0x0030_u16.to_be()), BPF_F_RECOMPUTE_CSUM.into());
        return;
    }
    let new = old | 0x0003_u16.to_be();
    if ctx.l3_csum_replace(at + offset_of!(Ipv4Hdr, check), old.into(), new.into(), 2).is_ok() {
        let _ = ctx.store(at, &new, 0);
    }
}
