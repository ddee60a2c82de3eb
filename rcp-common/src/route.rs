//! What the forwarding program shares with its router.

/// The way that a packet took from the interface that it came in by. All but the first are the kernel's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Route {
    /// XDP sent it on.
    Forwarded,
    /// It is for this host, or has no plain route.
    NotRouted,
    /// Its next hop's address is not known yet.
    NoNeighbour,
    /// It is larger than its route's MTU.
    TooBig,
    /// It leaves by an interface that XDP does not send on.
    OtherLink,
    /// Its sender has left its checksum to an offload, which a redirect would lose.
    Unfinished,
    /// Anything else: an expiring TTL, options, a fragment, neither TCP nor UDP, another's address.
    Unusual,
}

impl Route {
    /// Every way in the order of its counter, with its name in `rcp-ctl status`.
    pub const ALL: [(Self, &'static str); 7] = [
        (Self::Forwarded, "forwarded"),
        (Self::NotRouted, "not_routed"),
        (Self::NoNeighbour, "no_neighbour"),
        (Self::TooBig, "too_big"),
        (Self::OtherLink, "other_link"),
        (Self::Unfinished, "unfinished_checksum"),
        (Self::Unusual, "unusual"),
    ];
}

/// Which frames of an interface XDP may route. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Port(pub u64);

impl Port {
    const OPEN: u64 = 1 << 48;
    const VIRTUAL: u64 = 1 << 49;

    /// Frames to this address may be routed. On a virtual wire, checksums may still be unfinished.
    pub fn open([a, b, c, d, e, f]: [u8; 6], is_virtual: bool) -> Self {
        let address = u64::from_le_bytes([a, b, c, d, e, f, 0, 0]);
        Self(address | Self::OPEN | if is_virtual { Self::VIRTUAL } else { 0 })
    }

    /// Whether a frame to this address, as a little-endian number, is one of them.
    #[inline(always)]
    pub fn takes(self, address: u64) -> bool {
        self.0 & !Self::VIRTUAL == address | Self::OPEN
    }

    /// Whether checksums may be unfinished.
    #[inline(always)]
    pub fn is_virtual(self) -> bool {
        self.0 & Self::VIRTUAL != 0
    }
}
