//! Keeping the queues of `shape` on the links that ask for them, and on no others.
//!
//! What leaves has its queue on the interface itself. What arrives has one on an ifb, which only the packets that
//! are to wait pass. Neither needs a process, so both work on while the router restarts.

use std::{collections::BTreeMap, os::fd::AsFd};

use anyhow::Result;
use rcp_common::steer::Way;
use tracing::info;

use crate::{
    base::Fault,
    datapath::HoldPrograms,
    net::{
        interfaces::Interface,
        qdiscs::{
            Qdiscs,
            own::{self, Layout, Refusal, Top},
        },
        survey::Survey,
    },
    os::kernel_parts,
    plan::preflight::{ResolvedLink, queue_fault},
};

/// An interface's index, and a direction.
type Place = (u32, Way);

/// Dropping it removes them.
#[derive(Default)]
pub struct OwnQueues {
    made: BTreeMap<Place, Layout>,
    /// Why the kernel has refused one. Each try is announced as a change, so there is no other until a reload.
    pub refused: BTreeMap<Place, Fault>,
}

impl OwnQueues {
    /// Returns whether the kernel has refused any.
    pub fn arrange(
        &mut self,
        links: &[Result<ResolvedLink, Fault>],
        survey: &Survey,
    ) -> Result<bool> {
        let shaped = links
            .iter()
            .flatten()
            .filter_map(|link| Some(((link.interface.index, link.way), (link, link.layout?))));
        let (wanted, mut has_failed): (BTreeMap<_, _>, _) = (shaped.collect(), false);
        self.made.retain(|place, _| wanted.contains_key(place));
        self.refused.retain(|place, _| survey.at(place.0).is_some());
        if wanted.is_empty() && survey.own_queues().next().is_none() {
            return Ok(false);
        }
        let mut builder = Builder { qdiscs: Qdiscs::open()?, survey, programs: None };
        survey
            .own_queues()
            .filter(|place| !wanted.contains_key(place))
            .for_each(|place| builder.remove(place));
        for (place, (link, layout)) in wanted {
            let is_there = builder.has(place, layout);
            if is_there && self.made.get(&place) == Some(&layout) {
                continue;
            }
            match builder.make(link, layout, is_there) {
                Ok(()) if self.made.insert(place, layout).is_none() => {
                    info!("{}: each flow has a queue", link.name())
                }
                Ok(()) => {}
                Err(fault) => {
                    self.made.remove(&place);
                    Self::remove_where(|other| other == place);
                    self.refused.insert(place, fault);
                    has_failed = true;
                }
            }
        }
        Ok(has_failed)
    }

    /// Leaves them for another process to remove.
    pub fn abandon(&mut self) {
        self.made.clear();
    }

    /// Removes some of those in the namespace, whoever has made them.
    pub fn remove_where(is_due: impl Fn(Place) -> bool) {
        let (Ok(survey), Ok(qdiscs)) = (Survey::take(), Qdiscs::open()) else { return };
        let mut builder = Builder { qdiscs, survey: &survey, programs: None };
        survey.own_queues().filter(|&place| is_due(place)).for_each(|place| builder.remove(place));
    }
}

impl Drop for OwnQueues {
    fn drop(&mut self) {
        if !self.made.is_empty() {
            Self::remove_where(|place| self.made.contains_key(&place));
        }
    }
}

struct Builder<'a> {
    qdiscs: Qdiscs,
    survey: &'a Survey,
    programs: Option<HoldPrograms>,
}

impl Builder<'_> {
    /// Whether all parts of a queue of this kind are there.
    fn has(&self, (index, way): Place, layout: Layout) -> bool {
        let is_laid_out = |device| self.survey.own_top(device) == Some(layout.kind());
        if way == Way::Out {
            return is_laid_out(index);
        }
        let ifb = self.survey.own_ifb(index).filter(|ifb| ifb.is_up && is_laid_out(ifb.index));
        ifb.is_some_and(|ifb| self.survey.own_feeder(index).is_some_and(|filter| filter.feeds(ifb)))
    }

    /// It fails only for a part that has gone already.
    fn remove(&mut self, (index, way): Place) {
        if way == Way::Out {
            let _ = self.qdiscs.remove_layout(index);
            return;
        }
        if let Some(handle) = self.survey.own_feeder(index).map(|filter| filter.handle) {
            let _ = self.qdiscs.remove_feeder(index, handle);
            if handle == own::feeder_handle(true) {
                let _ = self.qdiscs.remove_empty_clsact(index);
            }
        }
        let _ = self.survey.own_ifb(index).map(|ifb| self.qdiscs.remove_ifb(ifb.index));
    }

    fn make(&mut self, link: &ResolvedLink, layout: Layout, is_there: bool) -> Result<(), Fault> {
        let (interface, way) = (&link.interface, link.way);
        let refusal = |(kind, error): Refusal| {
            let lack = kernel_parts::of_refusal(kind, &error);
            let other = || {
                (
                    format!("the kernel refused rcp's {kind} ({error})"),
                    "see `dmesg`, and reload".to_owned(),
                )
            };
            let (found, fix) = lack.map_or_else(other, |lack| (lack.found, lack.fix));
            queue_fault(interface, way, found, fix)
        };
        if !is_there {
            self.remove((interface.index, way));
        }
        match (way, self.survey.own_ifb(interface.index).filter(|_| is_there)) {
            (Way::Out, _) => self.qdiscs.lay_out(interface.index, layout, is_there),
            (_, Some(ifb)) => self.qdiscs.lay_out(ifb.index, layout, true),
            (_, None) => self.make_ifb(interface, layout),
        }
        .map_err(refusal)
    }

    /// The filter comes last, so that no packet finds half of a queue.
    fn make_ifb(&mut self, feeder: &Interface, layout: Layout) -> Result<(), Refusal> {
        let other =
            |kind| move |error: anyhow::Error| (kind, std::io::Error::other(format!("{error:#}")));
        let queues = if let Top::Queues(count) = layout.top { count } else { 1 };
        let ifb = Interface::find(&self.qdiscs.add_ifb(feeder.index, queues)?)
            .map_err(other("ifb"))?
            .index;
        self.qdiscs.lay_out(ifb, layout, false)?;
        self.qdiscs.add_clsact(ifb)?;
        let programs =
            self.programs.take().map_or_else(HoldPrograms::load, Ok).map_err(other("program"))?;
        let [pick, hold] = self.programs.insert(programs).each().map_err(other("program"))?;
        self.qdiscs.add_filter((ifb, Way::Out, own::HANDLE), (hold.0, hold.1.as_fd()), None)?;
        let owns_clsact = self.qdiscs.add_clsact(feeder.index).is_ok();
        let place = (feeder.index, Way::In, own::feeder_handle(owns_clsact));
        self.qdiscs.add_filter(place, (pick.0, pick.1.as_fd()), Some(ifb)).inspect_err(|_| {
            let _ = owns_clsact.then(|| self.qdiscs.remove_empty_clsact(feeder.index));
        })
    }
}
