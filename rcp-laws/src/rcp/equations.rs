//! The equations of Kelly, Raina and Voice (2008), "Stability and fairness of explicit congestion
//! control with small buffers".
//!
//! | Symbol | Meaning |
//! | --- | --- |
//! | `R` | The fair rate that a link tells its flows |
//! | `C` | The link's capacity |
//! | `y` | Its load |
//! | `y*` | Its load in equilibrium: the target |
//! | `T̄` | The mean round-trip time of its traffic |
//! | `a` | The gain |
//!
//! Loads here are fractions of `C`, and times are multiples of `T̄`. Both laws give `dR/dt` as a multiple
//! of `R`, so the functions return the change of `ln R` while their inputs hold still.

use crate::theory;

/// The law for small buffers: Kelly, Raina and Voice (2008), equation (6).
///
/// ```text
/// dR/dt = a R / (C T̄) · (C − y − b C p(y))
/// ```
///
/// `spare` is the bracket over `C`, from [`spare_capacity`].
pub fn small_buffer_log_growth(gain: f64, spare: f64, round_trips: f64) -> f64 {
    gain * spare * round_trips
}

/// The bracket of equation (6), over `C`.
///
/// ```text
/// 1 − y/C − b p(y)
/// ```
pub fn spare_capacity(load: f64, queue_term: f64) -> f64 {
    1.0 - load - queue_term
}

/// The queue term of equation (6), with the mean queue in packets of Kelly, Raina and Voice (2008),
/// equation (10), at σ = 1.
///
/// ```text
/// b p(y) = b · y / (2 (C − y))
/// ```
pub fn queue_term(queue_weight: f64, load: f64) -> f64 {
    queue_weight * theory::mean_queue(load)
}

/// The tangent of the queue term at the equilibrium load `y*`: Kelly, Raina and Voice (2008), equations
/// (11) and (12).
///
/// ```text
/// b p(y*) = 1 − y*/C        b p'(y*) = 1 / y*
/// ```
pub fn queue_term_tangent(equilibrium: f64, load: f64) -> f64 {
    1.0 - equilibrium + (load - equilibrium) / equilibrium
}

/// The original RCP of Dukkipati and McKeown, as Kelly, Raina and Voice (2008) give it in equation (1).
///
/// ```text
/// dR/dt = R / (C T̄) · (a (C − y) − β q / T̄)
/// ```
///
/// `spare` is `1 − y/C`, and `queue` is the measured queue `q` over `C T̄`.
pub fn classic_log_growth(gain: f64, spare: f64, beta: f64, queue: f64, round_trips: f64) -> f64 {
    (gain * spare - beta * queue) * round_trips
}

/// The mean round-trip time in seconds: Kelly, Raina and Voice (2008), equation (8).
///
/// ```text
/// T̄ = Σ x_r T_r / Σ x_r
/// ```
///
/// A flow's bytes stand for its rate `x_r`, so `byte_seconds` is the sum over packets of their size
/// times their round-trip time.
pub fn mean_rtt(byte_seconds: f64, bytes: f64) -> f64 {
    byte_seconds / bytes
}

/// The rate of a path: Kelly, Raina and Voice (2008), equation (9), for two links and in logarithms.
///
/// ```text
/// x = (R₁^−α + R₂^−α)^(−1/α)        so        log₂(R₁/x) = log₂(1 + (R₂/R₁)^−α) / α
/// ```
///
/// Returns the octaves by which `x` lies below the lower rate `R₁`, when `R₂` is `octaves_apart` above it.
pub fn path_rate_octaves_below(alpha: f64, octaves_apart: f64) -> f64 {
    (1.0 + (-alpha * octaves_apart).exp2()).log2() / alpha
}

/// The step that makes room for a new flow of weight `w`: Kelly, Raina and Voice (2008), equation (19).
///
/// ```text
/// R' = R · y* / (y* + w R)        so, with n = y*/R,        n' = n + w
/// ```
///
/// `y*` is the equilibrium load, not the measured one, so `n` is the number of flows that the link
/// has room for. The fast path makes each step by itself, and a controller follows it with this.
pub fn flows_after_step(flows: f64, weight: f64) -> f64 {
    flows + weight
}

/// `n = y*/R` after `ln R` has changed by `log_growth`.
pub fn flows_after_growth(flows: f64, log_growth: f64) -> f64 {
    flows / log_growth.exp()
}
