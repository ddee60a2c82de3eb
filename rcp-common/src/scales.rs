//! The few scales that all rules of control are stated in. A rule takes its times and sizes from here, and from its link's
//! rate and round trip. It has a constant of its own only for what none of these means.

/// Within so many round trips each running flow has sent, and had its answer. One that has not is resting.
pub const ANSWERED_RTTS: u32 = 2;
/// Within so many every flow has heard of a change, and the link has seen its answer.
pub const HEARD_RTTS: u32 = 4;
/// Within so many the rate equation has settled.
pub const SETTLED_RTTS: u32 = 8;

/// Hosts, timers and chance delay a packet by this much, so a shorter wait shows no queue.
pub const JITTER_MICROS: u32 = 2_000;
/// A wait of up to this long does no harm. It is CoDel's target (RFC 8289).
pub const HARMLESS_MICROS: u32 = 5_000;
/// The round trip of a usual path, for a flow that cannot be timed.
pub const USUAL_MICROS: u32 = 40_000;
/// Most paths are shorter, so this stands for a round trip that is not known. It is CoDel's interval.
pub const INTERVAL_MICROS: u32 = 100_000;
/// A longer silence is a pause. It outlasts TCP's shortest timeout, and any delay of an acknowledgement.
pub const PAUSE_MICROS: u32 = 250_000;
/// What has happened within this time is recent. It is TCP's first timeout (RFC 6298).
pub const RECENT_MICROS: u32 = 1_000_000;

/// One acknowledgement covers so many frames, so they travel together.
pub const PAIR_FRAMES: u32 = 2;
/// So many meet by chance, and fewer say nothing of a rate.
pub const FEW_FRAMES: u32 = 4;
/// A sender may release so many at once.
pub const BURST_FRAMES: u32 = 16;
/// So many show a rate, in spite of a burst.
pub const SAMPLE_FRAMES: u32 = 32;

/// Rates and windows swing by one part in this many without any change in the traffic.
pub const RIPPLE_PARTS: u32 = 10;
/// One part in this many is too little to matter.
pub const SLIVER_PARTS: u32 = 16;
