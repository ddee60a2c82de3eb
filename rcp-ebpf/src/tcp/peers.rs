//! What the host knows of its peers: whom it trusts, and who has or lacks RCP.

use aya_ebpf::{
    Global,
    bindings::BPF_F_NO_PREALLOC,
    macros::map,
    maps::{Array, LpmTrie, lpm_trie::Key},
};
use rcp_common::Word;

/// The loader sets this.
#[unsafe(no_mangle)]
static MAX_JUMP: Global<u32> = Global::new(0);

/// The loader sets its size, and fills it.
#[map]
static TRUSTED: LpmTrie<Address, u8> = LpmTrie::with_max_entries(1, BPF_F_NO_PREALLOC);

const HINT_BITS: u32 = 12;
/// Each holds the hash of one [`Hint`], or 0. A hint that another displaces costs a jump start at most.
#[map]
static HINTS: Array<Word> = Array::with_max_entries(1 << HINT_BITS, 0);

/// An IPv6 address, or an IPv4 address mapped into one, in the network's byte order.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Address(pub [u32; 4]);

impl Address {
    const MAPPED: u32 = 0xffff_u32.to_be();

    #[inline(always)]
    pub fn of_ipv4(address: u32) -> Self {
        Self([0, 0, Self::MAPPED, address])
    }

    /// By words, since eBPF has no `memcmp`.
    #[inline(always)]
    pub fn is(self, other: Self) -> bool {
        let ([a, b, c, d], [e, f, g, h]) = (self.0, other.0);
        (a ^ e) | (b ^ f) | (c ^ g) | (d ^ h) == 0
    }

    #[inline(always)]
    pub fn is_loopback(self) -> bool {
        const LOOPBACK_NETWORK: u32 = 127;
        let [a, b, c, d] = self.0;
        let last = u32::from_be(d);
        a | b == 0 && (c == Self::MAPPED && last >> 24 == LOOPBACK_NETWORK || c == 0 && last == 1)
    }
}

/// The most bytes to send, or to make room for, on a peer's word.
#[inline(always)]
pub fn max_jump(peer: Address) -> u32 {
    if TRUSTED.get(Key::new(u128::BITS, peer)).is_some() { u32::MAX } else { MAX_JUMP.load() }
}

/// Something about a peer that no socket can hold, because there is none yet.
#[derive(Clone, Copy)]
pub struct Hint(u64);

impl Hint {
    /// The last SYN from a client's port to one of ours had the option.
    #[inline(always)]
    pub fn has_offered(client: Address, its_port: u16, our_port: u16) -> Self {
        Self::of(client, u32::from(its_port) << 16 | u32::from(our_port))
    }

    /// A server's last SYN-ACK had none. No client has port 0, so the two kinds differ.
    #[inline(always)]
    pub fn is_plain(server: Address, its_port: u16) -> Self {
        Self::of(server, its_port.into())
    }

    /// The SYN-ACK for this offer had no room for the option.
    #[inline(always)]
    pub fn without_room(self) -> Self {
        Self(!self.0 | 1)
    }

    #[inline(always)]
    fn of(Address([a, b, c, d]): Address, ports: u32) -> Self {
        /// 2^64 over the golden ratio.
        const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
        let mix =
            |hash: u64, word: u32| (hash.rotate_left(29) ^ u64::from(word)).wrapping_mul(SPREAD);
        Self(mix(mix(mix(mix(mix(0, a), b), c), d), ports) | 1)
    }

    #[inline(always)]
    fn place(self) -> Option<&'static Word> {
        HINTS.get((self.0 >> (u64::BITS - HINT_BITS)) as u32)
    }

    #[inline(always)]
    pub fn holds(self) -> bool {
        self.place().is_some_and(|place| place.get() == self.0)
    }

    /// Forgets it, and says whether it held.
    #[inline(always)]
    pub fn take(self) -> bool {
        let place = self.place().filter(|place| place.get() == self.0);
        place.inspect(|place| place.set(0)).is_some()
    }

    #[inline(always)]
    pub fn set(self, holds: bool) {
        if let Some(place) = self.place().filter(|place| holds != (place.get() == self.0)) {
            place.set(if holds { self.0 } else { 0 });
        }
    }
}
