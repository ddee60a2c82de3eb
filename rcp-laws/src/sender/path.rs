//! What a flow knows of its path, and the rate and the steps that follow from that.

use std::time::Duration;

use rcp_common::{Flags, RttCode};

use super::{config::SenderConfig, limit::LossLimit, pacer::Pacer};
use crate::Rate;

/// Feedback or stamps have stopped after this many round trips without any. Loss seldom takes them all.
const SILENCE_RTTS: u32 = 4;
/// Feedback or stamps never count as stopped sooner than this, which is Linux's shortest TCP timeout.
const MIN_SILENCE: Duration = Duration::from_millis(200);
/// However low its rate, a flow sends a packet this often, to learn of a better one.
const MAX_GAP: Duration = Duration::from_secs(1);
/// A flow that loss holds below this share of its grant does not join, since it would not use the room.
const MIN_JOIN_SHARE: f64 = 0.5;

#[derive(Clone, Debug)]
pub struct Path {
    pub rtt: Duration,
    pub reported_rtt: RttCode,
    pub grant: Option<Grant>,
    pub covered: bool,
    pub room: Room,
    pub limit: LossLimit,
    pub pacer: Pacer,
    pub newest_answered: u64,
    pub next_poll: Duration,
    /// When feedback counts as stopped.
    pub feedback_due: Duration,
}

/// The last stamp that was echoed.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    /// The stamp's rate times the flow's weight.
    pub rate: Rate,
    pub at: Duration,
}

/// Whether the links keep room for a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    /// For the round trip after its request.
    Reserved,
    None,
    Joined,
    Released,
}

impl Path {
    /// The join or the release that the next packet of data carries, if any.
    #[inline]
    pub fn step(&mut self, config: &SenderConfig, backlog: u64) -> Flags {
        if self.room == Room::Joined && backlog == u64::MAX {
            return Flags::default();
        }
        let Some(Grant { rate: grant, .. }) = self.grant else { return Flags::default() };
        let is_long =
            backlog as f64 > (grant.bytes_in(self.rtt) / f64::from(config.wire_bytes)).max(1.0);
        let joins = is_long && self.limit.get() >= grant * MIN_JOIN_SHARE;
        let (room, flags) = match self.room {
            Room::Reserved if joins => (Room::Joined, Flags::JOIN),
            Room::None if joins => (Room::Joined, Flags::JOIN.with(Flags::REQUEST, true)),
            Room::Joined if !is_long => (Room::Released, Flags::RELEASE),
            Room::Reserved => (Room::None, Flags::default()),
            same => (same, Flags::default()),
        };
        self.room = room;
        flags
    }

    pub fn rate(&self, config: &SenderConfig) -> Rate {
        let limit = self.limit.get();
        let rate = self.grant.map_or(limit, |grant| grant.rate.min(limit));
        rate.max(Rate::of(config.wire_bytes.into(), MAX_GAP))
    }

    pub fn gap(&self, config: &SenderConfig) -> Duration {
        self.rate(config).time_for(config.wire_bytes.into())
    }

    /// A flow with less than a packet per round trip reacts only as often as it sends.
    pub fn loop_delay(&self, config: &SenderConfig) -> Duration {
        self.rtt.max(self.gap(config))
    }

    pub fn silence(&self, config: &SenderConfig) -> Duration {
        MIN_SILENCE.max(SILENCE_RTTS * self.loop_delay(config))
    }

    pub fn reschedule(&mut self, config: &SenderConfig, now: Duration) {
        self.pacer.set_gap(now, self.gap(config));
        self.feedback_due = now + self.silence(config);
        let micros = self.loop_delay(config).as_micros();
        self.reported_rtt = RttCode::from_micros(micros.try_into().unwrap_or(u32::MAX));
    }
}
