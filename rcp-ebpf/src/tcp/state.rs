//! The settings, the counters and what is kept for each connection.

use aya_ebpf::{Global, bindings::BPF_F_MMAPABLE, macros::map, maps::Array};
use rcp_common::{HostConfig, HostEvent, HostState};

/// The kernel's own initial window. It does not pace that many first segments.
pub const STOCK_WINDOW: u32 = 10;

/// The loader sets this.
#[unsafe(no_mangle)]
static HOST_CONFIG: Global<HostConfig> = Global::new(HostConfig {
    weight: 0,
    receive_window: 0,
    jiffy_micros: 0,
    write_seq_offset: 0,
    weight_code: 0,
    jump_start: 0,
    ttl: 0,
    hop_limit: 0,
});

#[map]
static HOST: Array<HostState> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[inline(always)]
pub fn config() -> HostConfig {
    HOST_CONFIG.load()
}

#[inline(always)]
pub fn host() -> Option<&'static HostState> {
    HOST.get(0)
}

#[inline(always)]
pub fn count(event: HostEvent) {
    if let Some(host) = host() {
        host.events[event as usize].fetch_add(1);
    }
}

/// Whether the program is about to be detached.
#[inline(always)]
pub fn is_leaving() -> bool {
    host().is_some_and(|host| host.leaving.get() != 0)
}

/// Microseconds that wrap, in steps of a jiffy. Never 0.
#[inline(always)]
pub fn now() -> u32 {
    (crate::memory::jiffies() as u32).wrapping_mul(config().jiffy_micros) | 1
}

/// How far a connection has come in agreeing on RCP.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Stage {
    /// Its SYN is still to be written.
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
    /// The same, and this end has nothing more to send.
    Finished,
}

/// What limits a connection's window.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Control {
    /// The socket's own congestion control, with no rate over it.
    Own = 0,
    /// Reno, whose slow start keeps the window out of the rate's way until a loss.
    Open,
    /// CUBIC, with the rate as a ceiling.
    Ceiling,
    /// Reno, with a window that the rate sets whatever is lost.
    Protected,
}

/// Whether the links keep room for a connection.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Room {
    /// They do not.
    None = 0,
    /// They do for a round trip, since the handshake was a request.
    Reserved,
    /// They do until it releases.
    Joined,
    /// It has released, and the application has written nothing since.
    Released,
}

/// What becomes of the segments that TCP does not pace.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Burst {
    /// They leave.
    Free = 0,
    /// The rate has no room for them all at once.
    Tight,
    /// One packet has left, and the next waits for its acknowledgement.
    Waiting,
    /// The same, and the packet that is being sent is such a next one.
    Held,
}

/// Kept with the socket, and freed with it. It starts as zeros.
#[repr(C)]
pub struct Connection {
    /// The name of the socket's own congestion control.
    pub own_control: [u8; 16],
    /// The pacing limit that this program set last, in bytes per second.
    pub applied_limit: u32,
    /// The application's own.
    pub own_limit: u32,
    /// When `applied_limit` was set.
    pub applied_at: u32,
    /// When the first data left that no stamp has come back for; 0 if there is none.
    pub unanswered_since: u32,
    /// When `echo` arrived.
    pub echo_at: u32,
    /// The payload that `applied_limit` sends in a round trip.
    pub round_bytes: u32,
    /// The largest window while its control has been `Protected`, up to what the rate needs.
    pub reached_window: u32,
    /// The retransmissions when its control last became `Open`.
    pub retransmissions: u32,
    /// How far the application had written when a segment last left.
    pub written: u32,
    /// When that last changed; at first, when the handshake ended.
    pub written_at: u32,
    /// When data last left.
    pub sent_at: u32,
    /// The first byte that was not acknowledged then.
    pub unacknowledged: u32,
    /// The peer's last rate code.
    pub echo: u16,
    /// The rate code behind `applied_limit`.
    pub grant: u16,
    /// The code of the round-trip time to report.
    pub rtt: u16,
    /// The flags that go with `echo`.
    pub echo_flags: u8,
    /// The join or release that the segment being written is to carry, and its weight code.
    pub step: (u8, u8),
    /// The SYN-ACK's TTL; 0 on the side that sent it.
    pub arrival_ttl: u8,
    /// Whether every link stamped the handshake, or the operator says to act as if.
    pub covered: bool,
    pub room: Room,
    pub burst: Burst,
    pub stage: Stage,
    pub control: Control,
}
