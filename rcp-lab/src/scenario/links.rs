//! From a `[[link]]` table to a [`Link`].

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use anyhow::{Result, bail, ensure};
use rcp_common::steer::Way;
use rcp_daemon::source::nearest;
use rcp_laws::{Rate, Settings, units::parse_bytes};

use super::{
    Link, Scenario, file,
    tables::Tables,
    values::{loss, new_name, time, within},
};
use crate::keys::boolean;

/// From two full frames to what tc can count.
const BUFFER_BYTES: RangeInclusive<u64> = 3028..=2_000_000_000;
/// A link with no `buffer` holds this much of its rate, and at least 30 full frames.
const DEFAULT_BUFFER_TIME: Duration = Duration::from_millis(2);
const DEFAULT_BUFFER_BYTES: u64 = 45_000;

/// On real packets, a link with no `bucket` has one of this much: enough that a late timer wastes no capacity,
/// and little beside any queue that matters. With less than two frames, each would wait for a timer.
const DEFAULT_BUCKET_TIME: Duration = Duration::from_micros(500);

impl Link {
    /// The bucket of the tbf that it is on real packets, at this `rate`.
    pub(crate) fn shapers_bucket_bytes(&self, rate: Rate) -> u64 {
        let usual = (rate.bytes_in(DEFAULT_BUCKET_TIME) as u64).max(*BUFFER_BYTES.start());
        self.bucket_bytes.unwrap_or(usual)
    }
}

/// The index of the link with this name.
pub(super) fn named(links: &[Link], name: &str) -> Result<usize> {
    if let Some(link) = links.iter().position(|link| link.name == name.trim()) {
        return Ok(link);
    }
    match nearest(name, links.iter().map(|link| link.name.as_str())) {
        Some(known) => bail!("no link is named {name:?}: did you mean {known:?}?"),
        None => bail!("no link is named {name:?}: add a [[link]] with that name"),
    }
}

impl Tables<'_> {
    pub(super) fn add_link(&self, table: &file::Link, scenario: &mut Scenario) -> Result<()> {
        let mut link = self.link(table, scenario)?;
        let is_mixed = link.line.is_some();
        let is_shaped = link.bucket_bytes.is_some() || link.bursts.or(link.lan_bursts).is_some();
        self.refuse_misplaced(&[
            (
                &table.optimal_load,
                is_mixed,
                "this link's rate varies already: remove `optimal_load`",
            ),
            (
                &table.optimal_load,
                is_shaped,
                "this link has a bucket or bursts: remove `optimal_load`",
            ),
        ])?;
        link.opposite =
            self.optional(&table.opposite, |name| opposite(&link, name, &scenario.links))?;
        if let Some(opposite) = link.opposite {
            scenario.links[opposite].opposite = Some(scenario.links.len());
        }
        scenario.links.push(link);
        Ok(())
    }

    fn link(&self, link: &file::Link, scenario: &Scenario) -> Result<Link> {
        let settings = self.value(&link.rate, |text| {
            anyhow::Ok(Settings::from_keys(text.parse::<Rate>()?, scenario.keys())?)
        })?;
        let default_buffer =
            (settings.capacity.bytes_in(DEFAULT_BUFFER_TIME) as u64).max(DEFAULT_BUFFER_BYTES);
        let buffer = |text: &str| within(parse_bytes(text)?, BUFFER_BYTES, "a buffer in bytes");
        let taken = || scenario.links.iter().map(|other| &other.name);
        Ok(Link {
            name: self.value(&link.name, |text| new_name(text, taken()))?,
            settings,
            rtt: self.optional(&link.rtt, time)?.unwrap_or_default(),
            buffer_bytes: self.optional(&link.buffer, buffer)?.unwrap_or(default_buffer),
            rcp: self.optional(&link.rcp, boolean)?.unwrap_or(true),
            way: self.optional(&link.direction, |text| {
                let way = rcp_laws::direction(text)?;
                if way == Way::In {
                    settings.check_behind_queue().map_err(anyhow::Error::msg)?;
                }
                anyhow::Ok(way)
            })?,
            loss: self.optional(&link.loss, loss)?.unwrap_or_default(),
            optimal_load_bytes: self.optional(&link.optimal_load, buffer)?,
            opposite: None,
            line: self.line(link, settings.capacity, scenario)?.map(Arc::new),
            is_behind_modem: false,
            bucket_bytes: self.optional(&link.bucket, |text| {
                within(parse_bytes(text)?, BUFFER_BYTES, "a bucket in bytes")
            })?,
            bursts: self.bursts(&link.bursts)?,
            lan_bursts: self.bursts(&link.lan_bursts)?,
        })
    }
}

/// The one of the `earlier` links that is to be the other direction of this `link`'s line.
fn opposite(link: &Link, name: &str, earlier: &[Link]) -> Result<usize> {
    let index = named(earlier, name)
        .map_err(|fault| anyhow::anyhow!("{fault} (`opposite` names a link further up)"))?;
    let other = &earlier[index];
    ensure!(other.opposite.is_none(), "{name:?} has an opposite already: name another link");
    ensure!(
        link.way.is_some_and(|way| other.way == Some(way.reverse())),
        "give one of two opposite links `direction = \"in\"`, and the other `direction = \"out\"`"
    );
    ensure!(
        link.optimal_load_bytes.or(other.optimal_load_bytes).is_none(),
        "a link with `optimal_load` has no opposite: remove one of the two keys"
    );
    ensure!(
        link.lan_bursts.zip(other.lan_bursts).is_none_or(|(own, others)| own == others),
        "the clients of a line have one hop: give `lan_bursts` to one of its links"
    );
    Ok(index)
}
