//! Keeps the program on whichever cgroup has a name, and logs each change in what it achieves.

use std::{fs::File, io, os::unix::fs::MetadataExt};

use anyhow::{Context, Result};
use rcp_common::{HostEvent, tcp::Sign};
use tracing::{info, warn};

use super::{
    effect::{Attachment, Effect, Totals},
    place::Place,
    program::HostProgram,
};
use crate::{api::NoEffect, os::system};

/// The cgroups below are searched for other programs so many reviews apart.
const REVIEWS_PER_WALK: u64 = 10;

pub struct Coverage {
    name: String,
    pub program: HostProgram,
    /// The cgroup that the program is on, and its id.
    cgroup: Option<(File, u64)>,
    reviews: u64,
    effect: Effect,
    pub no_effect: Option<NoEffect>,
    has_told_of_listener: bool,
    has_told_of_leftovers: bool,
    has_told_of_room: bool,
}

impl Coverage {
    /// Fails if the cgroup exists and cannot be attached to.
    pub fn new(name: String, place: &mut Place, program: HostProgram) -> Result<Self> {
        let mut coverage = Self {
            name,
            program,
            cgroup: None,
            reviews: 0,
            effect: Effect::new(),
            no_effect: None,
            has_told_of_listener: false,
            has_told_of_leftovers: false,
            has_told_of_room: false,
        };
        coverage.follow(place)?;
        coverage.review(place);
        Ok(coverage)
    }

    /// Whether the program is on a cgroup.
    pub fn is_attached(&self) -> bool {
        self.cgroup.is_some()
    }

    /// Attaches to the cgroup if that is a new one.
    pub fn follow(&mut self, place: &mut Place) -> Result<()> {
        let known = self.cgroup.take();
        let cgroup = match place.open() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            opened => opened.context("cannot open the cgroup")?,
        };
        let id = cgroup.metadata()?.ino();
        if !self.program.is_attached_to(id) {
            self.program.attach(&cgroup)?;
        }
        if known.is_none_or(|(_, known)| known != id) {
            info!("new TCP connections of the cgroup {} use RCP", self.name);
            if let Some(unit) = place.socket_unit() {
                warn!(
                    "systemd listens for this service in the cgroup of {unit}, and what it accepts \
                     there is not covered: give --cgroup the slice that holds both"
                );
            }
        }
        self.cgroup = Some((cgroup, id));
        Ok(())
    }

    /// Does all that is due once a second.
    pub fn review(&mut self, place: &mut Place) {
        let attachment = match (self.follow(place), &self.cgroup) {
            (Err(error), _) => Attachment::Refused(format!("{error:#}")),
            (Ok(()), None) => Attachment::Missing(place.suggestion()),
            (Ok(()), Some((cgroup, _))) => {
                self.reviews += 1;
                self.program
                    .look_for_neighbours(cgroup, self.reviews.is_multiple_of(REVIEWS_PER_WALK));
                if place.is_empty() { Attachment::Empty } else { Attachment::Populated }
            }
        };
        self.program.forget_ended_links();
        let found = self.effect.judge(system::now(), &attachment, self.totals());
        match (&self.no_effect, &found) {
            (Some(before), Some(now)) if before.cause == now.cause => {}
            (_, Some(now)) => warn!("{} has no effect: {}", self.name, now.reason),
            (Some(before), None) => info!("{}: {} no longer holds", self.name, before.cause),
            (None, None) => {}
        }
        self.no_effect = found;
        self.tell_once();
    }

    fn totals(&self) -> Totals {
        let program = &self.program;
        Totals {
            stamped: program.total(Sign::Stamped),
            unstamped: program.total(Sign::Unstamped),
            taken: program.total(Sign::Taken),
            // A client that stays silent leaves a callback awaited too.
            awaited: if program.has_neighbours() { program.total(Sign::Awaited) } else { 0 },
            no_room: program.count(HostEvent::NoRoom).cast_signed(),
            syn_lost: program.count(HostEvent::SynLost).cast_signed(),
            plain: program.total(Sign::Plain),
        }
    }

    fn tell_once(&mut self) {
        if !self.has_told_of_listener && self.program.total(Sign::Late) > 0 {
            self.has_told_of_listener = true;
            warn!(
                "a socket was listening before rcp attached, so its connections get RCP a round \
                 trip late and without a jump start: restart its server"
            );
        }
        if !self.has_told_of_room && self.program.count(HostEvent::NoRoom) > 0 {
            self.has_told_of_room = true;
            warn!("{}: `no_room` in `rcp-ctl status` counts those", super::kernel::FAST_OPEN);
        }
        if !self.has_told_of_leftovers && self.program.total(Sign::Freed) > 0 {
            self.has_told_of_leftovers = true;
            info!("an earlier daemon has left connections limited: each is freed when it is used");
        }
    }
}
