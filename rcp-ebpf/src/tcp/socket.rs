//! The kernel's sockops interface, made safe. All of the TCP program's raw pointers stay here.

use core::{ffi::c_void, mem::offset_of, ptr};

use aya_ebpf::{
    bindings::{BPF_SK_STORAGE_GET_F_CREATE, BPF_TCP_SYN_SENT, bpf_sock, bpf_sock_ops},
    btf_maps::SkStorage,
    helpers::generated::{
        bpf_getsockopt, bpf_load_hdr_opt, bpf_reserve_hdr_opt, bpf_setsockopt, bpf_sk_fullsock,
        bpf_sk_storage_get, bpf_skc_to_tcp_sock, bpf_sock_ops_cb_flags_set, bpf_store_hdr_opt,
    },
    macros::btf_map,
    programs::{SkBuffContext, SockOpsContext},
};
use network_types::ip::{Ipv4Hdr, Ipv6Hdr};
use rcp_common::{Header, carrier};

use super::state::{Connection, config};

#[btf_map]
static CONNECTIONS: SkStorage<Connection> = SkStorage::new();

// Of the kernel's constants, those that aya has no binding for.
const BPF_LOAD_HDR_OPT_TCP_SYN: u64 = 1;
const BPF_WRITE_HDR_TCP_CURRENT_MSS: u32 = 1;
const TCP_BPF_SYN_IP: i32 = 1006;
const AF_INET6: u32 = 10;
const SOL_SOCKET: i32 = 1;
const SOL_TCP: i32 = 6;
/// Asked for part of a SYN, the kernel fails with this, but fills what room there is.
const ENOSPC: i64 = 28;

/// A level and a name.
pub type SocketOption = (i32, i32);
pub const RECEIVE_LOW_WATER: SocketOption = (SOL_SOCKET, 18);
pub const MAX_PACING_RATE: SocketOption = (SOL_SOCKET, 47);
pub const CONGESTION_CONTROL: SocketOption = (SOL_TCP, 13);
pub const INITIAL_WINDOW: SocketOption = (SOL_TCP, 1001);
/// Sets both the largest window and the slow-start threshold.
pub const WINDOW_CLAMP: SocketOption = (SOL_TCP, 1002);

pub const TCP_FIN: u32 = 0x01;
pub const TCP_SYN: u32 = 0x02;
pub const TCP_ACK: u32 = 0x10;

/// The socket, or the half-open connection, that the program was called for.
#[derive(Clone, Copy)]
pub struct Socket(*mut bpf_sock_ops);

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

impl Socket {
    #[inline(always)]
    pub fn new(ctx: &SockOpsContext) -> Self {
        Self(ctx.ops)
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

    /// The payload of a full segment.
    #[inline(always)]
    pub fn payload(self) -> u32 {
        self.mss().saturating_sub(carrier::LEN as u32).max(1)
    }

    /// Whether it is repairing a loss.
    #[inline(always)]
    pub fn is_recovering(self) -> bool {
        self.sacked() | self.lost() != 0
    }

    /// The byte after the last that the application has written, if the kernel tells.
    #[inline(always)]
    pub fn written(self) -> Option<u32> {
        let (offset, socket) = (config().write_seq_offset, self.full_socket());
        if offset == 0 || socket.is_null() {
            return None;
        }
        // SAFETY: the offset is a constant to the verifier, which checks it against the kernel's type.
        unsafe {
            let tcp = bpf_skc_to_tcp_sock(socket.cast());
            (!tcp.is_null()).then(|| tcp.byte_add(offset as usize).cast::<u32>().read_volatile())
        }
    }

    /// Whether its packets are IPv6, which those of an IPv6 socket with a mapped address are not.
    #[inline(always)]
    pub fn is_ipv6(self) -> bool {
        const PEER: usize = offset_of!(bpf_sock_ops, remote_ip6);
        self.field::<{ offset_of!(bpf_sock_ops, family) }>() == AF_INET6
            && (self.field::<PEER>() != 0 || self.field::<{ PEER + 8 }>() != 0xffff_u32.to_be())
    }

    #[inline(always)]
    pub fn set_callbacks(self, callbacks: u32) {
        // SAFETY: the context is the kernel's.
        unsafe { bpf_sock_ops_cb_flags_set(self.0, callbacks as i32) };
    }

    /// The connection's state, if this program keeps one.
    #[inline(always)]
    pub fn connection<'a>(self) -> Option<&'a mut Connection> {
        storage(self.full_socket(), 0)
    }

    /// The same, made if there is none.
    #[inline(always)]
    pub fn new_connection<'a>(self) -> Option<&'a mut Connection> {
        storage(self.full_socket(), BPF_SK_STORAGE_GET_F_CREATE.into())
    }

    /// Null for a half-open connection.
    #[inline(always)]
    fn full_socket(self) -> *mut bpf_sock {
        // SAFETY: as for the other fields.
        unsafe { (&raw const (*self.0).__bindgen_anon_2.sk).read_volatile() }
    }

    /// Reads a socket option into `value`, and says whether that worked.
    #[inline(always)]
    pub fn get<T: Copy>(self, (level, name): SocketOption, value: &mut T) -> bool {
        // SAFETY: the helper writes at most `value`, and callers pass only integers and bytes.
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
    pub fn set<T: Copy>(self, (level, name): SocketOption, mut value: T) -> bool {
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

    /// Asks for room for the option. There may be none.
    #[inline(always)]
    pub fn reserve_option(self) {
        // SAFETY: the context is the kernel's.
        unsafe { bpf_reserve_hdr_opt(self.0, carrier::LEN as u32, 0) };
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

    /// The TTL that the SYN arrived with.
    #[inline(always)]
    pub fn syn_ttl(self) -> Option<u8> {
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
        (len > 0 || len == -ENOSPC).then(|| ttl_of(ip))
    }
}

/// As much of an IP header as holds the TTL in both versions.
const IP_START_LEN: usize = 12;

#[inline(always)]
fn ttl_of(ip: [u8; IP_START_LEN]) -> u8 {
    let (ttl, hop_limit) = (ip[offset_of!(Ipv4Hdr, ttl)], ip[offset_of!(Ipv6Hdr, hop_limit)]);
    if ip[0] >> 4 == 4 { ttl } else { hop_limit }
}

/// If a packet is for a socket of ours that waits for its SYN-ACK: its state, and the packet's TTL.
#[inline(always)]
pub fn connecting<'a>(ctx: &SkBuffContext) -> Option<(&'a mut Connection, u8)> {
    // SAFETY: the context is the kernel's, and its socket is live if it is not null.
    let socket = unsafe {
        let socket = (&raw const (*ctx.skb.skb).__bindgen_anon_2.sk).read_volatile();
        if socket.is_null() || (&raw const (*socket).state).read_volatile() != BPF_TCP_SYN_SENT {
            return None;
        }
        bpf_sk_fullsock(socket)
    };
    let ttl = ttl_of(ctx.load(0).ok()?);
    Some((storage(socket, 0)?, ttl))
}

/// The state of the socket that a packet leaves from, if it is ours.
#[inline(always)]
pub fn sending<'a>(ctx: &SkBuffContext) -> Option<&'a mut Connection> {
    // SAFETY: the context is the kernel's, and its socket is live if it is not null.
    let socket = unsafe {
        let socket = (&raw const (*ctx.skb.skb).__bindgen_anon_2.sk).read_volatile();
        if socket.is_null() {
            return None;
        }
        bpf_sk_fullsock(socket)
    };
    storage(socket, 0)
}

#[inline(always)]
fn storage<'a>(socket: *mut bpf_sock, flags: u64) -> Option<&'a mut Connection> {
    if socket.is_null() {
        return None;
    }
    let map = ptr::from_ref(&CONNECTIONS).cast_mut().cast::<c_void>();
    // SAFETY: the storage lives as long as the socket, which outlives the call. Zeros are a valid
    // `Connection`, and the socket's lock keeps other callbacks out.
    unsafe {
        bpf_sk_storage_get(map, socket.cast(), ptr::null_mut(), flags).cast::<Connection>().as_mut()
    }
}
