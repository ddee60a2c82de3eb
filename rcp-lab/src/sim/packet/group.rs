//! What has passed the last link of a group's route.

use std::time::Duration;

use rcp_laws::Feedback;

use super::{Engine, SEGMENTS, put, take};
use crate::{
    FlowGroup, Scenario,
    sim::{
        flow::nanos,
        link::{Line, Link, Returning},
        tcp::{Framing, Segment},
    },
};

/// Each item has its flow or connection.
#[derive(Default)]
pub(super) struct Group {
    /// On their way back to RCP's UDP senders.
    pub answers: Line<(u32, Feedback)>,
    /// On their way to receivers that answer at once.
    arriving: Line<Arriving>,
    /// On their way back from those.
    pub replies: Line<Returning>,
    pub framing: Framing,
    /// Whether a link of its route has an opposite, a hop to its clients or a router that follows flows.
    pub has_way_back: bool,
    /// The time from the receiver back to the sender, without jitter.
    way_back: u64,
    /// The present jitter, and until when that holds.
    jitter: u64,
    jitter_until: u64,
    /// When the last answer or reply is back.
    pub last_back: u64,
}

pub(super) enum Arriving {
    /// With an ECN mark, if it `is_marked`.
    Segment { connection: u32, segment: Segment, is_marked: bool },
    /// A call's packet, as it is to be sent back.
    Call(Returning),
}

impl Group {
    pub fn new(scenario: &Scenario, group: &FlowGroup, links: &[Link]) -> Self {
        let forward: u64 = group.route.iter().map(|&link| links[link].delay_ns).sum();
        let mut route = group.route.iter().map(|&link| &scenario.links[link]);
        Self {
            framing: Framing::of(group, scenario.ip),
            has_way_back: scenario.follows_flows()
                || route.any(|link| link.opposite.is_some() || link.lan_bursts.is_some()),
            way_back: nanos(group.rtt) - forward,
            ..Self::default()
        }
    }

    /// When what leaves the receiver `now` is back, with a jitter of up to `most`.
    #[inline]
    pub fn back_at(&mut self, now: u64, most: Duration, random: &mut fastrand::Rng) -> u64 {
        if most.is_zero() {
            return (now + self.way_back).max(self.last_back);
        }
        if now >= self.jitter_until {
            (self.jitter, self.jitter_until) = (random.u64(..nanos(most)), now + nanos(most));
        }
        // They stay in order.
        (now + self.way_back + self.jitter).max(self.last_back)
    }

    pub fn held_bytes(&self) -> usize {
        fn of<T>(line: &Line<T>) -> usize {
            line.capacity() * size_of::<(u64, T)>()
        }
        of(&self.answers) + of(&self.arriving) + of(&self.replies)
    }
}

impl Engine<'_> {
    /// Puts what has left the last link on its way to the receiver, where it `arrives` then.
    #[inline]
    pub(super) fn hand_over(&mut self, group: usize, item: Arriving, arrives: u64) {
        let timer = self.timer_of(group, SEGMENTS);
        put(&mut self.groups[group].arriving, &mut self.network, timer, arrives, item);
    }

    pub(super) fn receive_segment(&mut self, group: usize, now: u64) {
        let (timer, line) = (self.timer_of(group, SEGMENTS), &mut self.groups[group].arriving);
        match take(line, &mut self.network, timer) {
            Some(Arriving::Segment { connection, segment, is_marked }) => {
                let flow = &mut self.connections[connection as usize].1;
                flow.on_segment(now, &segment, is_marked, &mut self.outbox);
                self.post(connection as usize, now);
            }
            Some(Arriving::Call(echo)) => self.send_back(group, echo, now),
            None => {}
        }
    }
}
