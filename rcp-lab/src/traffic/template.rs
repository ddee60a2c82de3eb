//! The settings of `rcp-ctl send`'s flows.

use std::{net::SocketAddr, time::Duration};

use rcp_laws::{Pacing, Settings, Weight};

/// What all flows of one command share.
pub struct Template {
    /// The flows' law.
    pub law: Settings,
    /// The receiver.
    pub peer: SocketAddr,
    /// Each flow's weight.
    pub weight: Weight,
    /// How it spaces its packets.
    pub pacing: Pacing,
    /// The IP length of its data packets, if the user chose one.
    pub packet_bytes: Option<u32>,
    /// When the first flow starts.
    pub origin: Duration,
    /// How often to record progress.
    pub interval: Option<Duration>,
}
