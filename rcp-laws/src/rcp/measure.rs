//! What every law measures of a link: its load, its round-trip time, its queue and whether it is idle.
//! How often to tick and to read the queue follows from those.

use std::time::Duration;

use super::{
    arrivals::{Arrivals, LineSample},
    mean_rtt::MeanRtt,
    steadiness::Steadiness,
};
use crate::{
    Rate, Settings,
    filter::smooth,
    ruling::Ruling,
    scales::{FEW_BYTES, HEARD_RTTS, INTERVAL, PAUSE},
    units::FULL_FRAME,
};

/// A tick delays the loop by half of its length, which is then a sixteenth of the round trip.
pub const TICKS_PER_RTT: u32 = 8;
/// A thread cannot keep to shorter ticks at a small cost.
pub const MIN_TICK: Duration = Duration::from_micros(500);
/// The longest tick is that of an idle link, and so the longest that its first flow goes unnoticed.
const MAX_TICK: Duration = Duration::from_millis(20);
/// A steady link ticks 150 times a second. It notices a change up to that late, and requests need no tick.
const STEADY_TICK: Duration = Duration::from_micros(6667);
/// A tick that is longer than this anyway stays as it is: there would be little to save.
const MAX_STRETCHED_TICK: Duration = Duration::from_millis(4);
/// A tick is long enough for so many packets on a link that shapes, which has its queues for what a tick misses. A tick
/// costs as much as three packets do. The second number is for a link that has a shaper too.
const SHAPED_PACKETS_PER_TICK: [f64; 2] = [8.0, 20.0];

/// A late tick counts as this many at most: the whole machine may have stood still.
pub const LATE_TICKS: u32 = 2;

/// Bursts alone make a shorter queue than this, so it says nothing about the link.
pub const BUSY_QUEUE_BYTES: f64 = 8.0 * FULL_FRAME;

/// How often the queue is read. Each reading costs a system call.
pub struct ReadingPace {
    pub per_rtt: u32,
    pub shortest: Duration,
    longest: Duration,
}

/// While the queue is short, readings only have to notice that it has grown.
const SHORT_QUEUE_PACE: ReadingPace =
    ReadingPace { per_rtt: 2, shortest: Duration::from_millis(10), longest: INTERVAL };
/// On a steady link, only a fall of the line's rate can make it grow.
const STEADY_PACE: ReadingPace = ReadingPace { shortest: MAX_TICK, ..SHORT_QUEUE_PACE };
/// While the queue is long, readings measure the capacity, which takes three of them in a row.
pub const BUSY_QUEUE_PACE: ReadingPace = ReadingPace {
    per_rtt: 4,
    shortest: Duration::from_millis(2),
    longest: Duration::from_millis(5),
};

/// What a link's traffic has shown so far.
#[derive(Clone, Debug)]
pub struct Measurements {
    rtt: MeanRtt,
    load_bps: f64,
    rcp_load_bps: f64,
    queue_bytes: f64,
    queue_bytes_at_last_tick: f64,
    last_tick: Duration,
    /// How long on-time ticks have seen no RCP packet.
    silence: Duration,
    steadiness: Steadiness,
    /// Whether rcp's own shaper bounds what it sends.
    pub has_shaper: bool,
}

/// One tick, measured.
pub struct Tick<'a> {
    pub settings: &'a Settings,
    pub rules: &'a Ruling,
    /// The measurements, with this tick in them.
    pub measured: &'a Measurements,
    pub arrivals: &'a Arrivals,
    pub now: Duration,
    /// The time since the last tick. It is never zero, so it can divide.
    pub elapsed: Duration,
    /// Whether the clock has moved since the last tick. If it has not, the tick shows no load.
    pub took_time: bool,
    /// By how much it was meant to be longer than usual, because the link was steady.
    pub stretch: Duration,
    /// T̄.
    pub rtt: Duration,
    /// The queue in the middle of the tick, which is as old as the tick's load.
    pub queue_bytes: f64,
    /// Whether the link was idle before this tick.
    pub was_idle: bool,
    /// What steered windows would have added to the arrivals, had they let just the rate through.
    pub withheld_bytes: f64,
    /// What the flows have shown of the line, if the link adapts.
    pub line: Option<LineSample>,
    /// What they have waited on their way in, if it does not.
    pub flows_wait: Option<Duration>,
    /// The share of the load that windows hold.
    pub windowed_share: f64,
}

impl Tick<'_> {
    /// A `load` of this tick, as steered flows would have made it by following the rate.
    pub fn as_steered(&self, load: Rate) -> Rate {
        Rate::from_bps(
            (load.bps() + 8.0 * self.withheld_bytes / self.elapsed.as_secs_f64()).max(0.0),
        )
    }

    /// When the next tick is due, from this one.
    pub fn interval(&self) -> Duration {
        self.measured.tick_interval(self.settings)
    }
}

impl Measurements {
    /// An idle link.
    pub fn new(now: Duration) -> Self {
        Self {
            // Too long a guess only slows the loop, and too short a one upsets it.
            rtt: MeanRtt::new(INTERVAL),
            load_bps: 0.0,
            rcp_load_bps: 0.0,
            queue_bytes: 0.0,
            queue_bytes_at_last_tick: 0.0,
            last_tick: now,
            silence: Duration::MAX,
            steadiness: Steadiness::default(),
            has_shaper: false,
        }
    }

    /// Takes it that RCP flows with this mean round trip have long sent `load`.
    pub fn warm_up(&mut self, load: Rate, rtt: Duration) {
        (self.load_bps, self.rcp_load_bps) = (load.bps(), load.bps());
        (self.rtt, self.silence) = (MeanRtt::new(rtt), Duration::ZERO);
    }

    pub fn observe_queue(&mut self, bytes: f64) {
        self.queue_bytes = bytes;
    }

    /// Takes a silence for a stall of the line while packets wait for that: their flows have not left.
    pub fn count_queue_as_traffic(&mut self) {
        if self.queue_bytes > 0.0 && !self.is_idle() {
            self.silence = Duration::ZERO;
        }
    }

    /// Takes in what arrived from the last tick until `now`.
    pub fn tick<'a>(
        &'a mut self,
        (settings, rules): (&'a Settings, &'a Ruling),
        now: Duration,
        arrivals: &'a Arrivals,
    ) -> Tick<'a> {
        let elapsed = now.saturating_sub(self.last_tick).max(Duration::from_nanos(1));
        let (took_time, was_idle) = (now > self.last_tick, self.is_idle());
        let planned = self.longest_tick(settings);
        let stretch = planned - self.tick_interval(settings);
        // A silence ends in a burst.
        let is_unsettled = self.silence >= STEADY_TICK
            || self.queue_bytes >= BUSY_QUEUE_BYTES
            || self.load_bps > settings.target().bps().midpoint(settings.capacity.bps());
        self.steadiness.observe(arrivals, elapsed, self.load(), is_unsettled);
        self.last_tick = now;
        self.silence = if arrivals.rcp_bytes == 0 {
            self.silence.saturating_add(elapsed.min(LATE_TICKS * planned))
        } else {
            Duration::ZERO
        };
        self.rtt.update(elapsed, arrivals);

        let window = self.load_window();
        smooth(&mut self.load_bps, Rate::of(arrivals.bytes, elapsed).bps(), elapsed, window);
        smooth(
            &mut self.rcp_load_bps,
            Rate::of(arrivals.rcp_bytes, elapsed).bps(),
            elapsed,
            window,
        );

        let queue_bytes = self.queue_bytes_at_last_tick.midpoint(self.queue_bytes);
        self.queue_bytes_at_last_tick = self.queue_bytes;
        let rtt = self.rtt.get();
        Tick {
            settings,
            rules,
            measured: self,
            arrivals,
            now,
            elapsed,
            took_time,
            stretch,
            rtt,
            queue_bytes,
            was_idle,
            withheld_bytes: 0.0,
            line: None,
            flows_wait: None,
            windowed_share: 0.0,
        }
    }

    /// The time over which loads are averaged. They have faded when the link turns idle.
    pub fn load_window(&self) -> Duration {
        self.rtt.get().max(PAUSE / HEARD_RTTS)
    }

    /// When the next tick is due, from the last.
    pub fn tick_interval(&self, settings: &Settings) -> Duration {
        let for_rtt = if self.is_idle() { MAX_TICK } else { self.rtt.get() / TICKS_PER_RTT };
        // On a slow link, the load of a shorter tick would be noise.
        let bytes = if settings.extra.shapes() {
            SHAPED_PACKETS_PER_TICK[usize::from(self.has_shaper)] * FULL_FRAME
        } else {
            FEW_BYTES
        };
        let for_packets = settings.capacity.time_for(bytes);
        for_rtt.clamp(MIN_TICK, MAX_TICK).max(for_packets)
    }

    /// How long the next tick may take to come. On a steady link that is more than the usual interval.
    pub fn longest_tick(&self, settings: &Settings) -> Duration {
        let usual = self.tick_interval(settings);
        if self.is_steady() && usual <= MAX_STRETCHED_TICK { STEADY_TICK } else { usual }
    }

    /// Has the link count as changing, whatever its traffic shows.
    pub fn keep_alert(&mut self) {
        self.steadiness.end();
    }

    fn is_steady(&self) -> bool {
        self.steadiness.is_steady(self.rtt.get())
    }

    /// How soon to read the queue again, for a law that does not need it at every tick.
    pub fn queue_interval(&self, line_varies: bool) -> Duration {
        let is_busy = line_varies || self.queue_bytes >= BUSY_QUEUE_BYTES;
        let pace = match (is_busy, self.is_steady()) {
            (true, _) => BUSY_QUEUE_PACE,
            (false, true) => STEADY_PACE,
            (false, false) => SHORT_QUEUE_PACE,
        };
        (self.rtt.get() / pace.per_rtt).clamp(pace.shortest, pace.longest)
    }

    /// Whether no RCP flow uses the link.
    pub fn is_idle(&self) -> bool {
        self.silence >= PAUSE.max(HEARD_RTTS * self.rtt.get())
    }

    /// The mean load of all packets.
    pub fn load(&self) -> Rate {
        Rate::from_bps(self.load_bps)
    }

    /// The mean load of RCP packets.
    pub fn rcp_load(&self) -> Rate {
        Rate::from_bps(self.rcp_load_bps)
    }

    pub fn mean_rtt(&self) -> &MeanRtt {
        &self.rtt
    }

    pub fn last_tick(&self) -> Duration {
        self.last_tick
    }
}
