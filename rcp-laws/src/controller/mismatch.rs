//! The bracket of (6) over C: `1 - y/C - b p(y)`, from a load that is measured in short ticks.

use std::time::Duration;

use crate::{Rate, Settings, filter::smooth, theory, units::FULL_FRAME};

/// The load that (10) sees is a mean over this many packets, which holds Poisson noise to 2%.
const SLOW_PACKETS: f64 = 1000.0;
/// Enough packets to tell overload from a burst.
const FAST_PACKETS: f64 = 16.0;
/// Past this multiple of the target, overload counts by its logarithm.
const LINEAR_UP_TO: f64 = 2.0;
/// Below this share of the target, flows have left without a word, and the rate rises faster.
const LINEAR_DOWN_TO: f64 = 0.85;
/// By this much for each share that is missing, up to this many times: close to the logarithm.
const HASTE: (f64, f64) = (1.5, 1.6);
/// Enough packets to tell that from noise.
const MEDIUM_PACKETS: f64 = 64.0;

/// Loads here are fractions of the virtual capacity.
#[derive(Clone, Debug, Default)]
pub(crate) struct Mismatch {
    fast_load: f64,
    medium_load: f64,
    slow_load: f64,
}

impl Mismatch {
    /// Takes in the load of the last `elapsed`. A negative result lowers R. So much of the capacity
    /// is `excused`: that it is unused is no reason to raise R.
    pub fn update(
        &mut self,
        link: &Settings,
        load: Rate,
        excused: f64,
        elapsed: Duration,
        rtt: Duration,
        burst_bytes: f64,
    ) -> f64 {
        let capacity = link.virtual_capacity();
        let (load, target) = (load / capacity, link.target() / capacity);
        let window = |packets: f64, least: Duration| {
            capacity.time_for(packets * FULL_FRAME + burst_bytes).max(least)
        };
        smooth(&mut self.fast_load, load, elapsed, window(FAST_PACKETS, rtt / 8));
        smooth(
            &mut self.medium_load,
            load.max((load + excused).min(target)),
            elapsed,
            window(MEDIUM_PACKETS, rtt / 8),
        );
        smooth(&mut self.slow_load, load, elapsed, window(SLOW_PACKETS, rtt));

        let mismatch = 1.0 - load - self.queue_term(link.queue_weight, load, target);
        // R has to fall by the logarithm of the overload. Following a large one linearly for the
        // round trip that the cure takes would leave the link nearly empty.
        let overload = self.fast_load / target;
        if mismatch < 0.0 && overload > LINEAR_UP_TO {
            let counted = LINEAR_UP_TO - 1.0 + (overload / LINEAR_UP_TO).ln();
            return mismatch * counted / (overload - 1.0);
        }
        if mismatch <= 0.0 {
            return mismatch;
        }
        let missing = (LINEAR_DOWN_TO - self.medium_load / target).max(0.0);
        // A tick without a packet is a stall, or the end of all flows.
        let haste = if link.guards.is_some() && load > 0.0 {
            (1.0 + HASTE.0 * missing).min(HASTE.1)
        } else {
            1.0
        };
        (mismatch - excused).max(0.0) * haste
    }

    /// `b p(y)`, which is exactly (10) for a steady load.
    ///
    /// (10) is convex, so noise in its argument would move the equilibrium, and smoothing all of it
    /// would delay the loop. Its tangent at the target therefore takes the tick's own load, and
    /// only the curve above the tangent takes a smoothed one.
    fn queue_term(&self, weight: f64, load: f64, target: f64) -> f64 {
        if weight == 0.0 {
            return 0.0;
        }
        // By (11) and (12).
        let tangent = |load: f64| 1.0 - target + (load - target) / target;
        // The smoothed load counts only as far as the present one bears it out, so that it never
        // turns the sign. At capacity (10) has a pole, and past it would raise the rate: it is
        // followed up to where the term is 1.
        let near_full = 2.0 / (2.0 + weight);
        let smoothed = self.slow_load.clamp(load.min(target), load.max(target)).min(near_full);
        tangent(load) + weight * theory::mean_queue(smoothed) - tangent(smoothed)
    }
}
