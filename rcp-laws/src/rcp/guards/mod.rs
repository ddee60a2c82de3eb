//! The guards: what a link does beyond the paper, whose flows are all long and all obey.
//!
//! They are one layer around the equation. [`before`] prepares its inputs, [`after`] acts on its result,
//! and [`admission`] sets the limits of the fast path. No guard acts while long flows obey, the load is
//! near the target and queues are short. `docs/design/architecture.md` argues each.
//!
//! | Guard | Against |
//! | --- | --- |
//! | [`stalls`] | Pauses that look like spare capacity |
//! | [`gso_bursts`] | Packets of 64 kB, which look like overload and then like a stall |
//! | [`correction`] | Loads so far from the target that a linear response is wrong |
//! | [`windup`] | Overload that a lower rate cannot cure, because its flows have not heard yet |
//! | [`reservations`] | Requests that no flow follows |
//! | [`joined_flows`] | Flows that leave, and false joins and releases |
//! | [`cross_traffic`] | Traffic that ignores the rate |
//! | [`line`](mod@line) | A line that carries less than it was said to, or whose rate varies |
//! | [`drain`] | A queue that an overload has left |
//! | [`overflow`] | Senders that back off a second time for this link's drops, and drops that look like load |
//! | [`rtt_limit`] | False round-trip times |
//!
//! A literal link has no such layer. A link whose settings have [`crate::Guards`] has all of it. The other
//! laws that stamp a rate have only a part: stalls, bursts, the correction of overload, a round trip's
//! reservation for each step, and a fresh start once the link is idle.

mod admission;
mod after;
mod before;
mod correction;
mod cross_traffic;
mod drain;
mod gso_bursts;
mod history;
mod joined_flows;
mod line;
mod overflow;
mod reservations;
mod rtt_limit;
mod stalls;
mod windup;

use std::time::Duration;

use self::{
    correction::LoadLevel,
    cross_traffic::CrossTraffic,
    drain::Drain,
    gso_bursts::GsoBursts,
    history::History,
    joined_flows::JoinedFlows,
    line::{Line, Tracker},
    overflow::Overflow,
    reservations::Reservations,
    rtt_limit::RttLimit,
    stalls::Stalls,
    windup::Windup,
};
use super::arrivals::{QueueReading, Running};
use crate::{Rate, Settings};

/// The state of all guards of one link.
#[derive(Clone, Debug)]
pub struct GuardLayer {
    stalls: Stalls,
    bursts: GsoBursts,
    load_level: LoadLevel,
    reservations: Reservations,
    joined: JoinedFlows,
    cross_traffic: CrossTraffic,
    line: Line,
    drain: Drain,
    overflow: Overflow,
    rtt_limit: RttLimit,
    history: History,
    windup: Windup,
}

/// What the guards have made of a link's numbers.
pub struct Effect {
    pub real_capacity: Rate,
    /// The `y*` of `R = y*/n`.
    pub offered_target: Rate,
    /// The part of `n` that requests have only reserved.
    pub reserved_flows: f64,
    pub queue_bytes: f64,
    pub is_contested: bool,
}

impl Effect {
    /// The numbers of a link without guards.
    pub fn none(settings: &Settings) -> Self {
        Self {
            real_capacity: settings.capacity,
            offered_target: settings.target(),
            reserved_flows: 0.0,
            queue_bytes: 0.0,
            is_contested: false,
        }
    }
}

impl GuardLayer {
    /// The guards of a link with these settings and this mean round trip, if it has any.
    pub fn new(settings: &Settings, rtt: Duration) -> Option<Self> {
        (settings.law.stamps_rate() && !settings.literal).then(|| Self {
            stalls: Stalls::new(),
            bursts: GsoBursts::default(),
            load_level: LoadLevel::default(),
            reservations: Reservations::default(),
            joined: JoinedFlows::default(),
            cross_traffic: CrossTraffic::default(),
            line: Line::new(),
            drain: Drain::default(),
            overflow: Overflow::default(),
            rtt_limit: RttLimit::new(rtt),
            history: History::default(),
            windup: Windup::default(),
        })
    }

    /// Forgets what was learnt of the queue, if that no longer holds under the `new` settings.
    pub fn reconfigure(&mut self, old: &Settings, new: &Settings) {
        if new.capacity != old.capacity || new.guards.is_none() {
            self.line = Line::new();
            self.drain = Drain::default();
            self.history = History::default();
        }
    }

    pub fn warm_up(&mut self, rtt: Duration) {
        self.rtt_limit = RttLimit::new(rtt);
    }

    pub fn take_over(&mut self, settings: &Settings, running: Running, now: Duration) {
        self.joined = JoinedFlows::of(running.flows);
        if settings.extra.adapt() {
            self.line = Line::at((running.target / settings.target()).min(1.0), now);
        }
    }

    /// Takes in a reading of the queue that was due `interval` after the last.
    pub fn read_queue(&mut self, settings: &Settings, reading: QueueReading, interval: Duration) {
        if settings.guards.is_none() {
            return;
        }
        let share = self.line.share();
        self.line.read(settings, reading, interval, self.bursts.packet_bytes());
        if self.line.share() < share {
            self.drain.begin();
        }
        self.drain.read(reading.backlog_bytes as f64);
        self.overflow.read(reading);
    }

    pub fn observe_shaper(&mut self, settings: &Settings, rate: Option<Rate>, now: Duration) {
        if settings.guards.is_some() {
            self.line.observe_shaper(settings, rate, now);
        }
    }

    pub fn is_tracking(&self) -> bool {
        self.line.tracker().is_some()
    }

    pub fn line_wait(&self) -> Option<Duration> {
        self.line.tracker().map_or(Some(Duration::ZERO), Tracker::peak_wait)
    }

    pub fn effect(&self, settings: &Settings, now: Duration) -> Effect {
        Effect {
            real_capacity: self.real_capacity(settings),
            offered_target: self.offered_target(settings),
            reserved_flows: self.reservations.flows(),
            queue_bytes: self.drain.queue_bytes(),
            is_contested: self.cross_traffic.is_contested(now),
        }
    }

    fn real_capacity(&self, settings: &Settings) -> Rate {
        settings.capacity * self.line.share()
    }

    /// The load at which a link of the real capacity settles.
    fn target(&self, settings: &Settings) -> Rate {
        settings.target() * self.line.share()
    }

    fn offered_target(&self, settings: &Settings) -> Rate {
        self.target(settings) * (1.0 - self.drain.held_share())
    }

    /// The share of the arrivals that drops leave as load. Those of a contested link are others' doing.
    fn counted_share(&self, now: Duration) -> f64 {
        if self.cross_traffic.is_contested(now) { 1.0 } else { self.overflow.counted_share() }
    }

    /// The most load that RCP gives up to cross traffic.
    fn max_yielded(&self, settings: &Settings) -> Rate {
        match settings.guards {
            Some(guards) if guards.protected_share > 0.0 => {
                self.target(settings) * (1.0 - guards.protected_share)
            }
            _ => Rate::from_bps(f64::INFINITY),
        }
    }

    /// The share of the target that cross traffic leaves to RCP.
    fn available_share(&self, settings: &Settings) -> f64 {
        let yielded = self.cross_traffic.load().min(self.max_yielded(settings));
        (1.0 - yielded / self.target(settings)).max(0.0)
    }
}
