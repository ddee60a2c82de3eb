//! Routing in XDP, by the kernel's own tables. Whatever is not plain is left to the kernel.
//!
//! The packet is redirected through the entry of its outgoing link, whose own program counts and stamps
//! it. So no link has to know another's state.

use core::mem::{MaybeUninit, offset_of};

use aya_ebpf::{
    bindings::{
        BPF_FIB_LKUP_RET_FRAG_NEEDED, BPF_FIB_LKUP_RET_NO_NEIGH, BPF_FIB_LKUP_RET_SUCCESS,
        bpf_fib_lookup as Lookup, xdp_action, xdp_md,
    },
    helpers::generated::bpf_fib_lookup,
    macros::map,
    maps::{Array, DevMapHash},
    programs::XdpContext,
};
use network_types::{
    eth::{EthHdr, EtherType},
    ip::{IpProto, Ipv4Hdr, Ipv6Hdr},
    tcp::TcpHdr,
    udp::UdpHdr,
};
use rcp_common::{Port, ReversePath, Route};

use super::{
    frame::{Context, Frame, InPlace, Linear, Window},
    memory::Place,
    parse::IPV4_MORE_FRAGMENTS_OR_OFFSET,
};

const IP: usize = EthHdr::LEN;
const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;

#[map]
static PORT: Array<Port> = Array::with_max_entries(1, 0);

/// The interfaces to send on, by index. The loader sets the size.
#[map]
static EGRESS: DevMapHash = DevMapHash::with_max_entries(1, 0);

/// Routes a frame, and returns the verdict.
#[inline(always)]
pub fn forward<const SCATTERED: bool>(ctx: &XdpContext) -> u32 {
    let (len, _) = ctx.lengths::<SCATTERED>();
    let route = route(ctx, len as usize).err().unwrap_or(Route::Forwarded);
    Place::ONLY.this_cpu().routes[route as usize].add(1);
    if route == Route::Forwarded { xdp_action::XDP_REDIRECT } else { xdp_action::XDP_PASS }
}

/// An error leaves the frame as it was.
#[inline(always)]
fn route(ctx: &XdpContext, len: usize) -> Result<(), Route> {
    let port = *PORT.get(0).ok_or(Route::Unusual)?;
    let frame = ctx.linear();
    let ethernet = window::<IP>(&frame, 0)?;
    let address = u64::from(ethernet.get::<u32, 0>()) | u64::from(ethernet.get::<u16, 4>()) << 32;
    plain(port.takes(address))?;

    let mut lookup = MaybeUninit::uninit();
    let lookup = zeroed(&mut lookup);
    let kind: u16 = ethernet.get::<_, { offset_of!(EthHdr, ether_type) }>();
    if kind == EtherType::Ipv4 as u16 {
        ipv4(ctx, &frame, len, port, lookup)?;
    } else {
        plain(kind == EtherType::Ipv6 as u16 && port.takes_ipv6())?;
        ipv6(ctx, &frame, len, lookup)?;
    }
    let half = |mac: &[u8; 6], at: usize| u16::from_ne_bytes([mac[at], mac[at + 1]]);
    ethernet.set::<_, 0>(half(&lookup.dmac, 0));
    ethernet.set::<_, 2>(half(&lookup.dmac, 2));
    ethernet.set::<_, 4>(half(&lookup.dmac, 4));
    ethernet.set::<_, 6>(half(&lookup.smac, 0));
    ethernet.set::<_, 8>(half(&lookup.smac, 2));
    ethernet.set::<_, 10>(half(&lookup.smac, 4));
    Ok(())
}

#[inline(always)]
fn ipv4(
    ctx: &XdpContext,
    frame: &Linear,
    len: usize,
    port: Port,
    lookup: &mut Lookup,
) -> Result<(), Route> {
    const TTL: usize = offset_of!(Ipv4Hdr, ttl);
    const CHECK: usize = offset_of!(Ipv4Hdr, check);
    const SOURCE: usize = offset_of!(Ipv4Hdr, src_addr);

    let ip = window::<{ Ipv4Hdr::LEN }>(frame, IP)?;
    let (source, destination): (u32, u32) = (ip.get::<_, SOURCE>(), ip.get::<_, { SOURCE + 4 }>());
    let addresses = u64::from(source) + u64::from(destination);
    let length = u16::from_be(ip.get::<_, { offset_of!(Ipv4Hdr, tot_len) }>());
    let ttl: u8 = ip.get::<_, TTL>();
    let rest = u64::from(ip.get::<u32, 0>())
        + u64::from(ip.get::<u32, 4>())
        + u64::from(ip.get::<u32, 8>());
    plain(
        ip.get::<u8, 0>() == 0x45
            && ip.get::<u16, { offset_of!(Ipv4Hdr, frags) }>()
                & IPV4_MORE_FRAGMENTS_OR_OFFSET.to_be()
                == 0
            && ttl > 1
            && (Ipv4Hdr::LEN + UdpHdr::LEN..=len - IP).contains(&length.into())
            && fold(addresses + rest) == 0xffff
            && is_routable(source)
            && is_routable(destination),
    )?;
    (lookup.family, lookup.l4_protocol) = (AF_INET, ip.get::<_, { offset_of!(Ipv4Hdr, proto) }>());
    // What has to fit the MTU is the frame, since nothing trims it to the packet as the kernel would.
    lookup.__bindgen_anon_1.tot_len = (len - IP) as u16;
    lookup.__bindgen_anon_2.tos = ip.get::<_, { offset_of!(Ipv4Hdr, tos) }>();
    lookup.__bindgen_anon_3.ipv4_src = source;
    lookup.__bindgen_anon_4.ipv4_dst = destination;
    transport(frame, IP + Ipv4Hdr::LEN, length - Ipv4Hdr::LEN as u16, addresses, lookup)?;
    next_hop(ctx, lookup)?;
    if port.reverse_path() != ReversePath::Unchecked {
        plain(has_way_back(ctx.ctx, ip.part::<0, _>(), lookup, port))?;
    }
    redirect(lookup)?;

    // RFC 1624, as the kernel does it.
    let check = u32::from(ip.get::<u16, CHECK>()) + u32::from(0x0100_u16.to_be());
    ip.set::<_, CHECK>((check + u32::from(check >= 0xffff)) as u16);
    ip.set::<_, TTL>(ttl - 1);
    Ok(())
}

/// The reverse path filter, as in the kernel's `__fib_validate_source`: where would an answer go?
///
/// A source that is this host's own or a broadcast address has no such route either.
#[inline(never)]
fn has_way_back(
    ctx: *mut xdp_md,
    ip: InPlace<{ Ipv4Hdr::LEN }>,
    there: &Lookup,
    port: Port,
) -> bool {
    let mut back = MaybeUninit::uninit();
    let back = zeroed(&mut back);
    (back.family, back.l4_protocol, back.ifindex) = (AF_INET, there.l4_protocol, there.ifindex);
    (back.sport, back.dport) = (there.dport, there.sport);
    // The lookup has written its answer over these.
    back.__bindgen_anon_2.tos = ip.get::<_, { offset_of!(Ipv4Hdr, tos) }>();
    back.__bindgen_anon_3.ipv4_src = ip.get::<_, { offset_of!(Ipv4Hdr, dst_addr) }>();
    back.__bindgen_anon_4.ipv4_dst = ip.get::<_, { offset_of!(Ipv4Hdr, src_addr) }>();
    let ctx = XdpContext::new(ctx);
    matches!(look_up(&ctx, back), BPF_FIB_LKUP_RET_SUCCESS | BPF_FIB_LKUP_RET_NO_NEIGH)
        && (port.reverse_path() != ReversePath::Strict
            || back.ifindex == ctx.ingress_ifindex() as u32)
}

/// Neither "this network", loopback, multicast nor reserved.
#[inline(always)]
fn is_routable(address: u32) -> bool {
    let first = address & 0xff;
    first != 127 && first.wrapping_sub(1) < 223
}

#[inline(always)]
fn ipv6(ctx: &XdpContext, frame: &Linear, len: usize, lookup: &mut Lookup) -> Result<(), Route> {
    const HOP_LIMIT: usize = offset_of!(Ipv6Hdr, hop_limit);
    const SOURCE: usize = offset_of!(Ipv6Hdr, src_addr);
    const DESTINATION: usize = offset_of!(Ipv6Hdr, dst_addr);

    let ip = window::<{ Ipv6Hdr::LEN }>(frame, IP)?;
    let length = u16::from_be(ip.get::<_, { offset_of!(Ipv6Hdr, payload_len) }>());
    let (first, hop_limit): (u32, u8) = (ip.get::<_, 0>(), ip.get::<_, HOP_LIMIT>());
    // Loopback, link-local and multicast addresses all lie outside.
    let routable = 0x01..=0xfd;
    plain(
        u32::from_be(first) >> 28 == 6
            && hop_limit > 1
            && (UdpHdr::LEN..=len - IP - Ipv6Hdr::LEN).contains(&length.into())
            && routable.contains(&ip.get::<u8, SOURCE>())
            && routable.contains(&ip.get::<u8, DESTINATION>()),
    )?;
    let mut addresses = 0;
    let mut read = |address: InPlace<16>| {
        let words: [u32; 4] = [
            address.get::<_, 0>(),
            address.get::<_, 4>(),
            address.get::<_, 8>(),
            address.get::<_, 12>(),
        ];
        addresses += words.iter().map(|&word| u64::from(word)).sum::<u64>();
        words
    };
    lookup.__bindgen_anon_3.ipv6_src = read(ip.part::<SOURCE, _>());
    lookup.__bindgen_anon_4.ipv6_dst = read(ip.part::<DESTINATION, _>());
    (lookup.family, lookup.l4_protocol) =
        (AF_INET6, ip.get::<_, { offset_of!(Ipv6Hdr, next_hdr) }>());
    lookup.__bindgen_anon_1.tot_len = (len - IP) as u16;
    lookup.__bindgen_anon_2.flowinfo = first & 0x0fff_ffff_u32.to_be();
    transport(frame, IP + Ipv6Hdr::LEN, length, addresses, lookup)?;
    next_hop(ctx, lookup)?;
    redirect(lookup)?;
    ip.set::<_, HOP_LIMIT>(hop_limit - 1);
    Ok(())
}

/// Gives the lookup the ports, for rules and multipath routes. `addresses` is their sum.
#[inline(always)]
fn transport(
    frame: &Linear,
    at: usize,
    length: u16,
    addresses: u64,
    lookup: &mut Lookup,
) -> Result<(), Route> {
    let udp = window::<{ UdpHdr::LEN }>(frame, at)?;
    let check: u16 = if lookup.l4_protocol == IpProto::Tcp as u8 {
        window::<{ TcpHdr::LEN }>(frame, at)?.get::<_, { offset_of!(TcpHdr, check) }>()
    } else {
        plain(lookup.l4_protocol == IpProto::Udp as u8)?;
        udp.get::<_, { offset_of!(UdpHdr, check) }>()
    };
    // Until an offload finishes it, the field holds the pseudo-header's sum. One finished checksum in
    // 65,535 looks the same, and merely takes the slower way. No list of drivers would be whole: veth,
    // tap and the NICs of virtual machines all hand such packets on.
    let rest = u64::from(u16::from(lookup.l4_protocol).to_be()) + u64::from(length.to_be());
    if fold(addresses + rest) == check {
        return Err(Route::Unfinished);
    }
    (lookup.sport, lookup.dport) = (udp.get::<_, 0>(), udp.get::<_, 2>());
    Ok(())
}

/// Finds the interface and the addresses to send the frame on with.
#[inline(always)]
fn next_hop(ctx: &XdpContext, lookup: &mut Lookup) -> Result<(), Route> {
    let ingress = ctx.ingress_ifindex() as u32;
    lookup.ifindex = ingress;
    match look_up(ctx, lookup) {
        // The kernel may owe the sender an ICMP redirect.
        BPF_FIB_LKUP_RET_SUCCESS => plain(lookup.ifindex != ingress),
        BPF_FIB_LKUP_RET_NO_NEIGH => Err(Route::NoNeighbour),
        BPF_FIB_LKUP_RET_FRAG_NEEDED => Err(Route::TooBig),
        _ => Err(Route::NotRouted),
    }
}

#[inline(always)]
fn look_up(ctx: &XdpContext, lookup: &mut Lookup) -> u32 {
    // SAFETY: the context is the kernel's, and the length is the argument's.
    unsafe { bpf_fib_lookup(ctx.ctx.cast(), lookup, size_of::<Lookup>() as i32, 0) as u32 }
}

/// Has the frame sent to its next hop once the program ends.
#[inline(always)]
fn redirect(lookup: &Lookup) -> Result<(), Route> {
    EGRESS.redirect(lookup.ifindex, 0).map(drop).or(Err(Route::OtherLink))
}

/// Room for a lookup, in the widest words that eBPF can write.
type Room = MaybeUninit<[u64; size_of::<Lookup>().div_ceil(8)]>;

/// The helper wants zeros where nothing is said. `mem::zeroed` would write them byte by byte.
#[inline(always)]
fn zeroed(room: &mut Room) -> &mut Lookup {
    // SAFETY: all of the room is written. A lookup is integers, fits into it, and needs less alignment.
    unsafe {
        for word in 0..size_of::<Room>() / 8 {
            room.as_mut_ptr().cast::<u64>().add(word).write_volatile(0);
        }
        &mut *room.as_mut_ptr().cast()
    }
}

#[inline(always)]
fn window<const N: usize>(frame: &Linear, at: usize) -> Result<InPlace<N>, Route> {
    frame.window(at).or(Err(Route::Unusual))
}

#[inline(always)]
fn plain(condition: bool) -> Result<(), Route> {
    if condition { Ok(()) } else { Err(Route::Unusual) }
}

/// The one's complement sum of a few words.
#[inline(always)]
fn fold(sum: u64) -> u16 {
    let sum = (sum & 0xffff) + (sum >> 16);
    let sum = (sum & 0xffff) + (sum >> 16);
    (sum + (sum >> 16)) as u16
}
