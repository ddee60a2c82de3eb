//! The range of `R`. The paper's grows without bound on a link with room to spare, and a header's cannot.

use rcp_common::RateCode;

use super::measure::Measurements;
use crate::{Rate, Settings, Weight};

/// A link with room to spare may lower a flow's rate by one part in this many, which no flow notices.
const NEGLIGIBLE: f64 = 256.0;

/// The least `n`, which bounds the wind-up of `R`. There the link's term in equation (9) is negligible
/// even for a flow at its target, and the lightest flow can fill the link.
pub fn min_flows(settings: &Settings) -> f64 {
    NEGLIGIBLE.powf(-1.0 / settings.alpha.get()).min(Weight::MIN)
}

/// `n`, held between [`min_flows`] and the `n` of the lowest rate that a header can carry.
pub fn clamp_flows(flows: f64, settings: &Settings) -> f64 {
    let lowest_rate = Rate::from_bps(f64::from(1 << RateCode::MIN_OCTAVE));
    flows.clamp(min_flows(settings), settings.target() / lowest_rate)
}

/// The highest rate to tell anyone, on a link that offers `target`.
pub fn ceiling(target: Rate, settings: &Settings, measured: &Measurements) -> Rate {
    let out_of_the_way = NEGLIGIBLE.max(1.0 / min_flows(settings));
    let load = if measured.is_idle() { Rate::ZERO } else { measured.rcp_load() };
    target.max(load * out_of_the_way)
}

/// `R = y*/n`, up to the [`ceiling`].
pub fn rate(target: Rate, flows: f64, settings: &Settings, measured: &Measurements) -> Rate {
    (target / flows).min(ceiling(target, settings, measured))
}
