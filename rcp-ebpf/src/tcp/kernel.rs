//! The kernel's sockops interface, made safe.

use core::{marker::PhantomData, mem::offset_of, ptr};

use aya_ebpf::{
    bindings::{bpf_sock, bpf_sock_ops},
    helpers::generated::{
        bpf_getsockopt, bpf_load_hdr_opt, bpf_reserve_hdr_opt, bpf_setsockopt, bpf_skc_to_tcp_sock,
        bpf_sock_ops_cb_flags_set, bpf_store_hdr_opt,
    },
    programs::SockOpsContext,
};
use network_types::ip::{Ipv4Hdr, Ipv6Hdr};
use rcp_common::{Header, carrier, tcp::ControlName};

use super::peers::Address;

// Of the kernel's constants, those that aya has no binding for.
const BPF_LOAD_HDR_OPT_TCP_SYN: u64 = 1;
const BPF_WRITE_HDR_TCP_CURRENT_MSS: u32 = 1;
const TCP_BPF_SYN_IP: i32 = 1006;
const AF_INET6: u32 = 10;
const SOL_SOCKET: i32 = 1;
const SOL_TCP: i32 = 6;
/// Asked for part of a SYN, the kernel fails with this, but fills what room there is.
const ENOSPC: i64 = 28;

/// A socket option whose value is a `T`. Only this file makes one, and only for a `T` that has no
/// padding and for which any bytes are valid.
pub struct SocketOption<T> {
    level: i32,
    name: i32,
    value: PhantomData<T>,
}

const fn option<T>(level: i32, name: i32) -> SocketOption<T> {
    SocketOption { level, name, value: PhantomData }
}

pub const RECEIVE_BUFFER: SocketOption<u32> = option(SOL_SOCKET, 8);
pub const RECEIVE_LOW_WATER: SocketOption<u32> = option(SOL_SOCKET, 18);
pub const MAX_PACING_RATE: SocketOption<u32> = option(SOL_SOCKET, 47);
pub const RECEIVE_WINDOW_CLAMP: SocketOption<u32> = option(SOL_TCP, 10);
pub const CONGESTION_CONTROL: SocketOption<ControlName> = option(SOL_TCP, 13);
pub const INITIAL_WINDOW: SocketOption<u32> = option(SOL_TCP, 1001);
/// Sets both the largest window and the slow-start threshold.
pub const WINDOW_CLAMP: SocketOption<u32> = option(SOL_TCP, 1002);
/// In microseconds.
pub const LEAST_TIMEOUT_MARGIN: SocketOption<u32> = option(SOL_TCP, 1004);

pub const TCP_FIN: u32 = 0x01;
pub const TCP_SYN: u32 = 0x02;
pub const TCP_ACK: u32 = 0x10;

/// The socket, or the half-open connection, that the program was called for.
#[derive(Clone, Copy)]
pub struct Ops<'a>(*mut bpf_sock_ops, PhantomData<&'a SockOpsContext>);

/// Defines readers of the context's fields.
macro_rules! fields {
    ($($(#[$doc:meta])* $name:ident: $field:ident;)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        pub fn $name(self) -> u32 {
            self.field::<{ offset_of!(bpf_sock_ops, $field) }>()
        }
    )*};
}

impl<'a> Ops<'a> {
    #[inline(always)]
    pub fn new(ctx: &'a SockOpsContext) -> Self {
        Self(ctx.ops, PhantomData)
    }

    /// The field of the context at an offset.
    #[inline(always)]
    fn field<const AT: usize>(self) -> u32 {
        const { assert!(AT + 4 <= size_of::<bpf_sock_ops>()) };
        // SAFETY: the context is the kernel's. A volatile read keeps the form that it can verify.
        unsafe { self.0.byte_add(AT).cast::<u32>().read_volatile() }
    }

    fields! {
        /// Why the program was called.
        operation: op;
        /// The callbacks that are on.
        callbacks: bpf_sock_ops_cb_flags;
        /// The largest payload beside timestamps alone.
        mss: mss_cache;
        /// Segments sent again.
        retransmissions: total_retrans;
        /// The TCP state.
        state: state;
        /// The congestion window, in segments.
        window: snd_cwnd;
        /// The slow-start threshold, in segments.
        threshold: snd_ssthresh;
        /// The least recent round-trip time.
        least_rtt_micros: rtt_min;
        /// The segments of the last sample of the delivery rate.
        delivered: rate_delivered;
        /// The time in which they were delivered.
        delivery_micros: rate_interval_us;
        /// Segments that have arrived.
        segments_in: segs_in;
        /// This end's port.
        local_port: local_port;
        /// The first byte that is not acknowledged.
        unacknowledged: snd_una;
        /// The first byte that has not been sent.
        next_to_send: snd_nxt;
        /// Segments with data that it has tried to send.
        data_segments: data_segs_out;
        /// Segments that have arrived behind a hole.
        sacked: sacked_out;
        /// Segments that count as lost now.
        lost: lost_out;
        /// The flags of the segment being written.
        segment_flags: skb_tcp_flags;
        /// Its length: while room is reserved, that of its payload.
        segment_len: skb_len;
    }

    /// The callback's `N`th argument.
    #[inline(always)]
    pub fn argument<const N: usize>(self) -> u32 {
        // SAFETY: as for the other fields.
        unsafe { (&raw const (*self.0).__bindgen_anon_1.args[N]).read_volatile() }
    }

    /// Whether the kernel only wants to know how much payload fits, and has no segment.
    #[inline(always)]
    pub fn is_sizing(self) -> bool {
        self.argument::<0>() == BPF_WRITE_HDR_TCP_CURRENT_MSS
    }

    /// The smoothed round-trip time.
    #[inline(always)]
    pub fn rtt_micros(self) -> u32 {
        self.field::<{ offset_of!(bpf_sock_ops, srtt_us) }>() >> 3
    }

    /// The integer at an offset of the kernel's `struct tcp_sock`, unless the offset is 0 for unknown.
    #[inline(always)]
    pub fn tcp_field<T: Into<u32>>(self, offset: u32) -> Option<u32> {
        let socket = self.full_socket();
        if offset == 0 || socket.is_null() {
            return None;
        }
        // SAFETY: the offset is a constant to the verifier, which checks it against the kernel's type.
        unsafe {
            let tcp = bpf_skc_to_tcp_sock(socket.cast());
            (!tcp.is_null())
                .then(|| tcp.byte_add(offset as usize).cast::<T>().read_volatile().into())
        }
    }

    /// Whether its packets are IPv6, which those of an IPv6 socket with a mapped address are not.
    #[inline(always)]
    pub fn is_ipv6(self) -> bool {
        const PEER: usize = offset_of!(bpf_sock_ops, remote_ip6);
        self.field::<{ offset_of!(bpf_sock_ops, family) }>() == AF_INET6
            && (self.field::<PEER>() != 0 || self.field::<{ PEER + 8 }>() != 0xffff_u32.to_be())
    }

    /// The peer's address.
    #[inline(always)]
    pub fn remote_address(self) -> Address {
        self.address::<{ offset_of!(bpf_sock_ops, remote_ip4) }, { offset_of!(bpf_sock_ops, remote_ip6) }>()
    }

    /// This end's address.
    #[inline(always)]
    pub fn local_address(self) -> Address {
        self.address::<{ offset_of!(bpf_sock_ops, local_ip4) }, { offset_of!(bpf_sock_ops, local_ip6) }>()
    }

    /// Whether both ends have one address.
    #[inline(always)]
    pub fn is_to_itself(self) -> bool {
        self.remote_address().is(self.local_address())
    }

    /// Whether a connection that has been accepted comes from this host.
    #[inline(always)]
    pub fn is_within_host(self) -> bool {
        self.remote_address().is_loopback() || self.is_to_itself()
    }

    #[inline(always)]
    fn address<const V4: usize, const V6: usize>(self) -> Address {
        const { assert!(V6 + 16 <= size_of::<bpf_sock_ops>()) };
        // SAFETY: as for the other fields.
        let word = |index| unsafe { self.0.byte_add(V6).cast::<u32>().add(index).read_volatile() };
        // Read in two branches, fields would share a load from a computed place, which the verifier refuses.
        let (v4, v6) = (self.field::<V4>(), [word(0), word(1), word(2), word(3)]);
        if self.is_ipv6() { Address(v6) } else { Address::of_ipv4(v4) }
    }

    /// The peer's port.
    #[inline(always)]
    pub fn remote_port(self) -> u16 {
        u32::from_be(self.field::<{ offset_of!(bpf_sock_ops, remote_port) }>()) as u16
    }

    /// Answers a callback that asks for a number.
    #[inline(always)]
    pub fn reply(self, value: u32) {
        // SAFETY: the context is the kernel's, which lets a program write this field.
        unsafe { (&raw mut (*self.0).__bindgen_anon_1.reply).write_volatile(value) }
    }

    #[inline(always)]
    pub fn set_callbacks(self, callbacks: u32) {
        // SAFETY: the context is the kernel's.
        unsafe { bpf_sock_ops_cb_flags_set(self.0, callbacks as i32) };
    }

    /// The socket; null for a half-open connection.
    #[inline(always)]
    pub fn full_socket(self) -> *mut bpf_sock {
        // SAFETY: as for the other fields.
        unsafe { (&raw const (*self.0).__bindgen_anon_2.sk).read_volatile() }
    }

    /// Reads a socket option into `value`, and says whether that worked.
    #[inline(always)]
    pub fn get<T>(self, SocketOption { level, name, .. }: SocketOption<T>, value: &mut T) -> bool {
        // SAFETY: the helper writes at most `value`, and any bytes are valid for an option's type.
        unsafe {
            bpf_getsockopt(
                self.0.cast(),
                level,
                name,
                ptr::from_mut(value).cast(),
                size_of::<T>() as i32,
            ) == 0
        }
    }

    /// Sets a socket option, and says whether that worked.
    #[inline(always)]
    pub fn set<T>(self, SocketOption { level, name, .. }: SocketOption<T>, mut value: T) -> bool {
        // SAFETY: the helper reads `value`.
        unsafe {
            bpf_setsockopt(
                self.0.cast(),
                level,
                name,
                (&raw mut value).cast(),
                size_of::<T>() as i32,
            ) == 0
        }
    }

    /// Asks for room for the option, and says whether there is any.
    #[inline(always)]
    pub fn reserve_option(self) -> bool {
        // SAFETY: the context is the kernel's.
        unsafe { bpf_reserve_hdr_opt(self.0, carrier::LEN as u32, 0) == 0 }
    }

    /// Writes the option, and says whether there was room.
    #[inline(always)]
    pub fn write_option(self, header: &Header) -> bool {
        let [a, b, c] = header.to_words();
        let option = [u32::from_ne_bytes(carrier::TCP_PREFIX), a.to_be(), b.to_be(), c.to_be()];
        // SAFETY: the helper reads `option`.
        unsafe { bpf_store_hdr_opt(self.0, option.as_ptr().cast(), carrier::LEN as u32, 0) == 0 }
    }

    /// The header of the segment that has arrived.
    #[inline(always)]
    pub fn read_option(self) -> Option<Header> {
        self.load_option(0)
    }

    /// The header of the SYN that is being answered. A repeated SYN-ACK has no SYN.
    #[inline(always)]
    pub fn syn_option(self) -> Option<Header> {
        self.load_option(BPF_LOAD_HDR_OPT_TCP_SYN)
    }

    #[inline(always)]
    fn load_option(self, flags: u64) -> Option<Header> {
        // To search by, the length is that of the kind, itself and the experiment's ID.
        let [kind, _, high, low] = carrier::TCP_PREFIX;
        let mut option = [u32::from_ne_bytes([kind, 4, high, low]), 0, 0, 0];
        // SAFETY: the helper writes at most `option`.
        let len = unsafe {
            bpf_load_hdr_opt(self.0, option.as_mut_ptr().cast(), carrier::LEN as u32, flags)
        };
        let [_, a, b, c] = option;
        (len == carrier::LEN as i64).then_some(())?;
        Header::from_words([u32::from_be(a), u32::from_be(b), u32::from_be(c)]).ok()
    }

    /// The TTL that the SYN arrived with, or 0 if that is not known.
    #[inline(always)]
    pub fn syn_ttl(self) -> u8 {
        let mut ip = [0; IP_START_LEN];
        // SAFETY: the helper writes at most `ip`.
        let len = unsafe {
            bpf_getsockopt(
                self.0.cast(),
                SOL_TCP,
                TCP_BPF_SYN_IP,
                ip.as_mut_ptr().cast(),
                IP_START_LEN as i32,
            )
        };
        if len > 0 || len == -ENOSPC { ttl_of(ip) } else { 0 }
    }
}

/// As much of an IP header as holds the TTL in both versions.
const IP_START_LEN: usize = 12;

#[inline(always)]
pub fn ttl_of(ip: [u8; IP_START_LEN]) -> u8 {
    let (ttl, hop_limit) = (ip[offset_of!(Ipv4Hdr, ttl)], ip[offset_of!(Ipv6Hdr, hop_limit)]);
    if ip[0] >> 4 == 4 { ttl } else { hop_limit }
}
