//! A hop that holds packets back and releases them together, as a radio does.

use std::time::Duration;

use anyhow::Result;
use toml::Spanned;

use super::{Link, Scenario, tables::Tables, values::time};
use crate::keys::Field;

/// netem counts a gap's nanoseconds in 32 bits.
const MAX_GAP: Duration = Duration::from_secs(1);

/// The time from one release to the next is drawn evenly between these.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bursts {
    pub least_gap: Duration,
    pub most_gap: Duration,
}

impl Scenario {
    /// The hop between a link's router and its clients, which either direction of a line may give.
    pub(crate) fn lan_bursts(&self, link: &Link) -> Option<Bursts> {
        link.lan_bursts.or_else(|| self.links[link.opposite?].lan_bursts)
    }
}

impl Tables<'_> {
    pub(super) fn bursts(&self, gaps: &Option<Spanned<Vec<Field>>>) -> Result<Option<Bursts>> {
        let Some(gaps) = gaps else { return Ok(None) };
        let times: Vec<_> =
            gaps.get_ref().iter().map(|gap| self.value(gap, time)).collect::<Result<_>>()?;
        match times[..] {
            [least_gap, most_gap]
                if !most_gap.is_zero() && (least_gap..=MAX_GAP).contains(&most_gap) =>
            {
                Ok(Some(Bursts { least_gap, most_gap }))
            }
            _ => Err(self.source.error(
                gaps.span(),
                "bursts take the shortest and then the longest gap, of up to 1s: write [\"5ms\", \"20ms\"]",
            )),
        }
    }
}
