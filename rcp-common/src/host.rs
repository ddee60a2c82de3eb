//! What the TCP program shares with `rcp-ctl exec` and `rcp-ctl host`.

use crate::Word;

/// When a connection may start at its granted rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum JumpStart {
    /// If every link of its path stamped the handshake.
    #[default]
    Auto,
    /// If any link stamped the handshake.
    Always,
    /// Never.
    Never,
}

/// The TCP program's settings, fixed when it is loaded.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct HostConfig {
    /// The weight, with [`Self::WEIGHT_BITS`] binary places.
    pub weight: u32,
    /// The receive window to start with, in bytes; 0 for the kernel's own.
    pub receive_window: u32,
    /// The length of a jiffy.
    pub jiffy_micros: u32,
    /// Where the kernel's `struct tcp_sock` has `write_seq`; 0 if that is not known.
    pub write_seq_offset: u32,
    /// The [`crate::WeightCode`] nearest to `weight`.
    pub weight_code: u8,
    /// A [`JumpStart`].
    pub jump_start: u8,
    /// The TTL that IPv4 packets leave with. A program cannot ask a socket for it.
    pub ttl: u8,
    /// The hop limit that IPv6 packets leave with.
    pub hop_limit: u8,
}

impl HostConfig {
    /// Binary places of `weight`.
    pub const WEIGHT_BITS: u32 = 12;
}

/// What can happen to a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum HostEvent {
    /// Both ends speak RCP.
    Negotiated,
    /// The handshake brought no option: the peer has no RCP, or something stripped it.
    PlainPeer,
    /// Other options left no room in the SYN.
    NoRoom,
    /// The SYN had to be sent again, and went without the option.
    SynLost,
    /// It started at its granted rate.
    JumpStart,
    /// It began to follow a rate, at first or again.
    Follow,
    /// Stamps ceased, and it went back to its own congestion control.
    FallBack,
    /// A negotiated connection sent its last byte, or closed.
    Finished,
    /// It told the links that it has more than a round trip of data.
    Join,
    /// It gave its room back.
    Release,
}

impl HostEvent {
    /// Every event in the order of its counter, with its name in `rcp-ctl status`.
    pub const ALL: [(Self, &'static str); 10] = [
        (Self::Negotiated, "negotiated"),
        (Self::PlainPeer, "plain_peer"),
        (Self::NoRoom, "no_room"),
        (Self::SynLost, "syn_lost"),
        (Self::JumpStart, "jump_starts"),
        (Self::Follow, "follows"),
        (Self::FallBack, "fallbacks"),
        (Self::Finished, "finished"),
        (Self::Join, "joins"),
        (Self::Release, "releases"),
    ];
}

/// The TCP program's state, in memory that its owner maps too.
#[derive(Debug, Default)]
#[repr(C)]
pub struct HostState {
    /// Not 0 once the owner is about to detach, so that connections let go of their rates.
    pub leaving: Word,
    /// How many connections have a segment that is not to leave yet.
    pub holding: Word,
    /// Counts by [`HostEvent`].
    pub events: [Word; HostEvent::ALL.len()],
}
