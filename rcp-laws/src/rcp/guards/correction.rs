//! How much of the spare capacity counts. `R` has to move by the logarithm of the load's error, and the
//! equation is linear in it, which is right only near the target.

use rcp_common::rules::Rule;

use crate::{
    filter::smooth,
    rcp::{
        measure::{TICKS_PER_RTT, Tick},
        ticked::Inputs,
    },
    scales::{BURST_BYTES, MEAN_BYTES},
};

/// Past this multiple of the target, overload counts by its logarithm. Following a large one linearly
/// for the round trip that the cure takes would leave the link nearly empty.
const LINEAR_UP_TO: f64 = 2.0;

/// Below this share of the target, flows have left without a release, and the gain grows as the load falls.
const LINEAR_DOWN_TO: f64 = 0.85;
/// It does up to this factor. The default gain times this is 0.64, far below the π/2 at which the link oscillates.
const MAX_UNDERLOAD_GAIN: f64 = 1.6;

/// Means of the load that tell how far it is from the target, as fractions of the virtual capacity.
#[derive(Clone, Debug, Default)]
pub struct LoadLevel {
    for_overload: f64,
    for_underload: f64,
}

/// What the guards do to one tick's spare capacity.
pub struct Correction {
    /// The share of the capacity whose lying unused is no reason to raise `R`.
    ignored_spare: f64,
    overload_gain: f64,
    underload_gain: f64,
}

impl LoadLevel {
    /// Takes in a tick's load, of whose spare capacity `ignored_spare` is not to count.
    pub fn update(&mut self, tick: &Tick<'_>, inputs: &Inputs, ignored_spare: f64) -> Correction {
        let capacity = tick.settings.virtual_capacity();
        let (load, target) = (inputs.load / capacity, tick.settings.target() / capacity);
        let window = |bytes: f64| {
            capacity.time_for(bytes + inputs.burst_bytes).max(tick.rtt / TICKS_PER_RTT)
        };
        let explained = load.max((load + ignored_spare).min(target));
        smooth(&mut self.for_overload, load, tick.elapsed, window(BURST_BYTES));
        smooth(&mut self.for_underload, explained, tick.elapsed, window(MEAN_BYTES));

        // A tick without a packet is a stall, or the end of all flows.
        let underload_gain = if tick.settings.guards.is_some() && load > 0.0 {
            (LINEAR_DOWN_TO * target / self.for_underload).clamp(1.0, MAX_UNDERLOAD_GAIN)
        } else {
            1.0
        };
        let overload = self.for_overload / target;
        let counted = LINEAR_UP_TO - 1.0 + (overload / LINEAR_UP_TO).ln();
        let is_heavy = tick.rules.acts(Rule::HeavyOverload, overload > LINEAR_UP_TO);
        Correction {
            ignored_spare,
            overload_gain: if is_heavy { counted / (overload - 1.0) } else { 1.0 },
            underload_gain: tick.rules.apply(Rule::FasterRise, 1.0, underload_gain),
        }
    }
}

impl Correction {
    /// The same, with an overload and an underload counting by these factors.
    pub fn scaled(self, [overload, underload]: [f64; 2]) -> Self {
        Self {
            overload_gain: self.overload_gain * overload,
            underload_gain: self.underload_gain * underload,
            ..self
        }
    }

    /// The part of `spare` that counts. It is negative where `R` is to fall.
    pub fn apply(&self, spare: f64) -> f64 {
        if spare > 0.0 {
            (spare - self.ignored_spare).max(0.0) * self.underload_gain
        } else {
            self.overload_gain * spare
        }
    }
}
