//! The twelve bytes that both carriers hold.

use crate::{RateCode, RttCode, WeightCode};

/// What the rate field and its echo mean. A router writes only its own kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signal(pub u8);

impl Signal {
    /// The fair rate per unit of weight.
    pub const RATE: Self = Self(0);
    /// The sum of the links' virtual queueing delays.
    pub const DELAY: Self = Self(1);
    /// None: links mark ECN instead.
    pub const MARKS: Self = Self(2);
    /// The sum of the links' excess loads.
    pub const PRICE: Self = Self(3);
    /// The highest of the links' excess loads.
    pub const HIGHEST_PRICE: Self = Self(4);
    /// The sender's own rate, which no link changes.
    pub const WARP: Self = Self(5);
}

/// The header's flag bits. Routers set [`Self::CONTESTED`], and carry the rest unchanged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u8);

impl Flags {
    /// A flow may start, and asks each link to make room for its weight.
    pub const REQUEST: Self = Self(0x01);
    /// A flow that has joined gives its room back. The `rtt` field holds its rate instead.
    pub const RELEASE: Self = Self(0x02);
    /// The echo is that of a request.
    pub const ANSWER: Self = Self(0x04);
    /// Every link after the sender's own stamped the echoed packet.
    pub const COVERED: Self = Self(0x08);
    /// A flow has more than a round trip of data, and keeps the room that it asked for.
    pub const JOIN: Self = Self(0x10);
    /// A link's own queue overflows, and the link's rate allows for that.
    pub const CONTESTED: Self = Self(0x20);
    /// The echoed packet was contested, so its losses are no sign of a narrower link.
    pub const PROTECTED: Self = Self(0x40);

    /// The flags that change how many flows a link has room for.
    pub const STEPS: Self = Self(Self::REQUEST.0 | Self::JOIN.0 | Self::RELEASE.0);

    /// Whether any bit of `flag` is set.
    #[inline(always)]
    pub const fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    /// These flags, and `flag` too if `condition` holds.
    #[must_use]
    pub const fn with(self, flag: Self, condition: bool) -> Self {
        if condition { Self(self.0 | flag.0) } else { self }
    }
}

/// Why twelve bytes are not a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderError {
    /// They are of another version.
    Version,
    /// They do not sum to the constant.
    Check,
}

/// A decoded header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The meaning of `rate` and `echo`, in four bits.
    pub signal: Signal,
    /// Requests and their answers.
    pub flags: Flags,
    /// The sender's weight.
    pub weight: WeightCode,
    /// The packet's TTL on the last link of the unbroken run of links that stamped it.
    pub hop: u8,
    /// The path's rate so far.
    pub rate: RateCode,
    /// The sender's round-trip time. In a release, the [`RateCode`] at which it has been sending.
    pub rtt: RttCode,
    /// The `rate` that last arrived from the peer.
    pub echo: RateCode,
}

impl Header {
    /// Encoded size in bytes.
    pub const LEN: usize = 12;
    /// The format's version.
    pub const VERSION: u8 = 1;

    /// The header of a packet that leaves its sender with this TTL or hop limit.
    pub const fn new(ttl: u8) -> Self {
        Self {
            signal: Signal::RATE,
            flags: Flags(0),
            weight: WeightCode::ONE,
            hop: ttl,
            rate: RateCode::UNSTAMPED,
            rtt: RttCode::UNKNOWN,
            echo: RateCode::UNSTAMPED,
        }
    }

    /// The header that echoes this one, which arrived with `arrival_ttl`, in a packet that leaves
    /// with `ttl`.
    pub fn reply(&self, arrival_ttl: Option<u8>, ttl: u8) -> Self {
        let covered = self.rate != RateCode::UNSTAMPED && arrival_ttl == Some(self.hop);
        let flags = Flags::default()
            .with(Flags::ANSWER, self.flags.has(Flags::REQUEST))
            .with(Flags::COVERED, covered)
            .with(Flags::PROTECTED, self.flags.has(Flags::CONTESTED));
        Self { signal: self.signal, flags, echo: self.rate, ..Self::new(ttl) }
    }

    /// Decodes the header's three big-endian words.
    #[inline(always)]
    pub fn from_words(words: [u32; 3]) -> Result<Self, HeaderError> {
        let [first, second, third] = words;
        if first >> 28 != u32::from(Self::VERSION) {
            return Err(HeaderError::Version);
        }
        if ones_complement_sum(words) != 0xffff {
            return Err(HeaderError::Check);
        }
        Ok(Self {
            signal: Signal((first >> 24) as u8 & 0xf),
            flags: Flags((first >> 16) as u8),
            weight: WeightCode((first >> 8) as u8),
            hop: first as u8,
            rate: RateCode((second >> 16) as u16),
            rtt: RttCode((third >> 16) as u16),
            echo: RateCode(third as u16),
        })
    }

    /// Encodes the header as three big-endian words.
    ///
    /// The check word gives every header the same sum, so that one can replace another without
    /// touching the TCP or UDP checksum, whether or not that has been computed yet.
    #[inline(always)]
    pub fn to_words(&self) -> [u32; 3] {
        let first = u32::from(Self::VERSION << 4 | self.signal.0 & 0xf) << 24
            | u32::from(self.flags.0) << 16
            | u32::from(self.weight.0) << 8
            | u32::from(self.hop);
        let second = u32::from(self.rate.0) << 16;
        let third = u32::from(self.rtt.0) << 16 | u32::from(self.echo.0);
        [first, second | u32::from(!ones_complement_sum([first, second, third])), third]
    }

    /// Decodes the header's bytes.
    pub fn from_bytes(bytes: &[u8; Self::LEN]) -> Result<Self, HeaderError> {
        let (words, _) = bytes.as_chunks();
        Self::from_words([words[0], words[1], words[2]].map(u32::from_be_bytes))
    }

    /// Encodes the header as bytes.
    pub fn to_bytes(&self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        bytes.copy_from_slice(self.to_words().map(u32::to_be_bytes).as_flattened());
        bytes
    }
}

/// The 16-bit one's complement sum of RFC 1071.
#[inline(always)]
fn ones_complement_sum([a, b, c]: [u32; 3]) -> u16 {
    let sum = u64::from(a) + u64::from(b) + u64::from(c);
    let sum = (sum & 0xffff) as u32 + (sum >> 16) as u32;
    // The high half becomes the sum of both, plus the carry out of the same sum in the low half.
    (sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16
}
