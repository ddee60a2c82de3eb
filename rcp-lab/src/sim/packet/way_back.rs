//! The way of acknowledgements and echoes: past the routers again, and through the opposite links' queues.

use rcp_common::steer::Way;

use super::{Engine, Held, Leaving, REPLIES, put, take};
use crate::sim::{
    link::{Answer, Returning},
    steering::{Passage, Steerer},
};

impl Engine<'_> {
    /// An answer leaves its receiver.
    #[inline]
    pub(super) fn send_back(&mut self, group: usize, returning: Returning, now: u64) {
        if !self.groups[group].has_way_back {
            return self.put_back(group, returning, now);
        }
        match self.cross_hops(group, Way::Out, now) {
            Some(until) => self.hold(Held::Leaving(group, returning), until),
            None => self.carry_back(group, returning, now),
        }
    }

    fn cross_hops(&mut self, group: usize, way: Way, now: u64) -> Option<u64> {
        self.lans.cross_back(&self.scenario.flows[group].route, way, now)
    }

    /// Takes an answer from the routers next to the receiver to those next to the sender.
    pub(super) fn carry_back(&mut self, index: usize, mut returning: Returning, now: u64) {
        let Some(passage) = self.pass_routers(index, &mut returning, true, now) else {
            return self.lose(&returning, now);
        };
        let route = self.scenario.flows[index].route.iter();
        let mut opposites = route.filter_map(|&link| self.scenario.links[link].opposite);
        match opposites.rfind(|&link| self.links[link].shaper.is_some()) {
            Some(link) => self.pass_on(link, Leaving::Answer(index, returning), passage, now),
            None => self.cross_back(index, returning, now),
        }
    }

    /// Takes it through the links that are opposite to its route.
    pub(super) fn cross_back(&mut self, index: usize, returning: Returning, now: u64) {
        match self.wait_on_way_back(index, &returning, now) {
            Some(wait) => self.put_back(index, returning, now + wait),
            None => self.lose(&returning, now),
        }
    }

    /// Puts an answer on the line to its sender, from the moment that it `leaves` the last queue.
    #[inline]
    fn put_back(&mut self, index: usize, returning: Returning, leaves: u64) {
        let (timer, group) = (self.timer_of(index, REPLIES), &mut self.groups[index]);
        let back = group.back_at(leaves, self.scenario.flows[index].jitter, &mut self.random);
        group.last_back = back;
        put(&mut group.replies, &mut self.network, timer, back, returning);
    }

    /// How long an answer waits in the links that are opposite to its route, unless one of them drops it.
    /// Their lines lose echoes, but no acknowledgements: the model's SACK does not repeat itself.
    fn wait_on_way_back(&mut self, group: usize, returning: &Returning, now: u64) -> Option<u64> {
        let (scenario, is_echo) = (self.scenario, matches!(returning.answer, Answer::Echo { .. }));
        let route = scenario.flows[group].route.iter();
        let wait = |index: usize| {
            let link = &mut self.links[index];
            let leaves = link.accept(returning.bytes, now)?;
            (!is_echo || link.loss == 0.0 || self.random.f64() >= link.loss).then(|| leaves - now)
        };
        route.filter_map(|&link| scenario.links[link].opposite).map(wait).sum()
    }

    /// Shows an answer to the routers that are `next_to_receiver`, or else to the others, and says how it
    /// goes on, if it does.
    fn pass_routers(
        &mut self,
        group: usize,
        returning: &mut Returning,
        next_to_receiver: bool,
        now: u64,
    ) -> Option<Passage> {
        let (scenario, links) = (self.scenario, &mut self.links);
        scenario.flows[group].route.iter().rev().try_fold(Passage::FREE, |latest, &link| {
            if links[link].is_ingress != next_to_receiver {
                return Some(latest);
            }
            if let Some(opposite) = scenario.links[link].opposite {
                links[opposite].count_answer(returning.bytes, now);
            }
            let pass = |steerer: &Steerer| steerer.passes_back(group, returning, now);
            Some(latest.max(links[link].steerer().map_or(Some(Passage::FREE), pass)?))
        })
    }

    pub(super) fn receive_reply(&mut self, group: usize, now: u64) {
        let (timer, line) = (self.timer_of(group, REPLIES), &mut self.groups[group].replies);
        let Some(mut returning) = take(line, &mut self.network, timer) else { return };
        if !self.groups[group].has_way_back {
            return self.reach_sender(&returning, now);
        }
        match self.pass_routers(group, &mut returning, false, now) {
            None => self.lose(&returning, now),
            Some(Passage { departure_ns: 0, .. }) => self.leave_routers(group, returning, now),
            Some(passage) => self.hold(Held::Answered(group, returning), passage.departure_ns),
        }
    }

    /// Takes an answer from the routers next to its sender to that.
    pub(super) fn leave_routers(&mut self, group: usize, returning: Returning, now: u64) {
        match self.cross_hops(group, Way::In, now) {
            Some(until) => self.hold(Held::Returned(returning), until),
            None => self.reach_sender(&returning, now),
        }
    }

    #[inline]
    pub(super) fn reach_sender(&mut self, returning: &Returning, now: u64) {
        let flow = returning.flow as usize;
        match &returning.answer {
            Answer::Reply(reply) => {
                self.connections[flow].1.on_reply(now, reply, &mut self.outbox);
                self.post(flow, now);
            }
            Answer::Echo { sent_ns } => self.inelastic[flow].on_echo(*sent_ns, now),
        }
    }

    fn lose(&mut self, returning: &Returning, now: u64) {
        if let Answer::Reply(reply) = &returning.answer {
            self.connections[returning.flow as usize].1.on_lost_reply(now, reply);
            self.schedule_connection(returning.flow as usize, now);
        }
    }
}
