//! Following a line whose rate varies, by the rate at which its queue drains (Goyal and others, 2020).
//!
//! While there is a queue, the line's rate is what it delivers. While there is none, it may be any higher, and
//! the estimate grows ever faster until there is one. All of the estimate is on offer, less what drains the queue.

use std::time::Duration;

use super::{
    Range,
    remote::Remote,
    route::Seen,
    service::{Sample, Served, Service},
};
use crate::{
    Rate,
    filter::smooth,
    rcp::{arrivals::QueueReading, measure::Tick},
    units::FULL_FRAME,
};

/// The queue is taken to be in this machine for this long after a reading has found one.
const LOCAL_MEMORY: Duration = Duration::from_secs(2);
/// The round trip without the queue falls at once, and rises by a factor of e in this long.
const RTT_MEMORY: Duration = Duration::from_secs(8);
/// Readings are too far apart for a shorter round trip to count.
const MIN_RTT: Duration = Duration::from_millis(8);

/// A line that had a queue for this share of a measurement has delivered about all that it can.
const BUSY_SHARE: f64 = 0.25;
/// A short wait is no proof of a slow line. In a round trip the estimate falls by a factor of at most one and
/// this many times the wait over the round trip.
const FALL_GAIN: f64 = 5.0;
/// A stall is no proof either. The estimate stays above this share of what was delivered in about this long.
const STALL_SHARE: f64 = 0.4;
const STALL_MEMORY: Duration = Duration::from_secs(1);
/// A shaper that announces less than this share of that has stalled.
const ANNOUNCED_STALL_SHARE: f64 = 0.15;

/// The growth of the estimate's logarithm in a round trip without a queue. It stays this for the first, whose
/// effect has yet to show, and then rises by the second in each, up to the third.
const FIRST_GROWTH: f64 = 0.03;
const GROWTH_STEP: f64 = 0.4;
const MAX_GROWTH: f64 = 0.9;
/// A queue undoes that rise in this share of a round trip.
const CALMING_RTTS: f64 = 0.25;
/// The estimate grows up to this multiple of what is delivered.
const MAX_LEAD: f64 = 1.6;
/// Beyond that it only ages, by a factor of e in this long.
const AGEING: Duration = Duration::from_secs(4);
/// After so many round trips flows have heard of a change, and those that have not followed it will not.
const HEARD_RTTS: f64 = 4.0;
/// A queue is long from this share of a round trip on, and from twice that where windows keep one.
const LONG_RTTS: f64 = 0.1;

/// Paced flows drain a queue in so many round trips, down to this share of the estimate.
const DRAIN_RTTS: f64 = 0.8;
const MIN_OFFERED: f64 = 0.35;
/// The share of what earlier offers should do to the queue that is counted on. Flows follow them late.
const TRUSTED_SHARE: f64 = 0.6;
/// Windows drain a queue by themselves. They are left this much of one, so that it can be seen.
const WINDOW_WAIT: Duration = Duration::from_millis(3);
const MAX_WINDOW_WAIT_SHARE: f64 = 0.25;
/// Flows hear of a rise only by their packets. So this many frames in a round trip stay on offer, unless that is
/// more than this share of what the line has delivered in about this long.
const WAKING_FRAMES: f64 = 2.0;
const WAKING_SHARE: f64 = 0.25;
const USUAL_MEMORY: Duration = Duration::from_secs(10);
/// The share of the estimate that is on offer in a dip.
const DIP_OFFERED: f64 = 0.75;

/// Shares are of the configured capacity.
#[derive(Clone, Debug)]
pub struct Tracker {
    share: f64,
    /// The load on offer, over the target that the estimate has.
    offered: f64,
    service: Service,
    /// The mean share that was delivered: lately, and usually.
    level: f64,
    usual: f64,
    backlog_bytes: f64,
    /// How long there has been no queue.
    empty_rtts: f64,
    /// How long there has been a long one, in round trips that include it.
    long_rtts: f64,
    rtt: Duration,
    last_reading: Option<QueueReading>,
    local_until: Duration,
    remote: Remote,
}

impl Tracker {
    pub fn new(share: f64, rtt: Duration) -> Self {
        Self {
            share,
            offered: 1.0,
            service: Service::default(),
            level: 0.0,
            usual: 0.0,
            backlog_bytes: 0.0,
            empty_rtts: 0.0,
            long_rtts: 0.0,
            rtt,
            last_reading: None,
            local_until: Duration::ZERO,
            remote: Remote::default(),
        }
    }

    pub fn share(&self) -> f64 {
        self.share
    }

    /// The share of the target that is held back. It is negative while the headroom is on offer too.
    pub fn held_share(&self) -> f64 {
        1.0 - self.offered
    }

    pub fn queue_bytes(&self) -> f64 {
        self.backlog_bytes
    }

    /// Whether flows leave room that they have been offered.
    pub fn has_room(&self) -> bool {
        self.empty_rtts > HEARD_RTTS
    }

    /// Whether the queue is longer than those by which the line's rate is seen.
    pub fn has_long_queue(&self) -> bool {
        self.long_rtts > 0.0
    }

    /// Whether flows have heard of such a queue, and still keep it.
    pub fn is_overloaded(&self) -> bool {
        self.long_rtts > HEARD_RTTS
    }

    /// The highest recent wait in a queue that flows have shown, unless that was a longer route.
    pub fn peak_wait(&self) -> Option<Duration> {
        self.remote.peak()
    }

    /// Takes a shaper's word for its new rate.
    pub fn announce(&mut self, share: f64) {
        (self.share, self.last_reading) = (share, None);
        self.service.forget();
    }

    /// Takes in the counters of the queue in this machine.
    pub fn read(&mut self, reading: QueueReading) {
        if reading.backlog_bytes > 0 {
            self.local_until = reading.at + LOCAL_MEMORY;
        }
        let last = self.last_reading.replace(reading);
        self.backlog_bytes = reading.backlog_bytes as f64;
        if let Some(last) = last.filter(|_| !self.is_remote(reading.at)) {
            self.service.push(Sample {
                time: reading.at.saturating_sub(last.at),
                bytes: reading.sent_bytes.saturating_sub(last.sent_bytes) as f64,
                is_busy: last.backlog_bytes.min(reading.backlog_bytes) > 0,
            });
        }
    }

    /// Moves on by a tick. `on_offer` gives the mean share of the configured target that was, in a recent time.
    pub fn update(
        &mut self,
        tick: &Tick<'_>,
        range: Range,
        on_offer: impl FnOnce(Duration) -> f64,
    ) {
        let (configured, elapsed) = (tick.settings.capacity, tick.elapsed);
        let ageing =
            if self.backlog_bytes > 0.0 { Duration::ZERO } else { elapsed.min(RTT_MEMORY) };
        self.rtt =
            self.rtt.mul_f64(ageing.div_duration_f64(RTT_MEMORY).exp()).min(tick.rtt).max(MIN_RTT);
        let is_remote = self.is_remote(tick.now);
        if let Some(line) = tick.line {
            let local_bytes = self.last_reading.map_or(0, |reading| reading.backlog_bytes);
            self.remote.compare((configured * self.share).time_for(local_bytes as f64), elapsed);
            let sample = self.remote.observe(line, configured * self.share, elapsed, self.rtt);
            if is_remote {
                sample.into_iter().for_each(|sample| self.service.push(sample));
                self.backlog_bytes = (configured * self.share).bytes_in(self.remote.wait());
            }
        } else if is_remote {
            let bytes = tick.arrivals.bytes as f64;
            self.service.push(Sample { time: elapsed, bytes, is_busy: false });
        }
        if tick.measured.is_idle() {
            self.service.forget();
            self.backlog_bytes = 0.0;
        }

        match self.service.lately(self.rtt) {
            Some(served) => self.estimate(tick, &served, is_remote),
            None => self.share = self.aged(elapsed),
        }
        // Senders would hear of a stall only as it ends, and then sleep through the line's return.
        let is_stalled = range.most < ANNOUNCED_STALL_SHARE * self.level;
        let most = if is_stalled { (STALL_SHARE * self.level).min(1.0) } else { range.most };
        self.share = if is_stalled { most } else { self.share.clamp(range.least, most) };
        let dips = tick.line.is_some()
            && is_remote
            && self.remote.dips(self.share >= 1.0, elapsed, self.rtt);
        let under_way = tick.settings.target() * on_offer(self.rtt);
        let offered = if dips { DIP_OFFERED } else { f64::MAX }.min(self.to_offer(tick, under_way));
        // The headroom stays free only at the configured capacity, above which no queue has to be found.
        let whole = configured / tick.settings.target();
        let waking = Rate::of((WAKING_FRAMES * FULL_FRAME) as u64, self.rtt) / configured;
        let least = waking.min(WAKING_SHARE * self.usual) / self.share;
        self.offered = (offered * whole).min((most * whole).min(1.0) / self.share).max(least);
    }

    /// Whether the queue that matters, if there is one, is in another machine.
    fn is_remote(&self, now: Duration) -> bool {
        now >= self.local_until || self.remote.outweighs_local()
    }

    fn aged(&self, elapsed: Duration) -> f64 {
        self.share * elapsed.div_duration_f64(AGEING).min(1.0).exp()
    }

    fn estimate(&mut self, tick: &Tick<'_>, served: &Served, is_remote: bool) {
        let (configured, rtts) =
            (tick.settings.capacity, tick.elapsed.div_duration_f64(self.rtt).min(1.0));
        let delivered = served.rate / configured;
        let wait = (configured * self.share).time_for(self.backlog_bytes);
        let is_long =
            served.is_busy && wait > self.rtt.mul_f64(LONG_RTTS * (1.0 + tick.windowed_share));
        self.long_rtts = if is_long {
            self.long_rtts + tick.elapsed.div_duration_f64(self.rtt + wait)
        } else {
            0.0
        };
        let least = if served.is_busy {
            self.empty_rtts *= (-rtts / CALMING_RTTS).exp();
            let unexpected = wait.saturating_sub(WINDOW_WAIT.mul_f64(tick.windowed_share));
            let fall = 1.0 + FALL_GAIN * unexpected.div_duration_f64(self.rtt);
            if served.busy_share < BUSY_SHARE { self.share } else { self.share / fall.powf(rtts) }
        } else {
            self.empty_rtts += rtts;
            let growth =
                (FIRST_GROWTH + GROWTH_STEP * (self.empty_rtts - 1.0).max(0.0)).min(MAX_GROWTH);
            (self.share * (growth * rtts).exp())
                .min(MAX_LEAD * delivered)
                .max(self.aged(tick.elapsed))
        };
        smooth(&mut self.usual, delivered, tick.elapsed, USUAL_MEMORY);
        smooth(&mut self.level, delivered, tick.elapsed, STALL_MEMORY);
        self.share = delivered.max(least).max((STALL_SHARE * self.level).min(self.share));
        if is_remote {
            let seen =
                Seen { at: tick.now, wait: self.remote.wait(), estimate: self.share, delivered };
            self.share =
                self.remote.route.observe(seen, served.is_busy, self.rtt).unwrap_or(self.share);
        }
    }

    /// The share of the estimate to offer, after that load was `under_way` in the last round trip.
    fn to_offer(&self, tick: &Tick<'_>, under_way: Rate) -> f64 {
        let pipe = (tick.settings.capacity * self.share).bytes_in(self.rtt);
        let coming = TRUSTED_SHARE * (under_way.bytes_in(self.rtt) - pipe);
        let paced = 1.0 - (self.backlog_bytes + coming).max(0.0) / (DRAIN_RTTS * pipe);
        let windows = 1.0 + WINDOW_WAIT.div_duration_f64(self.rtt).min(MAX_WINDOW_WAIT_SHARE);
        let windowed = tick.windowed_share;
        (windowed * windows + (1.0 - windowed) * paced).max(MIN_OFFERED)
    }
}
