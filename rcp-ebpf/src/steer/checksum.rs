//! What a packet's TCP checksum tells of how the kernel holds that packet.

use core::mem::offset_of;

use aya_ebpf::programs::TcContext;
use network_types::{ip::IpProto, tcp::TcpHdr};
use rcp_common::steer::Packet;

use super::read::Reading;
use crate::router::{
    frame::{Context, Window},
    parse::TCP_DATA_OFFSET_AT,
};

/// One's complement sums are remainders of this.
pub const MODULUS: u32 = 0xffff;
pub const CHECK: usize = offset_of!(TcpHdr, check);

/// Whether the packet stands for several segments.
#[inline(always)]
pub fn is_offloaded(ctx: &TcContext) -> bool {
    // SAFETY: the context is the kernel's.
    unsafe { (&raw const (*ctx.skb.skb).gso_size).read_volatile() != 0 }
}

/// Whether the field holds only the pseudo-header's sum, as it does until an offload finishes it. The header
/// has the byte `data_offset`.
#[inline(always)]
pub fn is_unfinished(packet: &Packet, data_offset: u8, check: u16) -> bool {
    let len = u32::from(data_offset >> 4) * 4 + packet.payload;
    // Swapping a word's bytes multiplies it by 256.
    let pseudo_header = packet.key.address_sum() + (u64::from(len + IpProto::Tcp as u32) << 8);
    (pseudo_header + u64::from(MODULUS - u32::from(check))).is_multiple_of(MODULUS.into())
}

/// Whether it is TCP segments that were merged as a list (`rx-gro-list`), each of which leaves with its own header.
///
/// A program is not told that. But Linux can make all headers from the first only if that has the sum of the whole
/// packet's pseudo-header, and a list has the first segment's checksum there.
#[inline(always)]
pub fn is_listed(ctx: &TcContext, reading: &Reading) -> bool {
    is_offloaded(ctx) && reading.packet.has(Packet::TCP) && !has_one_header(ctx, reading)
}

#[inline(never)]
fn has_one_header(ctx: &TcContext, reading: &Reading) -> bool {
    let at = usize::from(reading.transport_at as u8);
    at as u32 == reading.transport_at
        && ctx.linear().usual::<{ TcpHdr::LEN }>(at).is_some_and(|header| {
            let (data_offset, check) =
                (header.get::<_, TCP_DATA_OFFSET_AT>(), header.get::<_, CHECK>());
            is_unfinished(&reading.packet, data_offset, check)
        })
}
