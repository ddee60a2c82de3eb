//! Bounds-checked access to a packet, in place or through copies. All raw pointers stay here.

use core::{ffi::c_void, mem::MaybeUninit};

use aya_ebpf::{
    EbpfContext,
    helpers::generated::{
        bpf_csum_update, bpf_skb_load_bytes, bpf_skb_store_bytes, bpf_xdp_get_buff_len,
        bpf_xdp_load_bytes, bpf_xdp_store_bytes,
    },
    programs::{TcContext, XdpContext},
};
use rcp_common::{Header, HeaderBytes, Outcome, gso_segments, usually};

/// A packet that the parser can read and the stamp can write.
pub trait Frame {
    /// `N` bytes that are known to exist.
    type Window<const N: usize>: Window;

    /// The `N` bytes at `offset`.
    fn window<const N: usize>(&self, offset: usize) -> Result<Self::Window<N>, Outcome>;

    /// Writes two words, in the packet's byte order, `AT` bytes into a window.
    fn store<const N: usize, const AT: usize>(&self, window: &Self::Window<N>, words: [u32; 2]);
}

/// Reads at constant offsets, which are checked when the program is compiled.
///
/// Words are in the packet's byte order, so that comparing one with a constant needs no swap.
///
/// # Safety
/// [`Self::start`] must point at [`Self::LEN`] initialized bytes that live as long as the window.
pub unsafe trait Window {
    /// Bytes in the window.
    const LEN: usize;

    /// The window's first byte.
    fn start(&self) -> *const u8;

    /// The integer at offset `AT`.
    #[inline(always)]
    fn get<T: Integer, const AT: usize>(&self) -> T {
        const { assert!(AT + size_of::<T>() <= Self::LEN) };
        // SAFETY: the bytes lie in the window. The verifier allows a misaligned load only on
        // machines that can do one, whereas `read_unaligned` would load byte by byte everywhere.
        unsafe { self.start().add(AT).cast::<T>().read_volatile() }
    }
}

/// What a window can be read as.
///
/// # Safety
/// The type must have no padding, and any bytes must be valid for it.
pub unsafe trait Integer: Copy {}
// SAFETY: it is a plain integer.
unsafe impl Integer for u8 {}
// SAFETY: it is a plain integer.
unsafe impl Integer for u16 {}
// SAFETY: it is a plain integer.
unsafe impl Integer for u32 {}
// SAFETY: it is a plain integer.
unsafe impl Integer for u64 {}

/// The packet's linear data, read in place.
pub struct Linear {
    start: usize,
    end: usize,
}

impl Linear {
    /// Bytes of linear data.
    #[inline(always)]
    pub fn len(&self) -> u32 {
        (self.end - self.start) as u32
    }

    /// All but its first `len` bytes.
    #[inline(always)]
    pub fn behind(&self, len: usize) -> Self {
        Self { start: self.start + len, end: self.end }
    }

    /// [`Frame::window`], for a packet that nearly always has it.
    #[inline(always)]
    pub fn usual<const N: usize>(&self, offset: usize) -> Option<InPlace<N>> {
        let at = self.start + offset;
        usually(at + N <= self.end)?;
        Some(InPlace(at as *mut u8))
    }
}

/// A window onto linear data.
pub struct InPlace<const N: usize>(*mut u8);

impl<const N: usize> InPlace<N> {
    /// Writes an integer at offset `AT`.
    #[inline(always)]
    pub fn set<T: Integer, const AT: usize>(&self, value: T) {
        const { assert!(AT + size_of::<T>() <= N) };
        // SAFETY: the bytes lie in the window; on alignment, see `Window::get`.
        unsafe { self.0.add(AT).cast::<T>().write_volatile(value) }
    }

    /// The `M` bytes at offset `AT`.
    #[inline(always)]
    pub fn part<const AT: usize, const M: usize>(&self) -> InPlace<M> {
        const { assert!(AT + M <= N) };
        InPlace(self.0.wrapping_add(AT))
    }
}

impl HeaderBytes for InPlace<{ Header::LEN }> {
    #[inline(always)]
    fn word<const AT: usize>(&self) -> u32 {
        self.get::<_, AT>()
    }

    #[inline(always)]
    fn set_word<const AT: usize>(&self, word: u32) {
        self.set::<_, AT>(word);
    }

    #[inline(always)]
    fn byte<const AT: usize>(&self) -> u8 {
        self.get::<_, AT>()
    }

    #[inline(always)]
    fn set_byte<const AT: usize>(&self, byte: u8) {
        self.set::<_, AT>(byte);
    }
}

// SAFETY: only `Linear`'s methods and `part` make one, and they check its bounds.
unsafe impl<const N: usize> Window for InPlace<N> {
    const LEN: usize = N;

    #[inline(always)]
    fn start(&self) -> *const u8 {
        self.0
    }
}

impl Frame for Linear {
    type Window<const N: usize> = InPlace<N>;

    #[inline(always)]
    fn window<const N: usize>(&self, offset: usize) -> Result<InPlace<N>, Outcome> {
        let at = self.start + offset;
        if at + N > self.end { Err(Outcome::Truncated) } else { Ok(InPlace(at as *mut u8)) }
    }

    #[inline(always)]
    fn store<const N: usize, const AT: usize>(&self, window: &InPlace<N>, words: [u32; 2]) {
        let part = window.part::<AT, 8>();
        part.set::<_, 0>(words[0]);
        part.set::<_, 4>(words[1]);
    }
}

/// The whole packet, its fragments included, read through the kernel's helpers.
pub struct Scattered<'a, C>(pub &'a C);

/// A copy of part of a packet.
#[repr(C)]
pub struct Copied<const N: usize> {
    offset: u32,
    bytes: MaybeUninit<[u8; N]>,
}

// SAFETY: only `Scattered::window` makes one, and hands it out once the kernel has filled it.
unsafe impl<const N: usize> Window for Copied<N> {
    const LEN: usize = N;

    #[inline(always)]
    fn start(&self) -> *const u8 {
        self.bytes.as_ptr().cast()
    }
}

impl<C: Context> Frame for Scattered<'_, C> {
    type Window<const N: usize> = Copied<N>;

    #[inline(always)]
    fn window<const N: usize>(&self, offset: usize) -> Result<Copied<N>, Outcome> {
        let mut copy = Copied { offset: offset as u32, bytes: MaybeUninit::uninit() };
        // SAFETY: the buffer holds `N` bytes.
        let status = unsafe { self.0.copy_out(copy.offset, copy.bytes.as_mut_ptr().cast(), N) };
        if status == 0 { Ok(copy) } else { Err(Outcome::Truncated) }
    }

    #[inline(always)]
    fn store<const N: usize, const AT: usize>(&self, window: &Copied<N>, words: [u32; 2]) {
        self.0.copy_in(window.offset + AT as u32, words);
    }
}

/// What differs between XDP and TC.
pub trait Context: EbpfContext {
    /// The packet's linear data.
    fn linear(&self) -> Linear;

    /// The program's context again, from its pointer.
    ///
    /// # Safety
    /// The pointer must be from [`EbpfContext::as_ptr`].
    unsafe fn from_ptr(ctx: *mut c_void) -> Self;

    /// The packet's length, and what a qdisc charges for it. Unless it may be `SCATTERED`, all of it is
    /// linear.
    fn lengths<const SCATTERED: bool>(&self) -> (u32, u32);

    /// The index of its interface, where one program may serve several.
    fn shared_index(&self) -> u32;

    /// How many frames the packet is on the wire.
    fn segments(&self) -> u32;

    /// Copies `len` bytes out of the packet, and returns 0 if they exist.
    ///
    /// # Safety
    /// `to` must have room for them.
    unsafe fn copy_out(&self, offset: u32, to: *mut c_void, len: usize) -> i64;

    /// Copies two words into the packet. A failure, for want of memory, leaves it as it was.
    fn copy_in(&self, offset: u32, words: [u32; 2]);

    /// Tells the kernel that a 16-bit word has risen by so much, in the packet's byte order, and that no
    /// checksum makes up for it. The kernel may hold a NIC's sum of the whole packet.
    fn add_to_sum(&self, rise: u16);
}

impl Context for XdpContext {
    #[inline(always)]
    fn lengths<const SCATTERED: bool>(&self) -> (u32, u32) {
        let len = if SCATTERED {
            // SAFETY: the context is the kernel's.
            unsafe { bpf_xdp_get_buff_len(self.ctx) as u32 }
        } else {
            self.linear().len()
        };
        (len, len)
    }

    #[inline(always)]
    unsafe fn from_ptr(ctx: *mut c_void) -> Self {
        Self::new(ctx.cast())
    }

    #[inline(always)]
    fn shared_index(&self) -> u32 {
        0
    }

    #[inline(always)]
    fn segments(&self) -> u32 {
        1
    }

    #[inline(always)]
    fn linear(&self) -> Linear {
        Linear { start: self.data(), end: self.data_end() }
    }

    #[inline(always)]
    unsafe fn copy_out(&self, offset: u32, to: *mut c_void, len: usize) -> i64 {
        // SAFETY: the caller vouches for the buffer.
        unsafe { bpf_xdp_load_bytes(self.ctx, offset, to, len as u32) }
    }

    #[inline(always)]
    fn copy_in(&self, offset: u32, mut words: [u32; 2]) {
        // SAFETY: the helper reads the eight bytes of `words`.
        unsafe { bpf_xdp_store_bytes(self.ctx, offset, words.as_mut_ptr().cast(), 8) };
    }

    /// Drivers discard the NIC's sum of a packet that XDP has seen.
    #[inline(always)]
    fn add_to_sum(&self, _: u16) {}
}

impl Context for TcContext {
    #[inline(always)]
    fn lengths<const SCATTERED: bool>(&self) -> (u32, u32) {
        // At egress `wire_len` has a GSO packet's headers once per segment. A test run leaves it 0.
        // SAFETY: the context is the kernel's.
        (self.len(), unsafe { (*self.skb.skb).wire_len }.max(self.len()))
    }

    #[inline(always)]
    unsafe fn from_ptr(ctx: *mut c_void) -> Self {
        Self::new(ctx.cast())
    }

    #[inline(always)]
    fn shared_index(&self) -> u32 {
        // SAFETY: the context is the kernel's.
        unsafe { (&raw const (*self.skb.skb).ifindex).read_volatile() }
    }

    #[inline(always)]
    fn segments(&self) -> u32 {
        // SAFETY: the context is the kernel's.
        let told = unsafe { (&raw const (*self.skb.skb).gso_segs).read_volatile() };
        if told != 0 {
            return told;
        }
        let (len, charged) = self.lengths::<true>();
        if charged == len {
            return 1;
        }
        // SAFETY: the context is the kernel's.
        gso_segments(len, charged, unsafe { (&raw const (*self.skb.skb).gso_size).read_volatile() })
    }

    #[inline(always)]
    fn linear(&self) -> Linear {
        Linear { start: self.data(), end: self.data_end() }
    }

    #[inline(always)]
    unsafe fn copy_out(&self, offset: u32, to: *mut c_void, len: usize) -> i64 {
        // SAFETY: the caller vouches for the buffer.
        unsafe { bpf_skb_load_bytes(self.as_ptr(), offset, to, len as u32) }
    }

    #[inline(always)]
    fn copy_in(&self, offset: u32, words: [u32; 2]) {
        // SAFETY: the helper reads the eight bytes of `words`.
        unsafe { bpf_skb_store_bytes(self.skb.skb, offset, words.as_ptr().cast(), 8, 0) };
    }

    #[inline(always)]
    fn add_to_sum(&self, rise: u16) {
        // SAFETY: the context is the kernel's.
        unsafe { bpf_csum_update(self.skb.skb, rise.into()) };
    }
}
