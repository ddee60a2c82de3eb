//! Closed forms for the laws (6) and (1) of Kelly, Raina and Voice (2008), with queues in packets and
//! σ = 1.
//!
//! The exact stability bounds, for one link and one round-trip time, are from Valluri (2011), "Some
//! equilibrium properties of a rate control protocol".

use std::f64::consts::{E, FRAC_PI_2, FRAC_PI_4, PI};

use num_complex::Complex64;

/// The mean queue at a load `ρ` below 1: Kelly, Raina and Voice (2008), equation (10).
///
/// ```text
/// p = ρ / (2 (1 − ρ))
/// ```
pub fn mean_queue(load: f64) -> f64 {
    load / (2.0 * (1.0 - load))
}

/// The utilization at which a link with queue weight `b` settles: Kelly, Raina and Voice (2008),
/// equation (15).
///
/// ```text
/// ρ = (√(1 + b/8) − √(b/8))²
/// ```
pub fn utilization(queue_weight: f64) -> f64 {
    let term = queue_weight / 8.0;
    ((1.0 + term).sqrt() - term.sqrt()).powi(2)
}

/// The queue weight at which a link settles at utilization `ρ`: equation (15), solved for `b`.
///
/// ```text
/// b = 2 (1 − ρ)² / ρ
/// ```
pub fn queue_weight_for(utilization: f64) -> f64 {
    2.0 * (1.0 - utilization).powi(2) / utilization
}

/// How many times harder the loop pulls near equilibrium than its rate term alone.
pub fn loop_factor(queue_weight: f64) -> f64 {
    if queue_weight > 0.0 { 1.0 + utilization(queue_weight) } else { 1.0 }
}

/// The gain at which law (6) starts to oscillate: Valluri's (2.43) and (2.50).
pub fn max_stable_gain(queue_weight: f64) -> f64 {
    FRAC_PI_2 / loop_factor(queue_weight)
}

/// The gain below which law (6) is stable in any network with any delays: (13) and (16).
pub fn sufficient_gain(queue_weight: f64) -> f64 {
    if queue_weight > 0.0 { FRAC_PI_4 } else { FRAC_PI_2 }
}

/// The gain at which law (6) settles soonest.
pub fn fastest_gain(queue_weight: f64) -> f64 {
    1.0 / (E * loop_factor(queue_weight))
}

/// The highest utilization at which the flows can grow by a share `ε` at once: Kelly, Raina and Voice
/// (2008), equation (20).
///
/// ```text
/// ρ = 1 / (1/(1 + ε) + ln(1 + ε))
/// ```
pub fn utilization_for_flow_increase(increase: f64) -> f64 {
    1.0 / (1.0 / (1.0 + increase) + increase.ln_1p())
}

/// The share by which the flows can grow at once before the load passes the capacity, by (20).
pub fn max_flow_increase(utilization: f64) -> f64 {
    if utilization >= 1.0 {
        return 0.0;
    }
    let log = bisect(0.0, 1.0 / utilization, |log| {
        utilization_for_flow_increase(log.exp_m1()) > utilization
    });
    log.exp_m1()
}

/// The gain and β at which law (1) oscillates with angular frequency `omega` per round trip. From 0
/// to π/2 this traces the edge of Valluri's (2.22).
pub fn classic_boundary(omega: f64) -> (f64, f64) {
    (omega * omega.sin(), omega * omega * omega.cos())
}

/// The frequency at which [`classic_boundary`] has its highest β, where `ω tan ω = 2`.
fn classic_peak() -> f64 {
    /// `ω tan ω` is 0.27 here.
    const BELOW: f64 = 0.5;
    /// `ω tan ω` is 21 here.
    const ABOVE: f64 = 1.5;
    bisect(BELOW, ABOVE, |omega| omega * omega.tan() < 2.0)
}

/// The β from which no gain makes law (1) stable.
pub fn max_stable_beta() -> f64 {
    classic_boundary(classic_peak()).1
}

/// The gains between which law (1) is stable, if there are any.
pub fn classic_stable_gains(beta: f64) -> Option<(f64, f64)> {
    let below = |omega| classic_boundary(omega).1 < beta;
    let edges = [
        bisect(0.0, classic_peak(), below),
        bisect(classic_peak(), FRAC_PI_2, |omega| !below(omega)),
    ];
    let [low, high] = edges.map(|omega| classic_boundary(omega).0);
    (beta < max_stable_beta()).then_some((if beta > 0.0 { low } else { 0.0 }, high))
}

/// The gains with `β < a (1 - 2a/π)`: a parabola that lies inside the exact region. The paper's own
/// sufficient condition (4) leaves its function of a open.
pub fn classic_sufficient_gains(beta: f64) -> Option<(f64, f64)> {
    let root = (1.0 - 8.0 * beta / PI).sqrt();
    (root > 0.0).then_some((FRAC_PI_4 * (1.0 - root), FRAC_PI_4 * (1.0 + root)))
}

/// The gain at which law (1) settles soonest, if any is stable.
pub fn classic_fastest_gain(beta: f64) -> Option<f64> {
    /// Each round leaves two thirds of the interval, so these leave a part in 10⁹.
    const ROUNDS: u32 = 50;
    if beta == 0.0 {
        return Some(fastest_gain(0.0));
    }
    let (mut low, mut high) = classic_stable_gains(beta)?;
    for _ in 0..ROUNDS {
        let third = (high - low) / 3.0;
        if slowest_mode(low + third, beta) < slowest_mode(high - third, beta) {
            high -= third
        } else {
            low += third
        }
    }
    Some(low)
}

/// The largest real part among the roots of `λ² e^λ + aλ + β`, by Newton's method from a grid.
fn slowest_mode(gain: f64, beta: f64) -> f64 {
    /// The roots that matter decay by less than `e²` per round trip.
    const START_REAL_PARTS: [f64; 4] = [-2.0, -1.0, -0.5, 0.0];
    /// The roots that matter turn by less than π/2 per round trip.
    const START_IMAGINARY_PARTS: [f64; 4] = [0.0, 0.3, 0.8, 1.5];
    /// Enough for a double root too, where each step only halves the error.
    const NEWTON_STEPS: u32 = 60;
    /// A start that ends with a larger value has found no root.
    const MAX_RESIDUAL: f64 = 1e-9;
    let value = |z: Complex64| z * z * z.exp() + gain * z + beta;
    let starts = START_REAL_PARTS
        .into_iter()
        .flat_map(|re| START_IMAGINARY_PARTS.map(|im| Complex64::new(re, im)));
    let roots = starts.map(|start| {
        (0..NEWTON_STEPS).fold(start, |z, _| z - value(z) / ((2.0 + z) * z * z.exp() + gain))
    });
    roots
        .filter(|&root| value(root).norm() < MAX_RESIDUAL)
        .map(|root| root.re)
        .fold(f64::NEG_INFINITY, f64::max)
}

/// The point between `low` and `high` at which `is_below` stops holding.
#[doc(hidden)]
pub fn bisect(mut low: f64, mut high: f64, mut is_below: impl FnMut(f64) -> bool) -> f64 {
    // Each round finds one of the bits that a float stores.
    for _ in 1..f64::MANTISSA_DIGITS {
        let middle = low.midpoint(high);
        if is_below(middle) { low = middle } else { high = middle }
    }
    high
}
