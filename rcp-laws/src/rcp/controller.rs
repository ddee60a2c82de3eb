//! One link's controller. A tick is: measure, guards, equation, guards.

use std::time::Duration;

use rcp_common::rules::{Rule, Rules};

use super::{
    arrivals::{Arrivals, QueueReading, Running, Steered},
    bounds, equations,
    guards::{Effect, GuardLayer},
    measure::Measurements,
    terms::Terms,
    ticked::{Inputs, TickedLaw},
};
use crate::{Rate, Settings, ruling::Ruling};

/// One link's fair rate `R = y*/n`, for its target load `y*` and the `n` flows that it has room for.
///
/// It runs equation (6) of Kelly, Raina and Voice (2008), or their equation (1), in ticks, and follows
/// their step (19) for each new flow. Guards against real traffic act before and after the equation,
/// unless [`Settings::literal`] is set. Under a law whose links set a price instead of a rate, it only
/// measures the traffic.
///
/// # Example
///
/// Four flows send at whatever rate they were told a round trip ago. The controller is told only how
/// many bytes came, and finds the rate at which they fill 95% of the link.
///
/// ```
/// use std::{collections::VecDeque, time::Duration};
///
/// use rcp_laws::{Arrivals, Controller, Rate, Settings, Tuning};
///
/// let settings = Settings::new("100mbit".parse()?, Tuning::default())?;
/// let mut controller = Controller::new(settings, Duration::ZERO);
///
/// let (tick, rtt_micros) = (Duration::from_millis(2), 20_000);
/// let mut told = VecDeque::from([Rate::from_bps(10e6); 10]);
/// for count in 1..=1000 {
///     told.push_back(controller.rate());
///     let bytes = (told.pop_front().unwrap_or_default() * 4.0).bytes_in(tick) as u64;
///     let arrivals = Arrivals {
///         bytes,
///         rcp_bytes: bytes,
///         timed_bytes: bytes,
///         rtt_byte_micros: bytes * rtt_micros,
///         ..Arrivals::default()
///     };
///     controller.tick(tick * count, arrivals);
/// }
/// assert_eq!(controller.rate().to_string(), "23.75 Mbit/s");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Controller {
    settings: Settings,
    measured: Measurements,
    law: TickedLaw,
    /// The part of `n` that the equation acts on. The guards may hold more in reserve.
    flows: f64,
    guards: Option<GuardLayer>,
    rules: Ruling,
}

impl Controller {
    /// The controller of an idle link.
    pub fn new(settings: Settings, now: Duration) -> Self {
        let measured = Measurements::new(now);
        Self {
            settings,
            law: TickedLaw::default(),
            flows: bounds::min_flows(&settings),
            guards: GuardLayer::new(&settings, measured.mean_rtt().get()),
            measured,
            rules: Ruling::default(),
        }
    }

    /// Moves the law on to `now`, given what arrived since the last tick.
    pub fn tick(&mut self, now: Duration, arrivals: Arrivals) {
        self.tick_steered(now, arrivals, Steered::default());
    }

    pub(crate) fn tick_steered(&mut self, now: Duration, arrivals: Arrivals, steered: Steered) {
        if arrivals.bytes == 0 && self.is_tracking() {
            self.measured.count_queue_as_traffic();
        }
        self.measured.has_shaper = steered.has_shaper;
        // Steered windows hide a queue from the load.
        if !self.may_be_steady() || steered.withheld_bytes > 0.0 {
            self.measured.keep_alert();
        }
        let mut tick = self.measured.tick((&self.settings, &self.rules), now, &arrivals);
        if !self.settings.law.stamps_rate() {
            return;
        }
        (tick.withheld_bytes, tick.line) = (steered.withheld_bytes, steered.line);
        (tick.windowed_share, tick.flows_wait) = (steered.windowed_share, steered.flows_wait);
        let counted = self.flows.min(steered.most_flows.unwrap_or(f64::INFINITY));
        self.flows = self.rules.apply(Rule::Count, self.flows, counted);
        // The steps of this tick are still to be added.
        self.flows = self.flows.max(steered.least_flows - arrivals.steps.joined);
        if let Some(guards) = &mut self.guards {
            let (inputs, correction) = guards.before(&tick, &mut self.flows);
            let growth = self.law.log_growth(&tick, &inputs, |spare| correction.apply(spare));
            self.flows = equations::flows_after_growth(self.flows, growth);
            guards.after(&tick, &mut self.flows);
        } else {
            if tick.took_time {
                let growth = self.law.log_growth(&tick, &Inputs::as_measured(&tick), |spare| spare);
                self.flows = equations::flows_after_growth(self.flows, growth);
            }
            let flows = equations::flows_after_step(self.flows, arrivals.steps.new_weight());
            self.flows = bounds::clamp_flows(flows, &self.settings);
        }
    }

    /// Only the guards know a long tick from a late one. A line whose rate is in doubt has to be watched.
    fn may_be_steady(&self) -> bool {
        let Settings { law, capacity, extra, .. } = &self.settings;
        self.guards.is_some()
            && law.stamps_rate()
            && !law.needs_backlog()
            && !extra.adapt()
            && !self.is_tracking()
            && self.real_capacity() >= *capacity
    }

    /// Changes the settings. The flows stay, so `R` follows the target at once.
    pub fn reconfigure(&mut self, settings: Settings) {
        match (&mut self.guards, GuardLayer::new(&settings, self.measured.mean_rtt().get())) {
            (Some(guards), Some(_)) => guards.reconfigure(&self.settings, &settings),
            (_, guards) => (self.flows, self.guards) = (self.flows(), guards),
        }
        self.settings = settings;
        self.measured.keep_alert();
    }

    /// Puts the link where flows with this mean round trip have long been told `rate`.
    pub fn warm_up(&mut self, rate: Rate, rtt: Duration) {
        let target = self.settings.target();
        self.flows = (target / rate).max(bounds::min_flows(&self.settings));
        self.measured.warm_up(target, rtt);
        if let Some(guards) = &mut self.guards {
            guards.warm_up(rtt);
        }
    }

    /// Goes on where an earlier controller of the link has left its flows.
    pub(crate) fn take_over(&mut self, running: Running) {
        self.warm_up(self.settings.target() / running.flows, running.rtt);
        if let Some(guards) = &mut self.guards {
            guards.take_over(&self.settings, running);
        }
    }

    /// Tells the next tick how long the queue is, which is the `q` of equation (1).
    pub fn observe_queue(&mut self, bytes: f64) {
        self.measured.observe_queue(bytes);
    }

    /// Takes in the counters of the link's own queue.
    pub fn read_queue(&mut self, reading: QueueReading) {
        let interval = self.queue_interval().unwrap_or_default().max(self.tick_interval());
        self.observe_queue(reading.backlog_bytes as f64);
        if let Some(guards) = &mut self.guards {
            guards.read_queue(&self.settings, reading, interval);
        }
    }

    /// Takes in the rate of the shaper that the link's queue waits for, or that it has none.
    pub fn observe_shaper(&mut self, rate: Option<Rate>) {
        if let Some(guards) = &mut self.guards {
            guards.observe_shaper(&self.settings, rate);
        }
    }

    /// Whether the line's rate is taken to vary. The link then keeps a short queue, to see each change.
    pub fn is_tracking(&self) -> bool {
        self.guards.as_ref().is_some_and(GuardLayer::is_tracking)
    }

    /// The wait in the line's queue, as a link that adapts has found it. There is none while its flows'
    /// waits are taken for a longer route.
    pub fn line_wait(&self) -> Option<Duration> {
        self.guards.as_ref().map_or(Some(Duration::ZERO), GuardLayer::line_wait)
    }

    /// How soon the queue is worth reading again. It is not while the link is idle.
    pub fn queue_interval(&self) -> Option<Duration> {
        let interval = if self.settings.law.needs_backlog() {
            self.tick_interval()
        } else {
            self.measured.queue_interval(self.is_tracking())
        };
        (!self.is_idle()).then_some(interval)
    }

    /// When the next tick is due, from the last.
    pub fn tick_interval(&self) -> Duration {
        self.measured.tick_interval(&self.settings)
    }

    /// How long the next tick may take to come, which on a steady link is longer.
    pub(crate) fn longest_tick(&self) -> Duration {
        self.measured.longest_tick(&self.settings)
    }

    /// The fair rate `R`.
    pub fn rate(&self) -> Rate {
        bounds::rate(self.offered_target(), self.flows(), &self.settings, &self.measured)
    }

    /// The `n` of `R = y*/n`: the number of flows of weight 1 that the link has room for.
    pub fn flows(&self) -> f64 {
        self.flows + self.effect().reserved_flows
    }

    /// The `y*` of `R = y*/n`: the target load, less what is held back to drain a queue.
    pub fn offered_target(&self) -> Rate {
        self.effect().offered_target
    }

    /// The highest rate to tell anyone.
    ///
    /// At finite α a link with room to spare must be able to raise `R` far above its capacity, so that
    /// it hardly lowers the rate of a path. No flow is faster than the load, so a multiple of the load is
    /// far enough, and a link that has been idle promises no more than it can carry.
    pub fn ceiling(&self) -> Rate {
        bounds::ceiling(self.offered_target(), &self.settings, &self.measured)
    }

    /// The terms on which the fast path is to admit flows until the next tick.
    pub fn terms(&self) -> Terms {
        let guards = self.guards.as_ref();
        guards.map_or(Terms::LITERAL, |guards| {
            guards.terms(&self.settings, &self.measured, self.flows)
        })
    }

    /// The link's capacity: the configured one, or less where the link's queue has shown that.
    pub fn real_capacity(&self) -> Rate {
        self.effect().real_capacity
    }

    /// Whether other traffic has pushed RCP down to its protected share of a full link.
    pub fn is_contested(&self) -> bool {
        self.effect().is_contested
    }

    /// The link's queue, as estimated from the arrivals and the last reading.
    pub fn queue_bytes(&self) -> f64 {
        self.effect().queue_bytes
    }

    /// Its mean over about a round trip.
    pub(crate) fn mean_queue_bytes(&self) -> f64 {
        self.effect().mean_queue_bytes
    }

    /// Runs without these rules, to show what they are worth.
    #[doc(hidden)]
    pub fn switch_off(&mut self, rules: Rules) {
        self.rules.off = rules;
    }

    /// The rules that have acted since this was last asked.
    pub(crate) fn take_acted(&mut self) -> Rules {
        self.rules.take_acted()
    }

    pub(crate) fn rules(&self) -> &Ruling {
        &self.rules
    }

    /// Whether no RCP flow uses the link.
    pub fn is_idle(&self) -> bool {
        self.measured.is_idle()
    }

    /// The mean load of all packets, over about a round trip.
    pub fn load(&self) -> Rate {
        self.measured.load()
    }

    /// `T̄`, the mean round-trip time of the traffic.
    pub fn mean_rtt(&self) -> Duration {
        self.measured.mean_rtt().get()
    }

    /// The same, unless it is only the guess that a link starts with.
    #[doc(hidden)]
    pub fn measured_rtt(&self) -> Option<Duration> {
        (self.measured.mean_rtt().sums().bytes > 0.0).then(|| self.mean_rtt())
    }

    /// The link's settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    fn effect(&self) -> Effect {
        match &self.guards {
            Some(guards) => guards.effect(&self.settings, self.measured.last_tick()),
            None => Effect::none(&self.settings),
        }
    }
}
