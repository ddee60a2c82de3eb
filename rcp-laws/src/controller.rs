//! The router's law: equation (6), or (1), in ticks.

use std::time::Duration;

use rcp_common::RateCode;

use crate::{
    Rate, Settings, Weight,
    mean_rtt::MeanRtt,
    mismatch::{Mismatch, smooth},
    steps::PendingSteps,
};

/// Bytes in the packet that the law's time constants are counted in.
pub(crate) const FULL_FRAME: f64 = 1514.0;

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

/// What a link saw between two ticks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Arrivals {
    /// Wire bytes of all packets.
    pub bytes: u64,
    /// Those of RCP packets.
    pub rcp_bytes: u64,
    /// Those of RCP packets that hold a round-trip time.
    pub timed_bytes: u64,
    /// The sum of those bytes times their round-trip microseconds.
    pub rtt_byte_micros: u64,
    /// The sum of the weights of requests.
    pub requested: f64,
}

/// One link's rate `R = y / n`, for its target load `y` and the `n` flows that it has room for.
#[derive(Clone, Debug)]
pub struct Controller {
    settings: Settings,
    /// The part of `n` that (6) acts on.
    settled_flows: f64,
    pending: PendingSteps,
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
            pending: PendingSteps::default(),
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

    /// Moves the law on to `now`, given what arrived since the last tick.
    pub fn tick(&mut self, now: Duration, arrivals: Arrivals) {
        let elapsed = now.saturating_sub(self.last_tick).max(Duration::from_nanos(1));
        self.last_tick = now;
        self.observe(elapsed, &arrivals);
        self.pending.push(now, arrivals.requested);

        let growth = self.log_growth(arrivals.bytes, elapsed);
        self.settled_flows =
            if self.is_idle() { self.idle_flows() } else { self.settled_flows / growth.exp() };
        self.settled_flows += self.pending.take_due(now, self.rtt.get(), self.last_data);
        let lowest_rate = Rate::from_bps(f64::from(1 << RateCode::MIN_OCTAVE));
        let max_flows = self.settings.target() / lowest_rate;
        self.settled_flows = self.settled_flows.clamp(min_flows(&self.settings), max_flows);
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
        self.rtt.update(elapsed, arrivals.timed_bytes, arrivals.rtt_byte_micros);
        let window = self.rtt.get().max(4 * self.tick_interval()).max(IDLE_AFTER / 4);
        smooth(&mut self.load_bps, Rate::of(arrivals.bytes, elapsed).bps(), elapsed, window);
        smooth(
            &mut self.rcp_load_bps,
            Rate::of(arrivals.rcp_bytes, elapsed).bps(),
            elapsed,
            window,
        );
    }

    /// Equation (6) or (1): the change of `ln R` over a tick in which `bytes` arrived.
    fn log_growth(&mut self, bytes: u64, elapsed: Duration) -> f64 {
        let rtt = self.rtt.get();
        let mismatch = self.mismatch.update(&self.settings, Rate::of(bytes, elapsed), elapsed, rtt);
        let stalled = self.stalled_time(bytes, elapsed).div_duration_f64(elapsed);
        let mismatch = if mismatch > 0.0 { (mismatch - stalled).max(0.0) } else { mismatch };
        // A tick's load is half a tick old, which makes the bounds of (6) hold for the ticked law.
        // However late a tick is, it counts as one delay at most, and so cannot overshoot.
        let delay = (rtt + elapsed / 2).max(elapsed);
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
        let late = elapsed.saturating_sub(usual + usual / 8);
        late.max(self.gap.saturating_sub(usual_gap).min(elapsed))
    }

    /// The `n` at which the first request is answered with what other traffic leaves.
    fn idle_flows(&self) -> f64 {
        let spare = 1.0 - self.load() / self.settings.target();
        1.0 / spare.max(1.0 / 16.0) - 1.0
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
        self.settled_flows + self.pending.total()
    }

    /// The highest rate to tell anyone.
    ///
    /// At finite α a link with room to spare must be able to raise R far above its capacity, to get
    /// out of the sum (9). No flow is faster than the load, so a multiple of the load is far enough,
    /// and a link that has been idle promises no more than it can carry.
    pub fn ceiling(&self) -> Rate {
        let out_of_the_way = NEGLIGIBLE.max(1.0 / min_flows(&self.settings));
        let load = if self.is_idle() { Rate::ZERO } else { Rate::from_bps(self.rcp_load_bps) };
        self.settings.target().max(load * out_of_the_way)
    }

    /// R.
    pub fn rate(&self) -> Rate {
        (self.settings.target() / self.flows()).min(self.ceiling())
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
