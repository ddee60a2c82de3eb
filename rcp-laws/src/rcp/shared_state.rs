//! How a router's numbers are written in the memory that it shares with the fast path.

use rcp_common::{Admission, LinkState, RateCode};

use super::equations;
use crate::{Alpha, Settings};

/// One flow, or a weight of 1, in fixed point.
pub const ONE_FLOW: f64 = (1_u64 << LinkState::FLOW_BITS) as f64;
/// A share of 1, in fixed point.
pub const WHOLE_SHARE: f64 = (1_u64 << Admission::SHARE_BITS) as f64;
/// More requests than ever come. The fast path counts them down as a signed number.
pub const UNLIMITED_REQUESTS: u64 = i64::MAX as u64;

/// The α by which the fast path combines what the links of a path stamp.
pub fn path_alpha(settings: &Settings) -> Alpha {
    settings.law.prices().map_or(settings.alpha, |prices| prices.combination())
}

/// Fills the table from which the fast path computes equation (9).
pub fn write_alpha_table(state: &LinkState, alpha: Alpha) {
    let octave = f64::from(RateCode::STEPS_PER_OCTAVE);
    let width = f64::from(1 << LinkState::TABLE_SHIFT);
    for (index, entry) in state.table.iter().enumerate() {
        let middle = (index as f64 * width + (width - 1.0) / 2.0) / octave;
        entry
            .set((equations::path_rate_octaves_below(alpha.get(), middle) * octave).round() as u16);
    }
}

/// Writes the link's signal and its configured target.
pub fn write_settings(state: &LinkState, settings: &Settings) {
    state.signal.set(settings.law.signal().0.into());
    state.target.set(settings.target().code().0.into());
}
