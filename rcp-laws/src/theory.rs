//! Closed forms for law (6), with queues in packets and σ = 1.

use std::f64::consts::FRAC_PI_2;

/// The mean queue (10) at a load below 1.
pub fn mean_queue(load: f64) -> f64 {
    load / (2.0 * (1.0 - load))
}

/// The utilization (15) at which queue weight `b` settles.
pub fn utilization(queue_weight: f64) -> f64 {
    let term = queue_weight / 8.0;
    ((1.0 + term).sqrt() - term.sqrt()).powi(2)
}

/// How many times harder the loop pulls near equilibrium than its rate term alone.
pub fn loop_factor(queue_weight: f64) -> f64 {
    if queue_weight > 0.0 { 1.0 + utilization(queue_weight) } else { 1.0 }
}

/// The gain at which a link starts to oscillate: Valluri (2011), (2.43) and (2.50).
pub fn max_stable_gain(queue_weight: f64) -> f64 {
    FRAC_PI_2 / loop_factor(queue_weight)
}
