//! The memory of an interface's classes, and what they read of a packet. The loader sizes the arrays, and maps them.

use aya_ebpf::{
    bindings::BPF_F_MMAPABLE,
    macros::map,
    maps::{Array, RingBuf},
    programs::TcContext,
};
use rcp_common::steer::{
    Way,
    classes::{Class, Classes, Head, Member, Range, Tags},
};

use super::read::Reading;
use crate::router::frame::{Context, Window};

#[map]
static CLASS_HEAD: Array<Head> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
static CLASSES: Array<Class> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
static CLASS_RANGES: Array<Range> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
static CLASS_MEMBERS: Array<Member> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// The places of the flows whose hosts the router is to find. The loader rounds its size up to a page.
#[map]
static HIDDEN_HOSTS: RingBuf = RingBuf::with_byte_size(1, 0);

pub struct Maps;

impl Classes for Maps {
    #[inline(always)]
    fn head(&self) -> Option<&Head> {
        CLASS_HEAD.get(0)
    }

    #[inline(always)]
    fn class(&self, index: u32) -> Option<&Class> {
        CLASSES.get(index)
    }

    #[inline(always)]
    fn range(&self, index: u32) -> Option<&Range> {
        CLASS_RANGES.get(index)
    }

    #[inline(always)]
    fn member(&self, place: u32) -> Option<&Member> {
        CLASS_MEMBERS.get(place)
    }

    /// A full ring leaves the flow with the NAT's own address, until its class is next looked up.
    #[inline(always)]
    fn ask_for_host(&self, place: u32) {
        let _ = HIDDEN_HOSTS.output::<u32>(place, 0);
    }
}

#[inline(always)]
pub fn tags(ctx: &TcContext, reading: &Reading, way: Way) -> Tags {
    let mut tags = Tags::default();
    if let Some(start) = ctx.linear().usual::<2>(usize::from(reading.ip_at as u8)) {
        // IPv6 has the field four bits sooner.
        let shift = 2 + 4 * u32::from(reading.is_ipv6);
        tags.dscp = (u16::from_be(start.get::<_, 0>()) >> shift) as u8 & 0x3f;
    }
    if way == Way::Out {
        // SAFETY: the context is the kernel's.
        tags.mark = unsafe { (&raw const (*ctx.skb.skb).mark).read_volatile() };
    }
    tags
}
