//! What is kept with each socket, and freed with it.

use core::{ffi::c_void, ptr};

use aya_ebpf::{
    bindings::{BPF_SK_STORAGE_GET_F_CREATE, BPF_TCP_LISTEN, BPF_TCP_SYN_SENT, bpf_sock},
    btf_maps::SkStorage,
    helpers::generated::{bpf_sk_fullsock, bpf_sk_storage_get},
    macros::btf_map,
    programs::SkBuffContext,
};
use rcp_common::{Byte, ShortWord, tcp::Connection};

use super::kernel::Ops;

#[btf_map]
static CONNECTIONS: SkStorage<Stored> = SkStorage::new();

/// It starts as zeros, which are valid for both parts.
#[repr(C)]
struct Stored {
    connection: Connection,
    notes: Notes,
}

/// What the programs that see packets share with the callbacks. They run without the socket's lock, so
/// they never reach the [`Connection`].
#[repr(C)]
pub struct Notes {
    /// The SYN-ACK's TTL; 0 on the side that sent it.
    pub arrival_ttl: ShortWord,
    /// Not 0 while the packet that is being sent is to be refused.
    pub is_held: ShortWord,
    /// Not 0 while its receive buffer is to grow once the peer shows RCP. Only the callbacks use it.
    pub wants_room: ShortWord,
    /// The callback flags that were off until this program turned them on.
    pub own_callbacks: Byte,
    /// Not 0 while it counts as limited.
    pub is_limited: Byte,
    /// Not 0 while it counts as waiting for a callback.
    pub awaits_callback: Byte,
    role: Byte,
}

/// What this copy of the program is to a socket.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Role {
    Owner = 0,
    /// Nothing: it is another copy's, or has been freed.
    Bystander,
    /// It has lifted a pacing limit that was left over, and the window is still to follow.
    Freeing,
    /// The same for a socket that had no pacing limit.
    Unclamping,
}

impl Notes {
    #[inline(always)]
    pub fn has_role(&self, role: Role) -> bool {
        self.role.get() == role as u8
    }

    #[inline(always)]
    pub fn set_role(&self, role: Role) {
        self.role.set(role as u8);
    }
}

/// The right to a socket's state.
pub struct Slot<'a>(Ops<'a>);

impl<'a> Slot<'a> {
    /// # Safety
    /// For all of `'a`, nothing else may reach the socket's [`Connection`].
    #[inline(always)]
    pub unsafe fn new(ops: Ops<'a>) -> Self {
        Self(ops)
    }

    /// The state, if this program keeps one.
    #[inline(always)]
    pub fn get(&mut self) -> Option<(&mut Connection, &Notes)> {
        self.take(0)
    }

    /// The state, made if there is none.
    #[inline(always)]
    pub fn get_or_create(&mut self) -> Option<(&mut Connection, &Notes)> {
        self.take(BPF_SK_STORAGE_GET_F_CREATE.into())
    }

    #[inline(always)]
    fn take(&mut self, flags: u64) -> Option<(&mut Connection, &Notes)> {
        // SAFETY: the socket is the call's, and outlives it with its storage. The slot is the only way
        // to the connection, and stays borrowed.
        unsafe {
            let stored = find(self.0.full_socket(), flags)?;
            Some((&mut (*stored).connection, &(*stored).notes))
        }
    }
}

/// Whether a packet is for a socket that listens.
#[inline(always)]
pub fn is_for_listener(ctx: &SkBuffContext) -> bool {
    socket_in(ctx, BPF_TCP_LISTEN).is_some()
}

/// The notes of the socket that a packet is for, if that is ours and waits for its SYN-ACK.
#[inline(always)]
pub fn of_connecting(ctx: &SkBuffContext) -> Option<&Notes> {
    // SAFETY: the packet keeps its socket alive.
    unsafe { notes(socket_in(ctx, BPF_TCP_SYN_SENT)?) }
}

#[inline(always)]
fn socket_in(ctx: &SkBuffContext, state: u32) -> Option<*mut bpf_sock> {
    // SAFETY: the packet keeps its socket alive.
    socket_of(ctx)
        .filter(|&socket| unsafe { (&raw const (*socket).state).read_volatile() } == state)
}

/// The notes of the socket that a packet leaves from, if that is ours.
#[inline(always)]
pub fn of_sender(ctx: &SkBuffContext) -> Option<&Notes> {
    // SAFETY: the packet keeps its socket alive.
    unsafe { notes(socket_of(ctx)?) }
}

#[inline(always)]
fn socket_of(ctx: &SkBuffContext) -> Option<*mut bpf_sock> {
    // SAFETY: the context is the kernel's.
    let socket = unsafe { (&raw const (*ctx.skb.skb).__bindgen_anon_2.sk).read_volatile() };
    (!socket.is_null()).then_some(socket)
}

/// # Safety
/// The socket must be live for all of `'a`.
#[inline(always)]
unsafe fn notes<'a>(socket: *mut bpf_sock) -> Option<&'a Notes> {
    // SAFETY: the storage lives as long as the socket, and notes are only ever shared.
    unsafe { Some(&(*find(bpf_sk_fullsock(socket), 0)?).notes) }
}

/// # Safety
/// The socket must be live, or null.
#[inline(always)]
unsafe fn find(socket: *mut bpf_sock, flags: u64) -> Option<*mut Stored> {
    if socket.is_null() {
        return None;
    }
    let map = ptr::from_ref(&CONNECTIONS).cast_mut().cast::<c_void>();
    // SAFETY: the map is this program's, and the caller vouches for the socket.
    let stored = unsafe { bpf_sk_storage_get(map, socket.cast(), ptr::null_mut(), flags) };
    (!stored.is_null()).then_some(stored.cast())
}
