//! A controller at work on a fast path: it reads the counters there, and publishes what to stamp.

use std::{
    sync::atomic::{Ordering, fence},
    time::Duration,
};

use rcp_common::{Admission, CpuCounters, LinkState, Outcome, rules::Rules};

use crate::{
    Alpha, Arrivals, Controller, FastPath, Settings, SteerPath, Steps, Totals,
    laws::Pricing,
    rcp::shared_state::{self, ONE_FLOW, UNLIMITED_REQUESTS, WHOLE_SHARE},
    steering::Steerer,
};

/// Stamping stops this long after a tick was due and did not come: a stale rate is worse than none.
const GRACE: Duration = Duration::from_millis(750);
/// A crowd may make this long's worth of requests at once.
const REQUEST_BURST: Duration = Duration::from_secs(10);
/// An idle link whose load is below one part in this many of its capacity is unused. It has no price worth short ticks.
const UNUSED_PARTS: f64 = 1000.0;
/// A link that no packet takes still ticks this often, which renews its rate.
const LONGEST_REST: Duration = Duration::from_millis(500);

/// A [`Controller`] that reads a fast path's counters and publishes its rate there.
///
/// Under a law whose links set a price, it publishes that instead, and the controller only measures.
#[derive(Clone, Debug)]
pub struct Link {
    controller: Controller,
    pricing: Pricing,
    steerer: Option<Steerer>,
    totals: Totals,
    /// What `LinkState::flows` would hold had no request come since the last tick.
    published: u64,
    /// The α that `LinkState::table` was filled for, which takes thousands of logarithms.
    table_alpha: Alpha,
    /// The part of a request that the limit on their rate has allowed so far.
    request_credit: f64,
    last_tick: Duration,
    /// Until when it may rest, if no packet comes.
    rest_ends: Duration,
    /// Until when it has.
    rested: Duration,
}

impl Link {
    /// Takes control of a fast path, which starts to stamp.
    pub fn start(settings: Settings, path: FastPath<'_>, now: Duration) -> Self {
        Self::resume(Controller::new(settings, now), path, now)
    }

    /// Takes control of a fast path with a controller that has run before. The fast path must not be
    /// stamping yet.
    pub fn resume(controller: Controller, path: FastPath<'_>, now: Duration) -> Self {
        let FastPath { state, cpus, .. } = path;
        let table_alpha = shared_state::path_alpha(controller.settings());
        shared_state::write_alpha_table(state, table_alpha);
        shared_state::write_settings(state, controller.settings());
        let mut link = Self {
            controller,
            pricing: Pricing::default(),
            steerer: None,
            totals: Totals::read(cpus),
            published: state.flows.get(),
            table_alpha,
            request_credit: 0.0,
            last_tick: now,
            rest_ends: now,
            rested: now,
        };
        link.allow_requests(&state.admission, REQUEST_BURST);
        link.publish(path, now);
        link
    }

    /// Changes the settings of a running link, at once.
    pub fn reconfigure(&mut self, settings: Settings, path: FastPath<'_>, now: Duration) {
        if settings.law != self.controller.settings().law {
            self.pricing = Pricing::default();
        }
        self.controller.reconfigure(settings);
        self.rest_ends = now;
        let alpha = shared_state::path_alpha(&settings);
        if std::mem::replace(&mut self.table_alpha, alpha) != alpha {
            shared_state::write_alpha_table(path.state, alpha);
        }
        shared_state::write_settings(path.state, &settings);
        self.publish(path, now);
    }

    /// Takes the place of a tick on an idle link that no packet has taken, at a small part of the cost. If it
    /// returns false, the tick has to be run.
    pub fn rest(&mut self, path: FastPath<'_>, now: Duration) -> bool {
        let bytes = |cpu: &CpuCounters| cpu.rcp_bytes.get().wrapping_add(cpu.other_bytes.get());
        let is_resting = now < self.rest_ends
            && path.cpus.iter().map(bytes).fold(0, u64::wrapping_add) == self.totals.bytes();
        if is_resting {
            self.rested = now;
        }
        is_resting
    }

    /// Runs one tick.
    pub fn tick(&mut self, path: FastPath<'_>, now: Duration) {
        self.tick_steering(path, None, now);
    }

    /// Runs one tick of a link whose interface may be steered. The clock is then the monotonic one, as the
    /// fast path has it.
    pub fn tick_steering(
        &mut self,
        path: FastPath<'_>,
        steering: Option<SteerPath<'_>>,
        now: Duration,
    ) {
        if self.rested > self.last_tick {
            self.allow_requests(&path.state.admission, self.rested - self.last_tick);
            self.controller.tick(self.rested, Arrivals::default());
            self.last_tick = self.rested;
        }
        let (old, new) = (self.totals, Totals::read(path.cpus));
        let (mut arrivals, elapsed) =
            (arrivals_between(&old, &new), now.saturating_sub(self.last_tick));
        let stepped = new.steps.stepped.wrapping_sub(old.steps.stepped);
        self.published = self.published.wrapping_add(stepped);
        (self.totals, self.last_tick) = (new, now);

        self.allow_requests(&path.state.admission, elapsed);
        let settings = self.controller.settings();
        let may_rest = arrivals.bytes == 0 && self.is_unused() && settings.law.stamps_rate();
        self.rest_ends = if may_rest { now + LONGEST_REST } else { now };
        self.pricing.tick(settings, arrivals.bytes, elapsed);
        let Some(steering) = steering else {
            self.steerer = None;
            self.controller.tick(now, arrivals);
            return self.publish(path, now);
        };
        let is_first = self.steerer.is_none() && self.controller.is_idle();
        if let Some(running) = is_first.then(|| steering.running(now)).flatten() {
            // The steered flows among these arrivals have yet to be counted.
            self.controller.tick(now, Arrivals::default());
            self.controller.take_over(running);
            self.steerer = Some(Steerer::on(None, steering));
            return self.publish(path, now);
        }
        let mut steerer = Steerer::on(self.steerer.take(), steering);
        let steered = steerer.measure(steering, &self.controller, &mut arrivals, elapsed);
        self.controller.tick_steered(now, arrivals, steered);
        steerer.publish(steering, &self.controller, now, now + self.tick_interval() + GRACE);
        self.steerer = Some(steerer);
        self.publish(path, now);
    }

    /// Fills the token bucket of requests for the time that has passed.
    fn allow_requests(&mut self, admission: &Admission, elapsed: Duration) {
        let Some(guards) = self.controller.settings().guards else {
            let takes_requests = self.controller.settings().law.stamps_rate();
            return admission.requests_left.set(if takes_requests {
                UNLIMITED_REQUESTS
            } else {
                0
            });
        };
        let left = (admission.requests_left.get() as i64).max(0) as f64 + self.request_credit;
        let left = (left + guards.max_request_rate * elapsed.as_secs_f64())
            .min(guards.max_request_rate * REQUEST_BURST.as_secs_f64());
        admission.requests_left.set(left as u64);
        self.request_credit = left.fract();
    }

    fn publish(&mut self, FastPath { state, cpus, clock }: FastPath<'_>, now: Duration) {
        self.controller.terms().publish(state);
        let flows = (self.publish_signal(state) * ONE_FLOW).round() as u64;
        // A request that came during this tick stays on top of the sum, for the next tick to find.
        state.flows.fetch_add(flows.wrapping_sub(self.published));
        self.published = flows;
        fence(Ordering::Release);
        // A CPU that is just now working its rate out from the old values keeps it for a tick.
        cpus.iter().for_each(CpuCounters::forget_rate);
        let expires = now + self.tick_interval() + GRACE;
        state.expires.set(if state.observing.get() == 0 { clock.count_at(expires) } else { 0 });
    }

    /// Writes what is to be stamped, but for the `n` that it is divided by, which it returns.
    fn publish_signal(&self, state: &LinkState) -> f64 {
        if let Some(flows) = self.pricing.publish(self.controller.settings(), state) {
            return flows;
        }
        state.target.set((self.controller.offered_target() * self.lift()).code().0.into());
        state.ceiling.set((self.controller.ceiling() * self.lift()).code().0.into());
        self.controller.flows()
    }

    /// By what factor its stamps lie above its `R`, before steering lowers them to each class's rate.
    #[doc(hidden)]
    pub fn lift(&self) -> f64 {
        self.steerer.as_ref().map_or(1.0, Steerer::lift)
    }

    /// The rules that have acted since this was last asked.
    #[doc(hidden)]
    pub fn take_acted(&mut self) -> Rules {
        self.controller.take_acted()
    }

    /// When the next tick is due, from the last.
    pub fn tick_interval(&self) -> Duration {
        let (settings, usual) = (self.controller.settings(), self.controller.longest_tick());
        let own = settings.law.prices().map_or(usual, |prices| prices.tick(settings, usual));
        if self.is_unused() { own.max(usual) } else { own }
    }

    fn is_unused(&self) -> bool {
        self.controller.is_idle()
            && self.controller.load() < self.controller.settings().capacity / UNUSED_PARTS
    }

    /// The link's price, under a law that has one.
    pub fn price(&self) -> Option<f64> {
        (!self.controller.settings().law.stamps_rate()).then_some(self.pricing.price())
    }

    /// The link's controller.
    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    /// The link's controller, to tell it of the queue or to start it warm. The next tick publishes the
    /// effect.
    pub fn controller_mut(&mut self) -> &mut Controller {
        self.rest_ends = Duration::ZERO;
        &mut self.controller
    }

    /// The fast path's counters at the last tick.
    pub fn totals(&self) -> &Totals {
        &self.totals
    }
}

fn arrivals_between(old: &Totals, new: &Totals) -> Arrivals {
    let steps = new.steps.zip(&old.steps, |new, old| new.wrapping_sub(*old));
    let weight = |fixed: u64| fixed as f64 / ONE_FLOW;
    let rcp_bytes = new.rcp_bytes.wrapping_sub(old.rcp_bytes);
    Arrivals {
        bytes: new.bytes().wrapping_sub(old.bytes()),
        rcp_bytes,
        rcp_packets: new.count(Outcome::Stamped).wrapping_sub(old.count(Outcome::Stamped)),
        timed_bytes: rcp_bytes.saturating_sub(new.untimed_bytes.wrapping_sub(old.untimed_bytes)),
        rtt_byte_micros: new.rtt_byte_micros.wrapping_sub(old.rtt_byte_micros),
        limited_rtt_bytes: new.limited_rtt_bytes.wrapping_sub(old.limited_rtt_bytes),
        steps: Steps {
            requested: weight(steps.requested),
            reserved: weight(steps.reserved),
            charged: steps.charged as f64 / WHOLE_SHARE,
            joined: weight(steps.joined),
            claimed: weight(steps.claimed),
            refused: weight(steps.refused),
            released: weight(steps.released),
            released_bps: steps.released_rate as f64 * 8.0,
        },
    }
}
