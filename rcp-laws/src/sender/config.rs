//! A sender's settings.

use super::pacer::Pacing;
use crate::Weight;

/// What a flow is.
#[derive(Clone, Copy, Debug)]
pub struct SenderConfig {
    /// The flow's weight.
    pub weight: Weight,
    /// The size of the flow's data packets as links count them.
    pub wire_bytes: u32,
    /// The TTL or hop limit that the flow's packets leave with.
    pub ttl: u8,
    /// How the flow spaces its packets.
    pub pacing: Pacing,
    /// The seed of the random part of the packets' spacing.
    pub seed: u64,
}
