//! A link of the packet engine: its queue, its line and its router.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use rcp_common::{Header, steer::Way};
use rcp_laws::{Hook, Packet};

use super::{
    bucket::Bucket,
    flow::{TTL, nanos},
    hop::Hop,
    packet::Leaving,
    park::Park,
    router::Router,
    shaper::Shaper,
    steering::{Passage, Steerer},
    tcp::{Reply, Segment},
};
use crate::{QueueCounters, Scenario, trace::LinkTrace};

#[derive(Clone, Copy)]
pub enum Cargo {
    Datagram(Packet),
    Segment(Segment),
    /// Of a call or a stream.
    Inelastic,
}

impl Cargo {
    #[inline]
    pub fn header(&mut self) -> Option<&mut Header> {
        match self {
            Self::Datagram(packet) => Some(&mut packet.header),
            Self::Segment(segment) => segment.header.as_mut(),
            Self::Inelastic => None,
        }
    }
}

pub struct Travelling {
    pub cargo: Cargo,
    pub group: u16,
    /// Its place among the flows with such cargo.
    pub flow: u32,
    pub bytes: u32,
    /// Its link's place in its route.
    pub hop: u8,
    pub sent_ns: u64,
    /// By ECN.
    pub marked: bool,
}

impl Travelling {
    /// One that leaves its sender `now`.
    #[inline]
    pub fn new(cargo: Cargo, group: usize, flow: usize, bytes: u32, now: u64) -> Self {
        let (group, flow) = (group as u16, flow as u32);
        Self { cargo, group, flow, bytes, hop: 0, sent_ns: now, marked: false }
    }
}

/// A packet on its way from a receiver back to its sender.
#[derive(Clone, Copy)]
pub struct Returning {
    pub answer: Answer,
    /// As for [`Travelling`].
    pub flow: u32,
    pub bytes: u32,
}

#[derive(Clone, Copy)]
pub enum Answer {
    Reply(Reply),
    /// A call's packet.
    Echo {
        sent_ns: u64,
    },
}

/// Things in the order of their times.
pub type Line<T> = VecDeque<(u64, T)>;

struct Varying {
    line: Arc<crate::line::Line>,
    buffer_bytes: f64,
    /// The bytes that the line can have carried when all that it has accepted has left.
    end: f64,
}

impl Varying {
    fn backlog_bytes(&self, now: u64) -> f64 {
        (self.end - self.line.bytes_until(now as f64 / 1e9)).max(0.0)
    }

    /// Takes `bytes` in, if it has room, and returns when they leave.
    fn accept(&mut self, bytes: f64, now: u64) -> Option<f64> {
        let carried = self.line.bytes_until(now as f64 / 1e9);
        let end = self.end.max(carried) + bytes;
        (end - carried <= self.buffer_bytes).then(|| {
            self.end = end;
            (self.line.time_of(end) * 1e9).max(now as f64)
        })
    }
}

pub struct Link {
    pub router: Option<Router>,
    /// Its router's own queue, ahead of the link's.
    pub shaper: Option<Shaper<Leaving>>,
    pub stamps_after_queue: bool,
    /// Whether its queue is a qdisc that its router can read.
    shows_queue: bool,
    /// Whether its router is at its far end, on TC ingress.
    pub is_ingress: bool,
    pub ns_per_byte: f64,
    pub buffer_ns: f64,
    pub delay_ns: u64,
    /// Its line, if the rate of that varies.
    varying: Option<Varying>,
    bucket: Option<Bucket>,
    /// What holds back the packets that have left its queue.
    bursts: Option<Hop>,
    /// The share of its packets that the line loses.
    pub loss: f64,
    /// When all that it has accepted will have left.
    pub free_at: f64,
    /// When the paper's router last moved, or is first to.
    pub advanced_at: f64,
    pub accepted_bytes: u64,
    pub drops: u64,
    /// Packets that wait for their stamp at the head of the queue.
    pub queue: Line<Travelling>,
    /// Packets on their way to the next link.
    pub wire: Line<Travelling>,
    pub trace: LinkTrace,
    /// If it is such a link, all of its packets wait in `queue`, and only the first has a time.
    pub park: Option<Park>,
}

impl Link {
    pub fn new(
        scenario: &Scenario,
        link: &crate::Link,
        router: Option<Router>,
        seeds: &mut fastrand::Rng,
    ) -> Self {
        let ns_per_byte = 8e9 / link.settings.capacity.bps();
        // The clients' hop needs its packets in the order of time, with or without a router.
        let is_ingress =
            (link.rcp || scenario.lan_bursts(link).is_some()) && scenario.way_of(link) == Way::In;
        let stamps_after_queue =
            is_ingress || link.settings.hook == Hook::Xdp || scenario.sim.is_per_event();
        let shapes = router.is_some() && link.settings.extra.shapes() && !stamps_after_queue;
        Self {
            shaper: shapes.then(|| Shaper::new(link.settings.shaped_rate())),
            is_ingress,
            park: link.optimal_load_bytes.map(|optimal| Park::new(optimal, link.buffer_bytes)),
            router,
            stamps_after_queue,
            shows_queue: !stamps_after_queue && !link.is_behind_modem && !shapes,
            ns_per_byte,
            buffer_ns: link.buffer_bytes as f64 * ns_per_byte,
            // Such a router is next to the receiver, and the delay lies on the way back.
            delay_ns: if is_ingress { 0 } else { nanos(link.rtt) },
            varying: link.line.clone().map(|line| Varying {
                line,
                buffer_bytes: link.buffer_bytes as f64,
                end: 0.0,
            }),
            bucket: link.bucket_bytes.map(|bytes| Bucket::new(bytes, link.buffer_bytes)),
            bursts: link.bursts.map(|bursts| Hop::new(bursts, seeds)),
            loss: link.loss,
            free_at: 0.0,
            advanced_at: 0.0,
            accepted_bytes: 0,
            drops: 0,
            queue: Line::new(),
            wire: Line::new(),
            trace: LinkTrace::default(),
        }
    }

    pub fn backlog_bytes(&self, now: u64) -> f64 {
        match (&self.park, &self.bucket, &self.varying) {
            (Some(park), ..) => park.backlog_bytes(),
            (_, Some(bucket), _) => bucket.backlog_bytes(now) as f64,
            (.., Some(varying)) => varying.backlog_bytes(now),
            _ => (self.free_at - now as f64).max(0.0) / self.ns_per_byte,
        }
    }

    pub fn counters(&self, now: u64) -> QueueCounters {
        let backlog_bytes = (self.backlog_bytes(now) as u64).min(self.accepted_bytes);
        QueueCounters {
            sent_bytes: self.accepted_bytes - backlog_bytes,
            backlog_bytes,
            drops: self.drops,
        }
    }

    /// What its router reads. On a slow line it matters that a qdisc counts only whole frames.
    fn reading(&self, now: u64) -> QueueCounters {
        const FRAME_BYTES: u64 = 1514;
        let exact = self.counters(now);
        let leaving = if self.varying.is_some() && self.bucket.is_none() {
            exact.backlog_bytes % FRAME_BYTES
        } else {
            0
        };
        QueueCounters {
            sent_bytes: exact.sent_bytes + leaving,
            backlog_bytes: exact.backlog_bytes - leaving,
            ..exact
        }
    }

    /// Ticks its router. Only one that has the queue learns of that, and of the rate of its shaper.
    pub fn tick(&mut self, now: u64) {
        let queue = self.shows_queue.then(|| (self.backlog_bytes(now), self.reading(now)));
        let Some(router) = &mut self.router else { return };
        if let Some(varying) = self.varying.as_ref().filter(|_| self.shows_queue) {
            router.observe_shaper(varying.line.rate_at(now as f64 / 1e9));
        }
        router.tick(Duration::from_nanos(now), queue);
    }

    /// Takes `bytes` into the FIFO, and returns when they leave it and any hop behind it. It may have no room.
    #[inline]
    pub fn accept(&mut self, bytes: u32, now: u64) -> Option<u64> {
        let leaves = match &mut self.varying {
            _ if self.bucket.is_some() => self.accept_by_tokens(bytes, now),
            Some(varying) => varying.accept(bytes.into(), now),
            None => Some(self.free_at.max(now as f64) + f64::from(bytes) * self.ns_per_byte)
                .filter(|leaves| leaves - now as f64 <= self.buffer_ns)
                .inspect(|&leaves| self.free_at = leaves),
        };
        let Some(leaves) = leaves else {
            self.drops += 1;
            return None;
        };
        self.accepted_bytes += u64::from(bytes);
        Some(self.bursts.as_mut().map_or(leaves as u64, |hop| hop.release(leaves as u64)))
    }

    /// A packet leaves a bucket's worth before the line's rate would let it.
    #[cold]
    fn accept_by_tokens(&mut self, bytes: u32, now: u64) -> Option<f64> {
        let (bucket, size, time) = (self.bucket.as_mut()?, f64::from(bytes), now as f64);
        let (account, paid_until, leaves) = match &mut self.varying {
            Some(Varying { line, end, .. }) => {
                let carried = line.bytes_until(time / 1e9);
                let next = end.max(carried) + size;
                let due = next - bucket.bytes;
                (end, next, if due > carried { line.time_of(due) * 1e9 } else { time })
            }
            None => {
                let next = self.free_at.max(time) + size * self.ns_per_byte;
                (&mut self.free_at, next, next - bucket.bytes * self.ns_per_byte)
            }
        };
        let leaves = leaves.max(time);
        bucket.admit(bytes, now, leaves as u64).then(|| {
            *account = paid_until;
            leaves
        })
    }

    /// Shows its router a packet that answers the opposite link's data.
    pub fn count_answer(&mut self, bytes: u32, now: u64) {
        self.router.iter_mut().for_each(|router| _ = router.stamp(None, TTL, bytes, 1, now));
    }

    /// Moves the paper's router on to `now`, when `bytes` of a flow with this round trip arrive.
    #[inline]
    pub fn advance(&mut self, now: u64, bytes: f64, rtt: Duration) {
        let Some((literal, state)) = self.router.as_mut().and_then(Router::per_event) else {
            return;
        };
        let elapsed = now as f64 - self.advanced_at;
        if elapsed < 0.0 {
            return;
        }
        // Between events the queue drains in a straight line, perhaps to empty.
        let (before, after) =
            ((self.free_at - self.advanced_at).max(0.0), (self.free_at - now as f64).max(0.0));
        let mean_wait =
            if elapsed > 0.0 { (before * before - after * after) / (2.0 * elapsed) } else { 0.0 };
        literal.observe_rtt(bytes, rtt);
        literal.advance(state, elapsed / 1e9, bytes, mean_wait / self.ns_per_byte);
        self.advanced_at = now as f64;
    }

    /// Stamps a packet that stands for so many `segments`, and says how it goes on, if it does.
    #[inline]
    #[must_use]
    pub fn stamp(
        &mut self,
        travelling: &mut Travelling,
        segments: u32,
        now: u64,
    ) -> Option<Passage> {
        if let Some(router) = &mut self.router {
            let (header, ttl) = (travelling.cargo.header(), TTL - 1 - travelling.hop);
            travelling.marked |= router.stamp(header, ttl, travelling.bytes, segments, now);
        }
        self.steerer()
            .map_or(Some(Passage::FREE), |steerer| steerer.passes(travelling, segments, now))
    }

    #[inline]
    pub fn steerer(&self) -> Option<&Steerer> {
        self.router.as_ref()?.steerer.as_ref()
    }
}
