//! What a receiver tells a sender.

use std::time::Duration;

use rcp_common::Header;

/// The receiver's answer to a poll.
#[derive(Clone, Copy, Debug)]
pub struct Feedback {
    /// The answer's header, with the echo.
    pub header: Header,
    /// The poll's sequence number.
    pub sequence: u64,
    /// When the poll was sent.
    pub sent: Duration,
    /// The flow's packets that had arrived, the poll included.
    pub received: u64,
    /// What else the law needs from the receiver: see [`crate::laws::Reception`].
    pub report: u32,
}
