//! The link's one estimate of its capacity: the rate at which its queue drains (Goyal and others, 2020).
//!
//! While there is a queue, the line's rate is what it delivers. While there is none, it may be any higher, and only
//! more load can show that. A steady line is probed ever more rarely, and left with no queue. One that varies, or may
//! under `adapt`, is *tracked*: probed all the time and ever faster, at the cost of short queues.

mod remote;
mod route;
mod service;

use std::time::Duration;

use rcp_common::rules::Rule;

use self::{
    remote::Remote,
    route::Seen,
    service::{Sample, Served, Service},
};
use super::queue::{Queue, Sign};
use crate::{
    Rate, Settings,
    filter::smooth,
    rcp::{
        arrivals::QueueReading,
        measure::{BUSY_QUEUE_PACE, Tick},
    },
    scales::{BURST_BYTES, FEW_BYTES, HEARD_RTTS, JITTER, PAUSE, RECENT, RIPPLE, SETTLED_RTTS},
};

/// Without `min_rate`, the estimate stays above this share of the configured capacity.
const MIN_SHARE: f64 = 1.0 / 256.0;
/// A measurement within this share of the estimate changes nothing: the headroom covers it. A probe raises the
/// estimate by as much in a round trip, so that it queues little if the capacity is unchanged.
const TOLERANCE: f64 = 0.03;
/// The capacity has changed once it is off by this factor, which is beyond any probe's.
const CHANGE_FACTOR: f64 = 1.3;
/// A line varies from a rise, or from a fall that follows a change within this time and so many round trips, until it
/// has had no change for as long. An estimate that nothing bears out grows by a factor of e in that time.
const VARYING_TIME: Duration = Duration::from_secs(4);
const VARYING_RTTS: u32 = 128;

/// A tracked line's rate is taken over this share of a round trip, and a few frames.
const SPAN_RTTS: f64 = 0.5;
/// A short wait is no proof of a slow line. In a round trip a tracked estimate falls by a factor of at most one and
/// this many times the wait over the round trip.
const FALL_GAIN: f64 = 5.0;
/// A stall is no proof either. The estimate stays above this share of what was recently delivered.
const STALL_SHARE: f64 = 0.4;
/// From its second round trip on, the growth of a tracking probe rises by this in each.
const GROWTH_STEP: f64 = 0.4;
/// It goes up to this multiple of what is delivered, and less where its queue shows only a round trip later.
const MAX_LEAD: f64 = 2.0;
const MAX_REMOTE_LEAD: f64 = 1.4;

/// Shares are of the configured capacity.
#[derive(Clone, Debug)]
pub struct Line {
    share: f64,
    /// The rate of the shaper that its queue waits for, and the highest share that is on offer under that.
    shaper: Option<Rate>,
    most: f64,
    /// The share at the last change or steady measurement, and when the last change was.
    level: f64,
    changed_at: Option<Duration>,
    is_tracking: bool,
    service: Service,
    /// The mean share that was recently delivered.
    delivered: f64,
    /// How long there has been no queue.
    empty_rtts: f64,
    /// The round trip without the queue.
    rtt: Duration,
    remote: Remote,
}

impl Line {
    /// One that is known to carry this share.
    pub fn at(share: f64) -> Self {
        Self {
            share,
            shaper: None,
            most: 1.0,
            level: share,
            changed_at: None,
            is_tracking: false,
            service: Service::default(),
            delivered: 0.0,
            empty_rtts: 0.0,
            rtt: Duration::ZERO,
            remote: Remote::default(),
        }
    }

    pub fn share(&self) -> f64 {
        self.share
    }

    pub fn is_tracking(&self) -> bool {
        self.is_tracking
    }

    /// The round trip of a tracked line's flows, without its queue.
    pub fn rtt(&self) -> Duration {
        self.rtt
    }

    /// Whether flows leave room that they have been offered.
    pub fn has_room(&self) -> bool {
        self.empty_rtts > HEARD_RTTS.into()
    }

    /// The highest recent wait in a queue that flows have shown, unless that was a longer route.
    pub fn peak_wait(&self) -> Option<Duration> {
        self.remote.peak()
    }

    /// The load to offer over the estimate's target, where a drain leaves this share and `windowed` of it is in windows.
    pub fn offer(&self, settings: &Settings, windowed: f64, left: f64) -> f64 {
        if !self.is_tracking {
            return left;
        }
        // Windows are left just enough of a queue to be seen.
        let seen = windowed * JITTER.div_duration_f64(self.rtt);
        // The headroom stays free only at the configured capacity, above which no queue has to be found.
        let whole = settings.capacity / settings.target();
        ((left + seen) * whole).min((self.most * whole).min(1.0) / self.share)
    }

    /// The least share and the highest.
    fn range(&self, settings: &Settings) -> [f64; 2] {
        let given = settings.extra.min_rate.map(|rate| (rate / settings.capacity).min(1.0));
        let least = given.unwrap_or(MIN_SHARE);
        [least, self.shaper.map_or(1.0, |rate| (rate / settings.capacity).clamp(least, 1.0))]
    }

    /// Takes a shaper's word for its rate.
    pub fn observe_shaper(&mut self, settings: &Settings, rate: Option<Rate>) {
        let [_, before] = self.range(settings);
        self.shaper = rate.filter(|_| settings.extra.follow_shaper());
        let [_, most] = self.range(settings);
        if most != before {
            (self.share, self.service) = (most, Service::default());
        }
    }

    /// Takes in a reading of a `queue` that was due `interval` after the last, while RCP's packets had this size.
    pub fn read(
        &mut self,
        reading: QueueReading,
        queue: &Queue,
        interval: Duration,
        packet_bytes: f64,
    ) {
        if self.is_tracking {
            self.service.read_any(reading, !queue.is_remote(reading.at));
        } else {
            self.service.read_sure(reading, interval, packet_bytes);
        }
    }

    /// Takes in what the flows have shown in a tick. Returns what a tracked line knows of its `queue`.
    pub fn sign(&mut self, tick: &Tick<'_>, queue: &mut Queue) -> Option<Sign> {
        if !self.is_tracking {
            return None;
        }
        let ageing = if queue.bytes() > 0.0 { 1.0 } else { aged(tick.elapsed) };
        // Readings are too far apart for a shorter round trip to count.
        let least = BUSY_QUEUE_PACE.per_rtt * BUSY_QUEUE_PACE.shortest;
        self.rtt = self.rtt.mul_f64(ageing).min(tick.rtt).max(least);
        let (capacity, is_remote) =
            (tick.settings.capacity * self.share, queue.is_remote(tick.now));
        let sample = match tick.line {
            Some(line) => {
                let sample = self.remote.observe(line, capacity, tick.elapsed, self.rtt);
                queue.locate(tick, self.remote.wait(), capacity);
                sample
            }
            None => Some(Sample {
                time: tick.elapsed,
                bytes: tick.arrivals.bytes as f64,
                is_busy: false,
            }),
        };
        sample.filter(|_| is_remote).into_iter().for_each(|sample| self.service.push(sample));
        Some(if is_remote && tick.line.is_some() {
            Sign::Waited(self.remote.wait())
        } else {
            Sign::Read
        })
    }

    /// Moves on by a tick.
    pub fn update(&mut self, tick: &Tick<'_>, queue: &Queue) {
        let [least, most] = self.range(tick.settings);
        if tick.measured.is_idle() {
            self.service.forget();
        }
        let share =
            if self.is_tracking { self.tracked(tick, queue) } else { self.steady(tick, most) };
        // Senders would hear of a stall only as it ends, and then sleep through the line's return.
        let is_stalled = self.is_tracking && most < RIPPLE * self.delivered;
        (self.share, self.most) = if tick.rules.acts(Rule::LineStalls, is_stalled) {
            ((STALL_SHARE * self.delivered).min(1.0), (STALL_SHARE * self.delivered).min(1.0))
        } else {
            (tick.rules.apply(Rule::MeasuredCapacity, most, share.clamp(least, most)), most)
        };

        let memory = VARYING_TIME.max(VARYING_RTTS * tick.rtt.min(RECENT));
        let was_changing = self.changed_at.is_some_and(|at| tick.now < at + memory);
        let has_risen = self.share > self.level * CHANGE_FACTOR;
        let has_changed = has_risen || self.share < self.level / CHANGE_FACTOR;
        if has_changed {
            self.changed_at = Some(tick.now);
        }
        if has_changed || !self.is_tracking && self.empty_rtts == 0.0 {
            self.level = self.share;
        }
        let varies = has_risen || was_changing && (has_changed || self.is_tracking);
        let is_tracking = tick.settings.extra.adapt() || tick.rules.acts(Rule::Tracking, varies);
        if is_tracking != self.is_tracking {
            let Self { share, shaper, most, level, changed_at, .. } = *self;
            let rtt = tick.rtt;
            *self = Self { shaper, most, level, changed_at, is_tracking, rtt, ..Self::at(share) };
        }
    }

    /// The share of a steady line after a tick.
    fn steady(&mut self, tick: &Tick<'_>, most: f64) -> f64 {
        let configured = tick.settings.capacity;
        let span = (configured * self.share).time_for(BURST_BYTES);
        // One low sample may be a stall.
        if let [Some(last), Some(earlier)] = self.service.last_two(span) {
            let high = last.rate.max(earlier.rate) * (1.0 - TOLERANCE);
            let sample = ((last.rate + earlier.rate) / 2.0).max(high) / configured;
            self.empty_rtts = 0.0;
            return match sample {
                _ if sample > most * (1.0 - TOLERANCE) => most,
                _ if (sample / self.share - 1.0).abs() > TOLERANCE => sample,
                _ => self.share,
            };
        }
        // Each probe costs a short queue. The longer the line has kept its rate, the longer it is trusted to.
        let age = tick.now.saturating_sub(self.changed_at.unwrap_or_default() + VARYING_TIME);
        self.empty_rtts += tick.elapsed.div_duration_f64(tick.rtt);
        let kept_rtts = age.div_duration_f64(tick.rtt) - self.empty_rtts;
        let trusted = kept_rtts.clamp((2 * SETTLED_RTTS).into(), (2 * VARYING_RTTS).into());
        // A probe grows no faster than its queue can be measured.
        let loops = tick.elapsed.div_duration_f64(tick.rtt + 2 * span);
        self.share * if self.empty_rtts > trusted { 1.0 + TOLERANCE * loops } else { 1.0 }
    }

    /// The share of a tracked line after a tick.
    fn tracked(&mut self, tick: &Tick<'_>, queue: &Queue) -> f64 {
        let (configured, aged) = (tick.settings.capacity, self.share * aged(tick.elapsed));
        let capacity = configured * self.share;
        let span = self.rtt.mul_f64(SPAN_RTTS).max(capacity.time_for(FEW_BYTES).min(PAUSE));
        let [Some(Served { rate, is_busy }), _] = self.service.last_two(span) else { return aged };
        let (delivered, rtts) =
            (rate / configured, tick.elapsed.div_duration_f64(self.rtt).min(1.0));
        self.empty_rtts = if is_busy { 0.0 } else { self.empty_rtts + rtts };
        let least = if is_busy {
            let left = JITTER.mul_f64(tick.windowed_share);
            let unexpected = capacity.time_for(queue.bytes()).saturating_sub(left);
            self.share / (1.0 + FALL_GAIN * unexpected.div_duration_f64(self.rtt)).powf(rtts)
        } else {
            let is_late = tick.line.is_some() && queue.is_remote(tick.now);
            let lead = if is_late { MAX_REMOTE_LEAD } else { MAX_LEAD };
            let growth = (TOLERANCE + GROWTH_STEP * (self.empty_rtts - 1.0).max(0.0)).min(1.0);
            (self.share * (growth * rtts).exp()).min(lead * delivered).max(aged)
        };
        smooth(&mut self.delivered, delivered, tick.elapsed, RECENT);
        let share = delivered.max(least);
        let stalled = (STALL_SHARE * self.delivered).min(self.share);
        let share = tick.rules.apply(Rule::LineStalls, share, share.max(stalled));
        if !queue.is_remote(tick.now) || tick.rules.off.has(Rule::LongerRoute) {
            return share;
        }
        let seen = Seen { at: tick.now, wait: self.remote.wait(), estimate: share, delivered };
        let on_trial = self.remote.route.observe(seen, is_busy, self.rtt);
        tick.rules.apply(Rule::LongerRoute, share, on_trial.unwrap_or(share))
    }
}

/// The factor by which an estimate that nothing bears out grows in this time.
fn aged(elapsed: Duration) -> f64 {
    elapsed.div_duration_f64(VARYING_TIME).min(1.0).exp()
}
