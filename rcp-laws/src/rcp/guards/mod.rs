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
//! | [`queue`] | Guessing at the queue: all guards go by its one estimate |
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
mod queue;
mod reservations;
mod rtt_limit;
mod stalls;
mod windup;

use std::time::Duration;

use rcp_common::rules::Rule;

use self::{
    correction::LoadLevel, cross_traffic::CrossTraffic, gso_bursts::GsoBursts, history::History,
    joined_flows::JoinedFlows, line::Line, overflow::Overflow, queue::Queue,
    reservations::Reservations, rtt_limit::RttLimit, stalls::Stalls, windup::Windup,
};
use super::{
    arrivals::{QueueReading, Running},
    measure::Tick,
};
use crate::{Rate, Settings, scales::SLIVER};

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
    queue: Queue,
    /// The share of the target that is held back to drain it.
    held_share: f64,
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
    /// Its mean over about a round trip.
    pub mean_queue_bytes: f64,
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
            mean_queue_bytes: 0.0,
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
            line: Line::at(1.0),
            queue: Queue::default(),
            held_share: 0.0,
            overflow: Overflow::default(),
            rtt_limit: RttLimit::new(rtt),
            history: History::default(),
            windup: Windup::default(),
        })
    }

    /// Forgets what was learnt of the queue, if that no longer holds under the `new` settings.
    pub fn reconfigure(&mut self, old: &Settings, new: &Settings) {
        if new.capacity != old.capacity || new.guards.is_none() {
            (self.line, self.queue, self.held_share) = (Line::at(1.0), Queue::default(), 0.0);
            self.history = History::default();
        }
    }

    pub fn warm_up(&mut self, rtt: Duration) {
        self.rtt_limit = RttLimit::new(rtt);
    }

    pub fn take_over(&mut self, settings: &Settings, running: Running) {
        self.joined = JoinedFlows::of(running.flows);
        if settings.extra.adapt() {
            self.line = Line::at((running.target / settings.target()).min(1.0));
        }
    }

    /// Takes in a reading of the queue that was due `interval` after the last.
    pub fn read_queue(&mut self, settings: &Settings, reading: QueueReading, interval: Duration) {
        if settings.guards.is_none() {
            return;
        }
        self.queue.read(reading);
        self.line.read(reading, &self.queue, interval, self.bursts.packet_bytes());
        self.overflow.read(reading);
    }

    pub fn observe_shaper(&mut self, settings: &Settings, rate: Option<Rate>) {
        if settings.guards.is_some() {
            self.line.observe_shaper(settings, rate);
        }
    }

    pub fn is_tracking(&self) -> bool {
        self.line.is_tracking()
    }

    pub fn line_wait(&self) -> Option<Duration> {
        self.line.peak_wait()
    }

    pub fn effect(&self, settings: &Settings, now: Duration) -> Effect {
        Effect {
            real_capacity: self.real_capacity(settings),
            offered_target: self.offered_target(settings),
            reserved_flows: self.reservations.flows(),
            queue_bytes: self.queue.bytes(),
            mean_queue_bytes: self.queue.mean_bytes(),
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
        self.target(settings) * (1.0 - self.held_share)
    }

    /// The share of the arrivals that drops leave as load. Those of a contested link are others' doing.
    fn counted_share(&self, tick: &Tick<'_>) -> f64 {
        let share = if self.cross_traffic.is_contested(tick.now) {
            1.0
        } else {
            self.overflow.counted_share()
        };
        tick.rules.apply(Rule::ChanceDrops, 1.0, share)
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

    /// The same, but enough to keep `n` finite.
    fn reckoned_share(&self, settings: &Settings) -> f64 {
        self.available_share(settings).max(SLIVER)
    }
}
