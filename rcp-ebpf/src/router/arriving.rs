//! A packet on TC ingress, where GRO may have merged several frames and no qdisc has counted their headers.

use core::ffi::c_void;

use aya_ebpf::{EbpfContext, programs::TcContext};
use network_types::{ip::IpProto, tcp::TcpHdr, udp::UdpHdr};
use rcp_common::Outcome;

use super::{
    frame::{Context, Frame, Linear, Window},
    parse::{TCP_DATA_OFFSET_AT, find_datagram},
};

/// The context of a program on TC ingress.
pub struct Arriving(pub TcContext);

impl Arriving {
    /// The payload of each frame that has been merged, or 0 if none has.
    #[inline(always)]
    fn segment_len(&self) -> u32 {
        // SAFETY: the context is the kernel's.
        unsafe { (&raw const (*self.0.skb.skb).gso_size).read_volatile() }
    }

    /// The bytes of the headers that each frame had. GRO leaves those in the linear data.
    #[inline(never)]
    fn headers_len(&self) -> u32 {
        let (frame, len) = (self.0.linear(), self.0.len() as usize);
        let end = find_datagram(&frame, len).and_then(|ip| {
            if ip.protocol != IpProto::Tcp as u8 {
                return Ok::<_, Outcome>(ip.payload + UdpHdr::LEN);
            }
            let header = frame.window::<{ TcpHdr::LEN }>(ip.payload)?;
            Ok(ip.payload + usize::from(header.get::<u8, TCP_DATA_OFFSET_AT>() >> 4) * 4)
        });
        end.unwrap_or(0) as u32
    }

    /// How many frames it was. A virtual machine's packets do not say.
    #[inline(always)]
    fn frames(&self, headers_len: u32) -> u32 {
        self.0.len().saturating_sub(headers_len).div_ceil(self.segment_len().max(1)).max(1)
    }
}

impl EbpfContext for Arriving {
    #[inline(always)]
    fn as_ptr(&self) -> *mut c_void {
        self.0.as_ptr()
    }
}

impl Context for Arriving {
    #[inline(always)]
    fn lengths<const SCATTERED: bool>(&self) -> (u32, u32) {
        let len = self.0.len();
        if self.segment_len() == 0 {
            return (len, len);
        }
        let headers_len = self.headers_len();
        (len, len.wrapping_add((self.frames(headers_len) - 1).wrapping_mul(headers_len)))
    }

    #[inline(always)]
    fn shared_index(&self) -> u32 {
        self.0.shared_index()
    }

    #[inline(always)]
    fn segments(&self) -> u32 {
        if self.segment_len() == 0 { 1 } else { self.frames(self.headers_len()) }
    }

    #[inline(always)]
    unsafe fn from_ptr(ctx: *mut c_void) -> Self {
        // SAFETY: the caller vouches for the pointer.
        Self(unsafe { TcContext::from_ptr(ctx) })
    }

    #[inline(always)]
    fn linear(&self) -> Linear {
        self.0.linear()
    }

    #[inline(always)]
    unsafe fn copy_out(&self, offset: u32, to: *mut c_void, len: usize) -> i64 {
        // SAFETY: the caller vouches for the buffer.
        unsafe { self.0.copy_out(offset, to, len) }
    }

    #[inline(always)]
    fn copy_in(&self, offset: u32, words: [u32; 2]) {
        self.0.copy_in(offset, words);
    }

    #[inline(always)]
    fn add_to_sum(&self, rise: u16) {
        self.0.add_to_sum(rise);
    }
}
