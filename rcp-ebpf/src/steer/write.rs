//! The two changes that steering makes to a packet.
//!
//! The kernel's helpers know whether a checksum is whole, is left to the NIC, or has been summed by it. They take
//! as long as all of steering's decisions, so a window is written without them where that is plain.

use core::mem::offset_of;

use aya_ebpf::{bindings::BPF_F_RECOMPUTE_CSUM, programs::TcContext};
use network_types::{
    ip::{IpProto, Ipv4Hdr, Ipv6Hdr},
    tcp::TcpHdr,
};
use rcp_common::usually;

use super::read::Reading;
use crate::router::{
    frame::{Context, Window},
    parse::TCP_DATA_OFFSET_AT,
};

/// One's complement sums are remainders of this.
const MODULUS: u32 = 0xffff;

/// Writes TCP's window field.
#[inline(always)]
pub fn window(ctx: &TcContext, reading: &Reading, window: u16) {
    if window_in_place(ctx, reading, window).is_none() {
        window_by_helpers(ctx, reading, window);
    }
}

/// Writes it, if the checksum is surely whole. The two words then keep their sum, and so any that a NIC has taken.
#[inline(always)]
fn window_in_place(ctx: &TcContext, reading: &Reading, window: u16) -> Option<()> {
    const CHECK: usize = offset_of!(TcpHdr, check);

    // An option or an extension header may name another destination for the pseudo-header, and that of an
    // offloaded packet may have any length.
    let ip_len = if reading.is_ipv6 { Ipv6Hdr::LEN } else { Ipv4Hdr::LEN };
    // SAFETY: the context is the kernel's.
    let is_offloaded = unsafe { (&raw const (*ctx.skb.skb).gso_size).read_volatile() } != 0;
    usually(!is_offloaded && reading.transport_at == reading.ip_at + ip_len as u32)?;
    let at = usize::from(reading.transport_at as u8);
    let header = ctx.linear().usual::<{ TcpHdr::LEN }>(at)?;
    let len = u32::from(header.get::<u8, TCP_DATA_OFFSET_AT>() >> 4) * 4 + reading.packet.payload;
    // Until an offload finishes it, the field holds the pseudo-header's sum. Swapping a word's bytes multiplies
    // it by 256.
    let pseudo_header =
        reading.packet.key.address_sum() + (u64::from(len + IpProto::Tcp as u32) << 8);
    let check = u32::from(header.get::<u16, CHECK>());
    usually(!(pseudo_header + u64::from(MODULUS - check)).is_multiple_of(MODULUS.into()))?;

    // RFC 1624's equation 3.
    let (old, new) = (reading.packet.window.to_be(), window.to_be());
    let sum = (MODULUS - check) + u32::from(!old) + u32::from(new);
    let sum = (sum & MODULUS) + (sum >> 16);
    header.set::<_, CHECK>(!((sum + (sum >> 16)) as u16));
    header.set::<_, { offset_of!(TcpHdr, window) }>(new);
    Some(())
}

#[inline(never)]
fn window_by_helpers(ctx: &TcContext, reading: &Reading, window: u16) {
    let (at, old, new) =
        (reading.transport_at as usize, reading.packet.window.to_be(), window.to_be());
    // The checksum lies behind the window. So only this first call can fail, for want of memory.
    if ctx.l4_csum_replace(at + offset_of!(TcpHdr, check), old.into(), new.into(), 2).is_ok() {
        let _ = ctx.store(at + offset_of!(TcpHdr, window), &new, 0);
    }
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
