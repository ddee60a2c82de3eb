//! Finding the delay that load adds, from the round trips that steering times anyway.
//!
//! A link's is that beyond its interface, so that the hosts' own Wi-Fi does not count. A class's is that of whole round
//! trips, since a site's queue lies on the router's side.

use std::{collections::HashMap, net::IpAddr, time::Duration};

use rcp_common::steer::{Flow, Way, classes::View};

use super::standing::{History, Reading};
use crate::{
    api::{AddedDelay, DelayTotals},
    base::spread::Spread,
    datapath::SteerMemory,
};

/// A sample counts for a factor of e less after this long. After the second time without one, nothing is known.
const FADING_TIME: Duration = Duration::from_secs(2);
const SILENT_TIME: Duration = Duration::from_secs(3);
/// A connection that opens behind a standing queue never sees its route without one, but an earlier one has. That of so
/// many remote addresses is kept, for this long after a connection has come within this many microseconds of it.
const MAX_REMOTES: usize = 4096;
const REMOTE_TIME: Duration = Duration::from_secs(600);
const REMOTE_SLACK_MICROS: u32 = 2_000;

#[derive(Clone, Default)]
struct Recent {
    spread: Spread,
    sampled_at: Option<Duration>,
}

/// Those of one link and of its classes.
#[derive(Default)]
pub struct Delays {
    link: Recent,
    pub totals: DelayTotals,
    pub history: History,
    /// By their indices, each with those beneath it. The link's own has the flows in no class.
    classes: HashMap<u32, Recent>,
    /// The least time to each, and when that was last seen.
    remotes: HashMap<IpAddr, (u32, Duration)>,
    sampled_at: Duration,
}

impl Recent {
    fn add(&mut self, micros: u32, bytes: f64, now: Duration) {
        self.spread.add(micros, bytes);
        self.sampled_at = Some(now);
    }

    /// Returns whether anything is left.
    fn fade(&mut self, share: f64, now: Duration) -> bool {
        self.sampled_at.take_if(|&mut at| now > at + SILENT_TIME);
        self.spread.fade(if self.sampled_at.is_some() { share } else { 0.0 });
        self.sampled_at.is_some()
    }

    fn delay(&self) -> Option<AddedDelay> {
        let [p50, p95] = [0.5, 0.95].map(|share| self.spread.quantile_ms(share));
        self.sampled_at.map(|_| AddedDelay { p50, p95 })
    }
}

impl Delays {
    pub fn of_link(&self) -> Option<AddedDelay> {
        self.link.delay()
    }

    /// Adds to the history that the link has counted so many `bytes` by now.
    pub fn remember(&mut self, bytes: u64, now: Duration) {
        let waits_ms = [0.1, 0.5].map(|share| self.link.spread.quantile_ms(share));
        self.history.push(Reading { at: now, bytes, waits_ms });
    }

    pub fn of_class(&self, index: u32) -> Option<AddedDelay> {
        self.classes.get(&index)?.delay()
    }

    /// Takes in the flows of a `table` that send this `way`. A link without traffic needs none.
    pub fn sample(
        &mut self,
        table: Option<&SteerMemory>,
        (classes, way): (Option<View<'_>>, Way),
        now: Duration,
    ) {
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.sampled_at, now));
        let (share, now_ns) =
            ((-elapsed.div_duration_f64(FADING_TIME)).exp(), now.as_nanos() as u64);
        self.link.fade(share, now);
        self.classes.retain(|_, recent| recent.fade(share, now));
        self.remotes.retain(|_, &mut (_, at)| now < at + REMOTE_TIME);
        for (place, flow) in table.into_iter().flat_map(|table| table.recent_places(now)) {
            let Some(halves) = flow.timed_halves(way, now_ns) else { continue };
            let floors = self.floors(flow, halves, now);
            let [outer, inner] = [0, 1].map(|at| halves[at].saturating_sub(floors[at]));
            let bytes =
                flow.stream(way).rate(now_ns) as f64 * elapsed.min(SILENT_TIME).as_secs_f64();
            self.link.add(outer, bytes, now);
            self.totals.add(f64::from(outer) / 1e6, bytes);
            for index in classes.into_iter().flat_map(|view| line_of(view, place)) {
                self.classes.entry(index).or_default().add(outer + inner, bytes, now);
            }
        }
    }

    /// The least halves of a flow that has these now.
    fn floors(&mut self, flow: &Flow, halves: [u32; 2], now: Duration) -> [u32; 2] {
        let (remote, [outer, inner]) = (flow.key().source(Way::In).ip(), flow.lower_floors(halves));
        if self.remotes.len() >= MAX_REMOTES && !self.remotes.contains_key(&remote) {
            return [outer, inner];
        }
        let (least, seen_at) = self.remotes.entry(remote).or_insert((outer, now));
        if outer <= *least + REMOTE_SLACK_MICROS {
            (*least, *seen_at) = (outer.min(*least), now);
        }
        [*least, inner]
    }
}

/// The class of the flow at this place, and those above it. The link itself is one only for its own flows and hosts.
fn line_of(view: View<'_>, place: usize) -> impl Iterator<Item = u32> {
    let above = move |&index: &u32| {
        let class = view.classes.get(index as usize).filter(|_| index != 0)?;
        Some(class.parent.get()).filter(|&parent| parent != 0 || class.host.get() != 0)
    };
    let own = view.members.get(place).map(|member| member.class());
    std::iter::successors(own, above).take(rcp_common::steer::classes::Class::MAX_LEVELS + 1)
}
