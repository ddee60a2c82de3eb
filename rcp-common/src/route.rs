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
    /// Anything else: an expiring TTL, options, a fragment, neither TCP nor UDP, another's address, a
    /// source that the reverse path filter doubts.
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

/// What an interface asks of an IPv4 packet's source (RFC 3704), as its `rp_filter` says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReversePath {
    /// Nothing.
    Unchecked,
    /// That a route leads back to it.
    Loose,
    /// That the route back to it leaves by this interface.
    Strict,
}

/// Which frames of an interface XDP may route. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Port(pub u64);

impl Port {
    const OPEN: u64 = 1 << 48;
    const VIRTUAL: u64 = 1 << 49;
    const LOOSE: u64 = 1 << 50;
    const STRICT: u64 = 1 << 51;
    const NO_IPV6: u64 = 1 << 52;
    const OPTIONS: u64 = Self::VIRTUAL | Self::LOOSE | Self::STRICT | Self::NO_IPV6;

    /// Frames to this address may be routed. On a virtual wire, checksums may still be unfinished.
    pub fn open([a, b, c, d, e, f]: [u8; 6], is_virtual: bool) -> Self {
        let address = u64::from_le_bytes([a, b, c, d, e, f, 0, 0]);
        Self(address | Self::OPEN | if is_virtual { Self::VIRTUAL } else { 0 })
    }

    /// Only those of them whose source passes this filter.
    #[must_use]
    pub fn filtered(self, filter: ReversePath) -> Self {
        let bits = match filter {
            ReversePath::Unchecked => 0,
            ReversePath::Loose => Self::LOOSE,
            ReversePath::Strict => Self::LOOSE | Self::STRICT,
        };
        Self(self.0 & !(Self::LOOSE | Self::STRICT) | bits)
    }

    /// Only those of them that are IPv4.
    #[must_use]
    pub fn without_ipv6(self) -> Self {
        Self(self.0 | Self::NO_IPV6)
    }

    /// What it asks of a source.
    #[inline(always)]
    pub fn reverse_path(self) -> ReversePath {
        match (self.0 & Self::LOOSE, self.0 & Self::STRICT) {
            (0, _) => ReversePath::Unchecked,
            (_, 0) => ReversePath::Loose,
            _ => ReversePath::Strict,
        }
    }

    /// Whether IPv6 may be routed.
    #[inline(always)]
    pub fn takes_ipv6(self) -> bool {
        self.0 & Self::NO_IPV6 == 0
    }

    /// Whether a frame to this address, as a little-endian number, is one of them.
    #[inline(always)]
    pub fn takes(self, address: u64) -> bool {
        self.0 & !Self::OPTIONS == address | Self::OPEN
    }

    /// Whether it was opened as a virtual wire. The program looks for unfinished checksums on any.
    #[inline(always)]
    pub fn is_virtual(self) -> bool {
        self.0 & Self::VIRTUAL != 0
    }
}
