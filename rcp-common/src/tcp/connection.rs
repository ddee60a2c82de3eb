//! What is kept for each connection.

use super::socket::ControlName;

/// How far a connection has come in agreeing on RCP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Stage {
    /// Its SYN is still to be written.
    #[default]
    New = 0,
    /// Its SYN had the option.
    Offered,
    /// The SYN-ACK had none, perhaps from a listener that is older than its host's program. The last
    /// packet of the handshake offers it once more.
    OfferAgain,
    /// It writes no option unless the peer does.
    Plain,
    /// Both ends write the option.
    Negotiated,
    /// Both ends write the option, and this one has nothing more to send.
    Finished,
}

/// What limits a connection's window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Control {
    /// The socket's own congestion control, with no rate over it.
    #[default]
    Own = 0,
    /// Reno, whose slow start keeps the window out of the rate's way until a loss.
    Open,
    /// CUBIC, with the rate as a ceiling.
    Ceiling,
    /// Reno, with a window that the rate sets whatever is lost.
    Protected,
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

/// RCP's state at one end of a connection. Its default is all zeros, as the kernel's storage starts.
#[derive(Clone, Debug, Default)]
#[repr(C)]
pub struct Connection {
    /// The name of the socket's own congestion control.
    pub(super) own_control: ControlName,
    /// The pacing limit that RCP set last, in bytes per second.
    pub(super) applied_limit: u32,
    /// The application's own pacing limit.
    pub(super) own_limit: u32,
    /// When `applied_limit` was set.
    pub(super) applied_at: u32,
    /// When the first data left that no stamp has come back for; 0 if there is none.
    pub(super) unanswered_since: u32,
    /// When `echo` arrived.
    pub(super) echo_at: u32,
    /// The payload that `applied_limit` sends in a round trip.
    pub(super) round_bytes: u32,
    /// The largest window while its control has been `Protected`, up to what the rate needs.
    pub(super) reached_window: u32,
    /// The retransmissions when its control last became `Open`.
    pub(super) retransmissions: u32,
    /// How far the application had written when a segment last left.
    pub(super) written: u32,
    /// When `written` last changed; at first, when the handshake ended.
    pub(super) written_at: u32,
    /// When data last left.
    pub(super) sent_at: u32,
    /// The first byte that was not acknowledged when data last left.
    pub(super) unacknowledged: u32,
    /// The peer's last rate code.
    pub(super) echo: u16,
    /// The rate code behind `applied_limit`.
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
    /// Whether every link stamped the handshake, or the operator says to act as if.
    pub(super) covered: bool,
    pub(super) room: Room,
    pub(super) burst: Burst,
    pub(super) stage: Stage,
    pub(super) control: Control,
}

impl Connection {
    /// Whether its segments have the option, and so need room for it.
    #[inline(always)]
    pub fn writes_option(&self) -> bool {
        self.stage != Stage::Plain
    }
}
