//! The way of packets through a router that shapes.

use super::{Engine, Held};
use crate::sim::{
    link::{Returning, Travelling},
    shaper::FlowId,
    steering::Passage,
};

/// What leaves by a link: its own data, or a group's answer to the opposite link's.
pub enum Leaving {
    Data(Travelling),
    Answer(usize, Returning),
}

impl Engine<'_> {
    /// Gives a link what its router has let pass, and told when to leave.
    #[inline]
    pub(super) fn pass_on(&mut self, link: usize, packet: Leaving, passage: Passage, now: u64) {
        if passage.departure_ns != 0 && !passage.is_urgent {
            return self.hold(Held::Due(link, packet), passage.departure_ns);
        }
        let Some(shaper) = &mut self.links[link].shaper else {
            return self.leave(link, packet, now);
        };
        let (group, flow, bytes, is_answer) = match &packet {
            Leaving::Data(data) => (data.group.into(), data.flow, data.bytes, false),
            Leaving::Answer(group, answer) => (*group, answer.flow, answer.bytes, true),
        };
        let id = match self.scenario.flows[group].in_tunnel {
            _ if passage.is_urgent => FlowId::Single(now),
            true => FlowId::Tunnel,
            false => FlowId::Own { group, flow, is_answer },
        };
        shaper.push(id, bytes, packet);
        if !shaper.is_busy {
            self.serve_shaper(link, now);
        }
    }

    pub(super) fn serve_shaper(&mut self, link: usize, now: u64) {
        let Some(shaper) = &mut self.links[link].shaper else { return };
        let next = shaper.pop();
        shaper.is_busy = next.is_some();
        if let Some((packet, time)) = next {
            self.hold(Held::Turn(link), now + time);
            self.leave(link, packet, now);
        }
    }

    #[inline]
    fn leave(&mut self, link: usize, packet: Leaving, now: u64) {
        match packet {
            Leaving::Data(travelling) => self.enqueue(link, travelling, now),
            Leaving::Answer(group, returning) => self.cross_back(group, returning, now),
        }
    }
}
