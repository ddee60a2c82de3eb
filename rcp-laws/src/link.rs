//! The controller's side of the memory that it shares with the fast path.

use std::{
    sync::atomic::{Ordering, fence},
    time::Duration,
};

use rcp_common::{Admission, CpuCounters, LinkState, Outcome, RateCode, StepCounters};

use crate::{Arrivals, Controller, Rate, Settings, Steps};

/// Stamping stops this long after a tick was due and did not come: a stale rate is worse than none.
const GRACE: Duration = Duration::from_millis(750);
/// A crowd may make this long's worth of requests at once.
const REQUEST_BURST: Duration = Duration::from_secs(10);
pub(crate) const ONE_FLOW: f64 = (1_u64 << LinkState::FLOW_BITS) as f64;

/// The fast path's counters, summed over CPUs. They wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// Wire bytes of RCP packets.
    pub rcp_bytes: u64,
    /// Wire bytes of other packets.
    pub other_bytes: u64,
    /// Those of `rcp_bytes` without a round-trip time.
    pub untimed_bytes: u64,
    /// The sum of wire bytes times round-trip microseconds.
    pub rtt_byte_micros: u64,
    /// Those whose round-trip time counted as less than it claimed.
    pub limited_rtt_bytes: u64,
    /// Requests, joins and releases.
    pub steps: StepCounters<u64>,
    /// Packets, in the order of [`Outcome::ALL`].
    pub packets: [u64; Outcome::ALL.len()],
}

impl Totals {
    /// Reads the counters.
    pub fn read(cpus: &[CpuCounters]) -> Self {
        let mut totals = Self::default();
        for cpu in cpus {
            let scalars = [
                (&mut totals.rcp_bytes, &cpu.rcp_bytes),
                (&mut totals.other_bytes, &cpu.other_bytes),
                (&mut totals.untimed_bytes, &cpu.untimed_bytes),
                (&mut totals.rtt_byte_micros, &cpu.rtt_byte_micros),
                (&mut totals.limited_rtt_bytes, &cpu.limited_rtt_bytes),
            ];
            for (total, counter) in
                scalars.into_iter().chain(totals.packets.iter_mut().zip(&cpu.packets))
            {
                *total = total.wrapping_add(counter.get());
            }
            totals.steps =
                totals.steps.zip(&cpu.steps, |total, counter| total.wrapping_add(counter.get()));
        }
        totals
    }

    /// Wire bytes of all packets.
    pub fn bytes(&self) -> u64 {
        self.rcp_bytes.wrapping_add(self.other_bytes)
    }

    /// Packets with this outcome.
    pub fn count(&self, outcome: Outcome) -> u64 {
        self.packets[outcome as usize]
    }
}

/// How a fast path counts time.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// An instant on the controller's clock.
    pub origin: Duration,
    /// The fast path's count at that instant.
    pub count_at_origin: u64,
    /// The time from one count to the next.
    pub period: Duration,
}

impl Clock {
    /// For a fast path in virtual time.
    pub const NANOSECONDS: Self =
        Self { origin: Duration::ZERO, count_at_origin: 0, period: Duration::from_nanos(1) };

    fn count_at(&self, time: Duration) -> u64 {
        self.count_at_origin + time.saturating_sub(self.origin).div_duration_f64(self.period) as u64
    }
}

/// What a controller sees of a fast path.
#[derive(Clone, Copy, Debug)]
pub struct FastPath<'a> {
    /// What the controller publishes.
    pub state: &'a LinkState,
    /// What each CPU has counted.
    pub cpus: &'a [CpuCounters],
    /// The clock of `state.expires`.
    pub clock: Clock,
}

/// Writes what follows from a link's settings.
pub(crate) fn configure(state: &LinkState, settings: &Settings) {
    let combination = settings.law.prices().map_or(settings.alpha, |parts| parts.combination());
    for (entry, value) in state.table.iter().zip(combination.table()) {
        entry.set(value);
    }
    state.signal.set(settings.law.signal().0.into());
    state.target.set(settings.target().code().0.into());
}

/// A [`Controller`] that reads a fast path's counters and publishes its rate there.
#[derive(Clone, Debug)]
pub struct Link {
    controller: Controller,
    totals: Totals,
    /// What `LinkState::flows` would hold had no request come since the last tick.
    published: u64,
    /// The part of a request that the limit on their rate has allowed so far.
    request_credit: f64,
    last_tick: Duration,
    /// Under a law with prices: the price, and what the law remembers. The controller then only measures.
    price: (f64, f64),
}

impl Link {
    /// Takes control of a fast path, which starts to stamp.
    pub fn start(settings: Settings, path: FastPath<'_>, now: Duration) -> Self {
        Self::resume(Controller::new(settings, now), path, now)
    }

    /// The same with a controller that has run before. The fast path must not be stamping yet.
    pub fn resume(controller: Controller, path: FastPath<'_>, now: Duration) -> Self {
        let FastPath { state, cpus, .. } = path;
        configure(state, controller.settings());
        let mut link = Self {
            controller,
            totals: Totals::read(cpus),
            published: state.flows.get(),
            request_credit: 0.0,
            last_tick: now,
            price: (0.0, 0.0),
        };
        link.allow_requests(&state.admission, REQUEST_BURST);
        link.publish(path, now);
        link
    }

    /// Changes the settings of a running link, at once.
    pub fn reconfigure(&mut self, settings: Settings, path: FastPath<'_>, now: Duration) {
        if settings.law != self.controller.settings().law {
            self.price = (0.0, 0.0);
        }
        self.controller.reconfigure(settings);
        configure(path.state, &settings);
        self.publish(path, now);
    }

    /// Runs one tick.
    pub fn tick(&mut self, path: FastPath<'_>, now: Duration) {
        let (old, new) = (self.totals, Totals::read(path.cpus));
        let steps = new.steps.zip(&old.steps, |new, old| new.wrapping_sub(*old));
        let weight = |fixed: u64| fixed as f64 / ONE_FLOW;
        let rcp_bytes = new.rcp_bytes.wrapping_sub(old.rcp_bytes);
        let arrivals = Arrivals {
            bytes: new.bytes().wrapping_sub(old.bytes()),
            rcp_bytes,
            rcp_packets: new.count(Outcome::Stamped).wrapping_sub(old.count(Outcome::Stamped)),
            timed_bytes: rcp_bytes
                .saturating_sub(new.untimed_bytes.wrapping_sub(old.untimed_bytes)),
            rtt_byte_micros: new.rtt_byte_micros.wrapping_sub(old.rtt_byte_micros),
            limited_rtt_bytes: new.limited_rtt_bytes.wrapping_sub(old.limited_rtt_bytes),
            steps: Steps {
                requested: weight(steps.requested),
                reserved: weight(steps.reserved),
                charged: steps.charged as f64 / f64::from(1 << Admission::SHARE_BITS),
                joined: weight(steps.joined),
                claimed: weight(steps.claimed),
                refused: weight(steps.refused),
                released: weight(steps.released),
                released_bps: steps.released_rate as f64 * 8.0,
            },
        };
        (self.totals, self.published) = (new, self.published.wrapping_add(steps.stepped));
        let elapsed = now.saturating_sub(self.last_tick);
        self.allow_requests(&path.state.admission, elapsed);
        let settings = self.controller.settings();
        if let Some(parts) = settings.law.prices().filter(|_| !elapsed.is_zero()) {
            let load = Rate::of(arrivals.bytes, elapsed);
            self.price.0 = parts.price(settings, &mut self.price.1, load, elapsed);
        }
        self.last_tick = now;
        self.controller.tick(now, arrivals);
        self.publish(path, now);
    }

    /// Fills the token bucket of requests for the time that has passed.
    fn allow_requests(&mut self, admission: &Admission, elapsed: Duration) {
        let Some(guards) = self.controller.settings().guards else {
            let takes_requests = self.controller.settings().law.stamps_rate();
            return admission.requests_left.set(if takes_requests { i64::MAX as u64 } else { 0 });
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
        // One that is just now working its rate out from the old values keeps it for a tick.
        cpus.iter().for_each(CpuCounters::forget_rate);
        let expires = now + self.tick_interval() + GRACE;
        state.expires.set(if state.observing.get() == 0 { clock.count_at(expires) } else { 0 });
    }

    /// Writes what is to be stamped, but for the `n` that it is divided by, which it returns.
    fn publish_signal(&self, state: &LinkState) -> f64 {
        let law = self.controller.settings().law;
        let Some(parts) = law.prices() else {
            state.target.set(self.controller.offered_target().code().0.into());
            state.ceiling.set(self.controller.ceiling().code().0.into());
            return self.controller.flows();
        };
        // No header may move a price by its flags.
        state.admission.closed.set(1);
        let code = u64::from(parts.encode(self.price.0).code().0.min(RateCode::MAX.0 - 1));
        // Senders tell a new interval by a new code.
        let code = if code == state.ceiling.get() { code ^ 1 } else { code };
        state.target.set(code);
        state.ceiling.set(code);
        if law.marks_ecn() {
            state.marking.set((self.price.0 * (1_u64 << 32) as f64) as u64);
        }
        1.0
    }

    /// When the next tick is due, from the last.
    pub fn tick_interval(&self) -> Duration {
        let (settings, usual) = (self.controller.settings(), self.controller.tick_interval());
        let own = settings.law.prices().map_or(usual, |parts| parts.tick(settings, usual));
        let is_unused =
            self.controller.is_idle() && self.controller.load() < settings.capacity / 1000.0;
        if is_unused { own.max(usual) } else { own }
    }

    /// Its price, under a law that has one.
    pub fn price(&self) -> Option<f64> {
        (!self.controller.settings().law.stamps_rate()).then_some(self.price.0)
    }

    /// The law's state.
    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    /// The same, to tell it of the queue or to start it warm. The next tick publishes the effect.
    pub fn controller_mut(&mut self) -> &mut Controller {
        &mut self.controller
    }

    /// The counters at the last tick.
    pub fn totals(&self) -> &Totals {
        &self.totals
    }
}
