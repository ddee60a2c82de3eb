//! What a link spends on a packet beside its IP length.

/// The units that a link cuts its frames into.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u32)]
pub enum Cells {
    /// None.
    #[default]
    None,
    /// ATM: 53 bytes for each 48.
    Atm,
    /// PTM: a byte more for each 64.
    Ptm,
}

/// A link's framing, as the cake qdisc describes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Framing {
    /// Bytes on top of the IP length.
    pub overhead: i16,
    /// The least that a packet counts as, before cells.
    pub minimum: u16,
    /// The cells.
    pub cells: Cells,
}

impl Framing {
    /// What `segments` packets take that have so many IP bytes together.
    #[inline(always)]
    pub fn wire_bytes(&self, ip_bytes: u32, segments: u32) -> u32 {
        let each = if segments > 1 { ip_bytes.div_ceil(segments) } else { ip_bytes };
        let framed = each.saturating_add_signed(self.overhead.into()).max(self.minimum.into());
        let sent = match self.cells {
            Cells::None => framed,
            Cells::Atm => framed.div_ceil(48).wrapping_mul(53),
            Cells::Ptm => framed.wrapping_add(framed.div_ceil(64)),
        };
        sent.wrapping_mul(segments)
    }
}

/// The segments of a GSO packet that does not tell their number, as one from a virtual machine does not.
///
/// It has `len` bytes and `segment_len` of payload in each segment. A qdisc has `charged` more, by a copy of the
/// headers for each segment but the first. A last segment with less payload than headers may go uncounted.
#[inline(always)]
pub fn gso_segments(len: u32, charged: u32, segment_len: u32) -> u32 {
    let copies = u64::from(charged.saturating_sub(len));
    if copies == 0 || segment_len == 0 {
        return 1;
    }
    // What lies beyond the full segments is either the headers alone, or those and one more segment.
    let (full, rest) = (len / segment_len, len % segment_len);
    let has_more = u64::from(rest) * u64::from(full.saturating_sub(1)) > copies;
    (full + u32::from(has_more)).max(2)
}

/// What is fixed when a link's programs are loaded. The verifier removes the code that it turns off.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct LinkConfig {
    /// Counts only in the mode [`Self::FRAMED`].
    pub framing: Framing,
    /// The port of the UDP carrier, in the packet's byte order.
    pub udp_port: u16,
    /// Any of the bits below.
    pub mode: u16,
    /// One less than the number of CPUs that have counters, which is a power of two.
    pub cpu_mask: u32,
}

impl LinkConfig {
    /// Packets start at their IP header.
    pub const BARE_IP: u16 = 1;
    /// Packets count by `framing`, not as the qdisc counts them.
    pub const FRAMED: u16 = 2;
    /// All packets go through the full parser, which logs.
    pub const SLOW_PATH: u16 = 4;
    /// The released name of [`Self::SLOW_PATH`].
    #[doc(hidden)]
    pub const THOROUGH: u16 = Self::SLOW_PATH;
    /// Packets may get ECN marks.
    pub const MARKING: u16 = 8;
    /// Packets that leave come back to the hook from an ifb.
    pub const DETOURED: u16 = 16;
    /// The program serves [`Self::SHARING_LINKS`] links, each by its interface's index modulo that.
    pub const SHARED: u16 = 32;

    /// See [`Self::SHARED`]. It is a power of two.
    pub const SHARING_LINKS: u32 = 128;
}
