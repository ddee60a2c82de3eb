//! What is kept for each connection.

/// How far a connection has come in agreeing on RCP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Stage {
    /// Its SYN is still to be written.
    #[default]
    New = 0,
    /// Its SYN had the option.
    Offered,
    /// The peer's SYN had the option and went unanswered, as by a listener that is older than its host's
    /// program. The next segment answers it.
    AnswerLate,
    /// It writes no option unless the peer does.
    Plain,
    /// Both ends write the option.
    Negotiated,
    /// Both ends write the option, and this one has nothing more to send.
    Finished,
}

/// How far a connection's window rests on its peer's word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Lead {
    /// Not at all: it is the socket's own congestion control's.
    #[default]
    None = 0,
    /// The rate leads, and the socket's own control is kept from being slower.
    Led,
    /// It is held to what the path has delivered, while the losses of a lead are repaired.
    Retreat,
    /// It is the socket's own control's again, but has not been cut since it was led.
    Lapsed,
}

/// Whether the links keep room for a connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Room {
    /// They do not.
    #[default]
    None = 0,
    /// They do for a round trip, since the handshake was a request.
    Reserved,
    /// They do until it releases.
    Joined,
    /// It has released, and the application has written nothing since.
    Released,
}

/// What becomes of the segments that TCP does not pace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Burst {
    /// They leave.
    #[default]
    Free = 0,
    /// The rate has no room for them all at once.
    Tight,
    /// One packet has left, and the next waits for its acknowledgement.
    Waiting,
}

/// The congestion control that a socket has put aside for a round trip.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum PutAside {
    #[default]
    None = 0,
    Cubic,
    Reno,
}

/// RCP's state at one end of a connection. Its default is all zeros, as the kernel's storage starts.
#[derive(Clone, Debug, Default)]
#[repr(C)]
pub struct Connection {
    /// The rate that it follows, in bytes of payload per second.
    pub(super) rate: u32,
    /// The highest that it has followed.
    pub(super) highest_rate: u32,
    /// The lowest since its BBR was last restarted.
    pub(super) lowest_rate: u32,
    /// The lowest since its last pause ended; 0 until an echo has come.
    pub(super) crowded_rate: u32,
    /// The highest at which its data has been delivered.
    pub(super) proven_rate: u32,
    /// The pacing limit that RCP set last; 0 before the first.
    pub(super) applied_limit: u32,
    /// The application's own pacing limit.
    pub(super) own_limit: u32,
    /// When `rate` was set.
    pub(super) applied_at: u32,
    /// When the first data left that no stamp has come back for; 0 if there is none.
    pub(super) unanswered_since: u32,
    /// When `echo` arrived.
    pub(super) echo_at: u32,
    /// The payload that `rate` sends in a round trip.
    pub(super) round_bytes: u32,
    /// The window clamp that RCP set last; 0 if there is none.
    pub(super) clamp: u32,
    /// How many more segments it may lose while it is led.
    pub(super) stake: u32,
    /// When its retreat began, and the first byte that had not been sent then.
    pub(super) retreat_at: u32,
    pub(super) retreat_end: u32,
    /// The retransmissions that have been counted against `stake`.
    pub(super) retransmissions: u32,
    /// How far the application had written when a segment last left.
    pub(super) written: u32,
    /// When `written` last changed; at first, when the handshake ended.
    pub(super) written_at: u32,
    /// The unsent bytes when the application last added to some; 0 if it has not since a pause.
    pub(super) refill_level: u32,
    /// When data last left.
    pub(super) sent_at: u32,
    /// The first byte that was not acknowledged when data last left.
    pub(super) unacknowledged: u32,
    /// The peer's last rate code.
    pub(super) echo: u16,
    /// The rate code behind `rate`.
    pub(super) grant: u16,
    /// The code of the round-trip time to report.
    pub(super) rtt: u16,
    /// The flags that go with `echo`.
    pub(super) echo_flags: u8,
    /// The flags of the join or release that the packet being written is to carry; 0 if there is none.
    pub(super) step_flags: u8,
    /// The code of the weight that each of that packet's segments then has.
    pub(super) step_weight: u8,
    /// The SYN-ACK's TTL; 0 on the side that sent it.
    pub(super) arrival_ttl: u8,
    /// Whether the last echo said that a link answers for its own queue and losses.
    pub(super) is_protected: bool,
    /// Whether it follows a rate.
    pub(super) follows: bool,
    /// Whether it had nothing to send when the last echo came.
    pub(super) is_idle: bool,
    /// Whether `applied_limit` is off the socket until it sends again.
    pub(super) is_resting: bool,
    /// Whether `clamp` is to go as soon as that is safe.
    pub(super) is_lifting: bool,
    pub(super) room: Room,
    pub(super) burst: Burst,
    pub(super) stage: Stage,
    pub(super) lead: Lead,
    pub(super) put_aside: PutAside,
}

impl Connection {
    /// Whether both ends write the option.
    #[inline(always)]
    pub fn is_negotiated(&self) -> bool {
        matches!(self.stage, Stage::Negotiated | Stage::Finished)
    }

    /// Whether its segments have the option, and so need room for it.
    #[inline(always)]
    pub fn writes_option(&self) -> bool {
        self.stage != Stage::Plain
    }
}
