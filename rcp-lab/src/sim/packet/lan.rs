//! The hops between routers and their clients, for `lan_bursts`.

use std::collections::BTreeMap;

use rcp_common::steer::Way;

use super::{Engine, Leaving};
use crate::{
    Scenario,
    sim::{
        agenda::NEVER,
        hop::Hop,
        link::{Returning, Travelling},
        steering::Passage,
        tcp::Segment,
    },
};

/// What waits at a hop or in a router, and has more to do behind it than to arrive.
pub(super) enum Held {
    /// On its way to a router.
    Packet(Travelling),
    /// A connection's offloaded packet, likewise.
    Offloaded(usize, Vec<Segment>),
    /// A group's answer on its way to a router.
    Leaving(usize, Returning),
    /// One on its way from a router.
    Returned(Returning),
    /// In its flow's queue, before the link that it is to leave by.
    Due(usize, Leaving),
    /// Likewise, behind the link that it has arrived by.
    Arrived(usize, Travelling),
    /// A group's answer, likewise.
    Answered(usize, Returning),
    /// The turn of the next packet in a link's shaper.
    Turn(usize),
}

pub(super) struct Lans {
    /// For each link that has a hop: the way of its data, and the hop's index. Opposite links have the same.
    places: Vec<Option<(Way, usize)>>,
    /// Each by [`Way`].
    hops: Vec<[Hop; 2]>,
    /// By their times, and then in the order in which they came.
    held: BTreeMap<(u64, u64), Held>,
    arrivals: u64,
}

impl Lans {
    pub fn new(scenario: &Scenario, seeds: &mut fastrand::Rng) -> Self {
        let (mut places, mut hops) = (Vec::<Option<(Way, usize)>>::new(), Vec::new());
        for link in &scenario.links {
            let shared = link.opposite.and_then(|other| *places.get(other)?);
            places.push(scenario.lan_bursts(link).map(|bursts| {
                let index = shared.map(|(_, index)| index).unwrap_or_else(|| {
                    hops.push(Way::BOTH.map(|_| Hop::new(bursts, seeds)));
                    hops.len() - 1
                });
                (scenario.way_of(link), index)
            }));
        }
        Self { places, hops, held: BTreeMap::new(), arrivals: 0 }
    }

    /// When a packet that goes this `way` leaves the hop of a link, if that has one and its data goes so.
    #[inline]
    fn cross(&mut self, link: usize, data: Way, way: Way, at: u64) -> Option<u64> {
        if self.hops.is_empty() {
            return None;
        }
        let (_, index) = self.places[link].filter(|&(own, _)| own == data)?;
        Some(self.hops[index][way as usize].release(at))
    }

    /// When data reaches a link that it comes to from the clients, if there is a hop between them.
    #[inline]
    pub fn ahead_of(&mut self, link: usize, at: u64) -> Option<u64> {
        self.cross(link, Way::Out, Way::Out, at)
    }

    /// The same for data that leaves a link for the clients.
    #[inline]
    pub fn behind(&mut self, link: usize, at: u64) -> Option<u64> {
        self.cross(link, Way::In, Way::In, at)
    }

    /// When an answer that goes this `way` has crossed the hops of a route, if it has any.
    pub fn cross_back(&mut self, route: &[usize], way: Way, now: u64) -> Option<u64> {
        route.iter().rev().fold(None, |until, &link| {
            self.cross(link, way.reverse(), way, until.unwrap_or(now)).or(until)
        })
    }
}

impl Engine<'_> {
    #[cold]
    pub(super) fn hold(&mut self, held: Held, until: u64) {
        self.lans.arrivals += 1;
        self.lans.held.insert((until, self.lans.arrivals), held);
        self.schedule_release();
    }

    fn schedule_release(&mut self) {
        let next = self.lans.held.first_key_value().map_or(NEVER, |(&(time, _), _)| time);
        self.network.set(self.timer_of(self.groups.len(), 0), next);
    }

    #[cold]
    pub(super) fn release(&mut self, now: u64) {
        let first = self.lans.held.pop_first();
        self.schedule_release();
        match first.map(|(_, held)| held) {
            Some(Held::Packet(travelling)) => self.enter(travelling, now),
            Some(Held::Offloaded(connection, segments)) => {
                self.enter_offloaded(connection, &segments, now);
            }
            Some(Held::Leaving(group, returning)) => self.carry_back(group, returning, now),
            Some(Held::Returned(returning)) => self.reach_sender(&returning, now),
            Some(Held::Due(link, packet)) => self.pass_on(link, packet, Passage::FREE, now),
            Some(Held::Arrived(link, travelling)) => self.depart(link, travelling, now, now),
            Some(Held::Answered(group, returning)) => self.leave_routers(group, returning, now),
            Some(Held::Turn(link)) => self.serve_shaper(link, now),
            None => {}
        }
    }
}
