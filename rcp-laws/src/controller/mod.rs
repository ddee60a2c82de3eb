//! The router's law: equation (6), or (1), in ticks, with the guards that real traffic needs.
//!
//! No guard acts while long flows obey and queues are short. `docs/traffic.md` argues each.

mod arrivals;
mod bursts;
mod capacity;
mod contest;
mod drain;
mod history;
mod mean_rtt;
mod members;
mod mismatch;
mod steps;
mod terms;

use std::time::Duration;

use rcp_common::RateCode;

pub use self::{
    arrivals::{Arrivals, Steps},
    capacity::QueueReading,
    terms::Terms,
};
use self::{
    bursts::Bursts,
    capacity::Capacity,
    contest::Contest,
    drain::Drain,
    history::{History, Offer},
    mean_rtt::MeanRtt,
    members::Members,
    mismatch::Mismatch,
    steps::Reservations,
};
use crate::{Rate, Settings, Weight, filter::smooth, units::FULL_FRAME};

const TICKS_PER_RTT: u32 = 8;
const MIN_TICK: Duration = Duration::from_micros(500);
/// Also the tick of an idle link, and so the longest that its first flow goes unnoticed.
const MAX_TICK: Duration = Duration::from_millis(20);
/// On a slow link a tick is long enough for this many packets.
const PACKETS_PER_TICK: f64 = 4.0;
/// Bursty traffic leaves gaps that could hold this many packets.
const PACKETS_PER_GAP: f64 = 32.0;
/// A link is idle after this long without an RCP packet, or after four round trips if that is more.
const IDLE_AFTER: Duration = Duration::from_millis(250);
/// A link with room to spare may lower a flow's rate by one part in this many.
const NEGLIGIBLE: f64 = 256.0;
/// The range of times between two readings of the queue: while it is short, and while it is not.
const USUAL_READINGS: (Duration, Duration) =
    (Duration::from_millis(10), Duration::from_millis(100));
const CLOSE_READINGS: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(5));
/// Of the room that requests leave unused, (6) makes up for this share of the target at most.
const WON_BACK: f64 = 0.3;
/// Round trips for which a link answers for its drops: they take senders a few to find and repair.
const OWNED_FOR: u32 = 4;
/// So many flows that join together, and are this share of all, take so many round trips to reach their
/// rates. A rate that rose meanwhile would have all of them overshoot at once.
const CROWD: (f64, f64, u32) = (8.0, 0.75, 3);
/// A link is underloaded below this share of its target.
const UNDERLOADED: f64 = 0.9;

/// One link's rate `R = y / n`, for its target load `y` and the `n` flows that it has room for.
#[derive(Clone, Debug)]
pub struct Controller {
    settings: Settings,
    /// The part of `n` that (6) acts on.
    settled_flows: f64,
    reservations: Reservations,
    members: Members,
    contest: Contest,
    capacity: Capacity,
    drain: Drain,
    bursts: Bursts,
    /// The share of RCP's load that is held back to drain the queue.
    draining: f64,
    history: History,
    /// The queue's count of drops, and when that last grew.
    drops: Option<(u64, Option<Duration>)>,
    rtt: MeanRtt,
    mismatch: Mismatch,
    /// The queue at the last tick and now, for law (1).
    queue_bytes: (f64, f64),
    load_bps: f64,
    rcp_load_bps: f64,
    last_tick: Duration,
    last_data: Duration,
    /// How long no packet of any kind has come.
    gap: Duration,
    /// The mean time between two ticks, which on a slow machine is more than was asked for.
    usual_tick: Duration,
    /// How long on-time ticks have seen no RCP packet.
    silence: Duration,
}

impl Controller {
    /// An idle link.
    pub fn new(settings: Settings, now: Duration) -> Self {
        Self {
            settings,
            settled_flows: min_flows(&settings),
            reservations: Reservations::default(),
            members: Members::default(),
            contest: Contest::default(),
            capacity: Capacity::new(),
            drain: Drain::default(),
            bursts: Bursts::default(),
            draining: 0.0,
            history: History::default(),
            drops: None,
            rtt: MeanRtt::new(),
            mismatch: Mismatch::default(),
            queue_bytes: (0.0, 0.0),
            load_bps: 0.0,
            rcp_load_bps: 0.0,
            last_tick: now,
            last_data: Duration::ZERO,
            gap: Duration::ZERO,
            usual_tick: MIN_TICK,
            silence: Duration::MAX,
        }
    }

    /// Changes the settings. The flows stay, so `R` follows the target at once.
    pub fn reconfigure(&mut self, settings: Settings) {
        if settings.capacity != self.settings.capacity || settings.guards.is_none() {
            (self.capacity, self.drain) = (Capacity::new(), Drain::default());
            (self.history, self.draining) = (History::default(), 0.0);
        }
        self.settings = settings;
    }

    /// Puts the link where flows with this mean round trip have long been told `rate`.
    pub fn warm_up(&mut self, rate: Rate, rtt: Duration) {
        let target = self.settings.target();
        self.settled_flows = (target / rate).max(min_flows(&self.settings));
        (self.load_bps, self.rcp_load_bps) = (target.bps(), target.bps());
        (self.rtt, self.silence) = (MeanRtt::known(rtt), Duration::ZERO);
    }

    /// Tells the next tick how long the queue is. Only law (1) uses it.
    pub fn observe_queue(&mut self, bytes: f64) {
        self.queue_bytes.1 = bytes;
    }

    /// Takes in the counters of the link's own queue.
    pub fn read_queue(&mut self, reading: QueueReading) {
        let interval = self.queue_interval().unwrap_or_default().max(self.tick_interval());
        self.observe_queue(reading.backlog_bytes as f64);
        if self.settings.guards.is_some() {
            self.capacity.read(reading, self.settings.capacity, interval);
            self.drain.read(reading.backlog_bytes as f64);
            let dropped =
                self.drops.and_then(
                    |(before, at)| if reading.drops > before { Some(reading.at) } else { at },
                );
            self.drops = Some((reading.drops, dropped));
            if dropped == Some(reading.at) && self.members.any() {
                // A link that overflows has no room to spare, whatever it had wound R up to.
                self.settled_flows = self.settled_flows.max(self.members.up_to_one());
            }
        }
    }

    /// How soon the queue is worth reading again, if it is.
    pub fn queue_interval(&self) -> Option<Duration> {
        if self.settings.law.needs_backlog() {
            return (!self.is_idle()).then(|| self.tick_interval());
        }
        let has_queue = self.queue_bytes.1 >= capacity::BUSY_BYTES;
        let (parts, (least, most)) =
            if has_queue { (4, CLOSE_READINGS) } else { (2, USUAL_READINGS) };
        (!self.is_idle()).then(|| (self.rtt.get() / parts).clamp(least, most))
    }

    /// Moves the law on to `now`, given what arrived since the last tick.
    pub fn tick(&mut self, now: Duration, arrivals: Arrivals) {
        let elapsed = now.saturating_sub(self.last_tick).max(Duration::from_nanos(1));
        self.last_tick = now;
        if self.meets_running_flows(&arrivals, elapsed) {
            self.settled_flows = self.settled_flows.max(1.0);
        }
        self.observe(elapsed, &arrivals);
        self.reservations.push(now, &arrivals.steps);

        let growth = self.log_growth(&arrivals, elapsed);
        if self.is_idle() {
            (self.settled_flows, self.members) = (self.idle_flows(), Members::default());
            self.rtt.forget_limit();
        } else {
            self.settled_flows /= growth.exp();
        }
        self.settled_flows += self.settle_steps(&arrivals.steps, elapsed);
        let lowest_rate = Rate::from_bps(f64::from(1 << RateCode::MIN_OCTAVE));
        let max_flows = self.settings.target() / lowest_rate;
        self.settled_flows = self.settled_flows.clamp(min_flows(&self.settings), max_flows);
        if self.settings.guards.is_some() {
            self.renew_offer(&arrivals, elapsed);
        }
    }

    /// Whether an idle link is suddenly busy with flows that it has made no room for, as after a restart.
    /// They must not be told the wound-up rate that an idle link keeps for its first request.
    fn meets_running_flows(&self, arrivals: &Arrivals, elapsed: Duration) -> bool {
        self.is_idle()
            && self.settings.guards.is_some()
            && self.reservations.flows() + arrivals.steps.requested + arrivals.steps.joined == 0.0
            && Rate::of(arrivals.rcp_bytes, elapsed) > self.target() / 4.0
    }

    /// The change of `n` that (6) acts on from now.
    fn settle_steps(&mut self, steps: &Steps, elapsed: Duration) -> f64 {
        let (now, rtt) = (self.last_tick, self.rtt.get());
        if self.settings.guards.is_none() {
            // To the paper every request is a long flow, and no flow leaves.
            return self.reservations.take_due(now, rtt, self.last_data) + steps.joined
                - steps.claimed;
        }
        self.reservations.claim(steps.claimed, elapsed);
        self.reservations.take_due(now, self.reservations.patience(rtt) + elapsed, self.last_data);
        // Only a release needs it.
        let span = if steps.released > 0.0 { 2 * rtt } else { Duration::ZERO };
        let offers = self.history.between(now.saturating_sub(span), now);
        let lowest_rate = offers.map(|(offer, _)| offer.rate).fold(self.rate().bps(), f64::min);
        let freed = self.members.update(steps, self.settled_flows, lowest_rate);
        let underloaded = self.load() < self.target() * UNDERLOADED;
        self.members.judge(self.settled_flows, underloaded, elapsed, rtt);
        steps.joined - freed
    }

    /// Decides how much of the configured target is on offer until the next tick.
    fn renew_offer(&mut self, arrivals: &Arrivals, elapsed: Duration) {
        let (now, rtt) = (self.last_tick, self.rtt.get());
        self.capacity.probe(now, elapsed, rtt);
        self.contest.judge(self.most_yielded(), self.real_capacity(), now, rtt);
        self.drain.arrive(arrivals.bytes, self.real_capacity(), elapsed, rtt);

        let load = self.target() * self.available_share().max(1.0 / 16.0);
        let delay = rtt + self.tick_interval();
        let offers = self.history.events(now.saturating_sub(delay), now);
        let under_way = offers.map(|(offer, span)| offer.drain * load.bytes_in(span)).sum();
        self.draining = if self.is_contested() || self.is_idle() {
            self.drain.pause();
            0.0
        } else {
            self.drain.share(load, under_way, delay + self.tick_interval(), self.bursts.bytes())
        };
        let offer = Offer {
            since: now,
            rate: self.rate().bps(),
            capacity: self.capacity.share(),
            drain: self.draining,
            reserved: self.reservations.flows() / self.flows(),
            released: arrivals.steps.released_bps,
            joined: arrivals.steps.joined,
        };
        self.history.push(offer, 4 * rtt + elapsed);
    }

    /// The most load that RCP gives up to other traffic.
    fn most_yielded(&self) -> Rate {
        let protected = self.settings.guards.map_or(0.0, |guards| guards.protected_share);
        if protected > 0.0 {
            self.target() * (1.0 - protected)
        } else {
            Rate::from_bps(f64::INFINITY)
        }
    }

    /// The share of the target that other traffic leaves to RCP.
    fn available_share(&self) -> f64 {
        (1.0 - self.contest.other().min(self.most_yielded()) / self.target()).max(0.0)
    }

    fn observe(&mut self, elapsed: Duration, arrivals: &Arrivals) {
        self.silence = match arrivals.rcp_bytes {
            // Silence during a late tick may only mean that the whole machine stood still.
            0 => self.silence.saturating_add(elapsed.min(2 * self.tick_interval())),
            _ => Duration::ZERO,
        };
        if arrivals.timed_bytes > 0 {
            self.last_data = self.last_tick;
        }
        self.rtt.update(elapsed, arrivals);
        self.bursts.observe(arrivals, self.settings.capacity, self.rtt.get());
        let window = self.rtt.get().max(4 * self.tick_interval()).max(IDLE_AFTER / 4);
        smooth(&mut self.load_bps, Rate::of(arrivals.bytes, elapsed).bps(), elapsed, window);
        smooth(
            &mut self.rcp_load_bps,
            Rate::of(arrivals.rcp_bytes, elapsed).bps(),
            elapsed,
            window,
        );
        self.contest.observe(arrivals.loads(elapsed), elapsed, window);
    }

    /// The tick's load as (6) is to see it: what it would have been with the whole target on offer.
    fn counted_load(&self, arrivals: &Arrivals, elapsed: Duration) -> Rate {
        let (rcp, other) = arrivals.loads(elapsed);
        let told = self.last_tick.saturating_sub(self.rtt.get());
        rcp / self.history.mean_share(told.saturating_sub(elapsed), told)
            + self.contest.counted(other, self.most_yielded()) / self.capacity.share()
    }

    /// The share of the target whose lying unused is no reason to raise R.
    fn excused_share(&self, arrivals: &Arrivals, elapsed: Duration) -> f64 {
        if self.drain.is_active() {
            return 1.0;
        }
        let (now, rtt) = (self.last_tick, self.rtt.get());
        let offers = self.history.events(now.saturating_sub(CROWD.2 * rtt), now);
        if offers.map(|(offer, _)| offer.joined).sum::<f64>() >= CROWD.0.max(CROWD.1 * self.flows())
        {
            return 1.0;
        }
        // Flows have given this back, and the others cannot have taken it yet.
        let from = now.saturating_sub(rtt + elapsed);
        let offers = self.history.events(from, now).filter(|(offer, _)| offer.since >= from);
        let released =
            offers.map(|(offer, _)| offer.released).sum::<f64>() + arrivals.steps.released_bps;
        // (6) wins back a little room that was reserved in vain. For much, it would overshoot.
        let offers = self.history.events(from, now.saturating_sub(rtt));
        let reserved = offers.map(|(offer, _)| offer.reserved).fold(0.0, f64::max);
        released / self.target().bps() + (reserved - WON_BACK).max(0.0)
    }

    /// Equation (6) or (1): the change of `ln R` over a tick.
    fn log_growth(&mut self, arrivals: &Arrivals, elapsed: Duration) -> f64 {
        let (rtt, load) = (self.rtt.get(), self.counted_load(arrivals, elapsed));
        let stalled = self.stalled_time(arrivals.bytes, elapsed).div_duration_f64(elapsed);
        let excused = stalled + self.excused_share(arrivals, elapsed);
        let mismatch =
            self.mismatch.update(&self.settings, load, excused, elapsed, rtt, self.bursts.bytes());
        // A tick's load is half a tick old, which makes the bounds of (6) hold for the ticked law.
        // However late a tick is, it counts as one delay at most, and so cannot overshoot.
        // Echoes wait in the queue, which can grow far faster than the senders' estimates do.
        let wait = self.real_capacity().time_for(self.drain.queue_bytes());
        let delay = (rtt.max(wait) + elapsed / 2).max(elapsed);
        // The queue of the middle of the tick is as old as the load.
        let (before, now) = self.queue_bytes;
        self.queue_bytes.0 = now;
        let queue = before.midpoint(now) / self.settings.virtual_capacity().bytes_in(delay);
        (self.settings.gain * mismatch - self.settings.beta * queue)
            * elapsed.div_duration_f64(delay)
    }

    /// How much of a tick is no evidence of spare capacity.
    ///
    /// A long gap in the traffic, or a tick that is later than usual, is more often a stall of the
    /// senders or of this machine. They come back at their old rates, and would meet a higher R.
    fn stalled_time(&mut self, bytes: u64, elapsed: Duration) -> Duration {
        let usual = self.usual_tick.max(self.tick_interval());
        self.usual_tick = (7 * self.usual_tick + elapsed.min(2 * usual)) / 8;
        self.gap = if bytes == 0 { self.gap + elapsed } else { Duration::ZERO };
        let usual_gap = usual.max(self.settings.capacity.time_for(PACKETS_PER_GAP * FULL_FRAME));
        let usual_gap =
            usual_gap.max(self.bursts.pause(Rate::from_bps(self.rcp_load_bps), self.rtt.get()));
        let late = elapsed.saturating_sub(usual + usual / 8);
        late.max(self.gap.saturating_sub(usual_gap).min(elapsed))
    }

    /// The `n` at which the first request is answered with what other traffic leaves.
    fn idle_flows(&self) -> f64 {
        1.0 / self.available_share().max(1.0 / 16.0) - 1.0
    }

    /// Whether no RCP flow uses the link.
    pub fn is_idle(&self) -> bool {
        self.silence >= IDLE_AFTER.max(4 * self.rtt.get())
    }

    /// When the next tick is due, from the last.
    pub fn tick_interval(&self) -> Duration {
        let for_rtt = if self.is_idle() { MAX_TICK } else { self.rtt.get() / TICKS_PER_RTT };
        let for_packets = self.settings.capacity.time_for(PACKETS_PER_TICK * FULL_FRAME);
        for_rtt.clamp(MIN_TICK, MAX_TICK).max(for_packets)
    }

    /// `n`.
    pub fn flows(&self) -> f64 {
        self.settled_flows + self.reservations.flows()
    }

    /// The highest rate to tell anyone.
    ///
    /// At finite α a link with room to spare must be able to raise R far above its capacity, to get
    /// out of the sum (9). No flow is faster than the load, so a multiple of the load is far enough,
    /// and a link that has been idle promises no more than it can carry.
    pub fn ceiling(&self) -> Rate {
        let out_of_the_way = NEGLIGIBLE.max(1.0 / min_flows(&self.settings));
        let load = if self.is_idle() { Rate::ZERO } else { Rate::from_bps(self.rcp_load_bps) };
        self.offered_target().max(load * out_of_the_way)
    }

    /// R.
    pub fn rate(&self) -> Rate {
        (self.offered_target() / self.flows()).min(self.ceiling())
    }

    /// The capacity: the configured one, or less where the link's queue has shown that.
    pub fn real_capacity(&self) -> Rate {
        self.settings.capacity * self.capacity.share()
    }

    /// The load at which a link of that capacity settles.
    fn target(&self) -> Rate {
        self.settings.target() * self.capacity.share()
    }

    /// The `y` of `R = y / n`: the target, less what is held back to drain a queue.
    pub fn offered_target(&self) -> Rate {
        self.target() * (1.0 - self.draining)
    }

    /// Whether other traffic has pushed RCP down to its protected share of a full link.
    pub fn is_contested(&self) -> bool {
        self.contest.is_on(self.last_tick)
    }

    /// Whether senders' losses are this link's own, so that they need not look for a narrower one.
    fn owns_losses(&self) -> bool {
        let dropped = self.drops.and_then(|(_, at)| at);
        self.is_contested()
            || dropped.is_some_and(|at| self.last_tick < at + OWNED_FOR * self.rtt.get())
    }

    /// The queue, by the arrivals and by the last reading.
    pub fn queue_bytes(&self) -> f64 {
        self.drain.queue_bytes()
    }

    /// The load, smoothed for display.
    pub fn load(&self) -> Rate {
        Rate::from_bps(self.load_bps)
    }

    /// T̄.
    pub fn mean_rtt(&self) -> Duration {
        self.rtt.get()
    }

    /// The link's settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }
}

/// The bound on wind-up: where the link's term in (9) is negligible even for a flow at its target,
/// and the lightest flow can fill it.
fn min_flows(settings: &Settings) -> f64 {
    NEGLIGIBLE.powf(-1.0 / settings.alpha.get()).min(Weight::MIN)
}
