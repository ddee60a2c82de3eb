//! The scales of [`rcp_common::scales`] as a controller uses them, and those that only controllers have.

use std::time::Duration;

pub use rcp_common::scales::{ANSWERED_RTTS, HEARD_RTTS, SETTLED_RTTS};
use rcp_common::scales::{
    BURST_FRAMES, FEW_FRAMES, HARMLESS_MICROS, INTERVAL_MICROS, JITTER_MICROS, PAIR_FRAMES,
    PAUSE_MICROS, RECENT_MICROS, RIPPLE_PARTS, SAMPLE_FRAMES, SLIVER_PARTS, USUAL_MICROS,
};

use crate::units::FULL_FRAME;

pub const JITTER: Duration = Duration::from_micros(JITTER_MICROS as u64);
pub const HARMLESS: Duration = Duration::from_micros(HARMLESS_MICROS as u64);
pub const USUAL: Duration = Duration::from_micros(USUAL_MICROS as u64);
pub const INTERVAL: Duration = Duration::from_micros(INTERVAL_MICROS as u64);
pub const PAUSE: Duration = Duration::from_micros(PAUSE_MICROS as u64);
pub const RECENT: Duration = Duration::from_micros(RECENT_MICROS as u64);
pub const PAIR_BYTES: f64 = PAIR_FRAMES as f64 * FULL_FRAME;
pub const FEW_BYTES: f64 = FEW_FRAMES as f64 * FULL_FRAME;
pub const BURST_BYTES: f64 = BURST_FRAMES as f64 * FULL_FRAME;
pub const SAMPLE_BYTES: f64 = SAMPLE_FRAMES as f64 * FULL_FRAME;
pub const RIPPLE: f64 = 1.0 / RIPPLE_PARTS as f64;
pub const SLIVER: f64 = 1.0 / SLIVER_PARTS as f64;

/// Linux paces in packets of up to about this long.
pub const PACING_TIME: Duration = Duration::from_micros(1250);
/// What traffic has shown of itself is believed for this long: many round trips, yet a flood is soon forgotten.
pub const MEMORY: Duration = Duration::from_secs(2);
/// A mean over so many bytes is free of noise.
pub const MEAN_BYTES: f64 = 64.0 * FULL_FRAME;

/// A link is busy from this share of its target on. Stray packets make far less.
pub const BUSY_SHARE: f64 = 0.3;
/// It is saturated from this share of its capacity on, which is above the default target.
pub const SATURATED_SHARE: f64 = 0.98;
/// More than this share is most.
pub const MOST: f64 = 0.5;

/// Ticks that are remembered. That many of the shortest last a [`PAUSE`], and of the longest, the longest round trip.
pub const MAX_TICKS: usize = 512;
