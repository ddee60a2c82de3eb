//! A simulated link's router: the fast path's own stamp, under the daemon's controller or the paper's.

use std::time::Duration;

use rcp_common::{CpuCounters, Header, LinkState, Outcome, Signal, rules::Rules};
use rcp_laws::{Clock, FastPath, Link, Literal, QueueReading, Rate};

use super::steering::Steerer;
use crate::{QueueCounters, Scenario};

enum Control {
    Ticked(Box<Link>),
    PerEvent(Box<Literal>),
}

pub struct Router {
    state: Box<LinkState>,
    cpus: [CpuCounters; 1],
    control: Control,
    next_reading: Duration,
    /// Its link's name, the rules that acted in its last tick, and those that have since the last sample.
    name: String,
    last_rules: Rules,
    sampled_rules: Rules,
    pub steerer: Option<Steerer>,
    /// What its ECN marks are drawn from, if it marks.
    random: Option<fastrand::Rng>,
}

fn fixed(flows: f64) -> u64 {
    (flows * f64::from(1 << LinkState::FLOW_BITS)) as u64
}

impl Router {
    /// Each link's router, if it has one.
    pub fn for_links(scenario: &Scenario) -> Vec<Option<Self>> {
        let warm = scenario
            .sim
            .warm_start
            .map(|share| (share, scenario.equilibrium(Duration::ZERO).links));
        let router = |(index, (link, steerer)): (usize, (&crate::Link, Option<Steerer>))| {
            let (state, cpus) = (Box::<LinkState>::default(), [CpuCounters::default()]);
            let first_user = scenario
                .flows
                .iter()
                .find(|group| group.start.is_zero() && group.route.contains(&index));
            let warm = warm
                .as_ref()
                .zip(first_user)
                .map(|((share, rates), user)| (rates[index] * *share, user.rtt));
            let control = if scenario.sim.is_per_event() {
                let rate = warm.map_or(link.settings.target(), |(rate, _)| rate);
                Control::PerEvent(Literal::start(link.settings, &state, rate).into())
            } else {
                let path = FastPath { state: &state, cpus: &cpus, clock: Clock::NANOSECONDS };
                let mut link = Link::start(link.settings, path, Duration::ZERO);
                link.controller_mut().switch_off(scenario.without);
                if let Some((rate, rtt)) = warm {
                    link.controller_mut().warm_up(rate, rtt);
                }
                if warm.is_some() || steerer.is_some() {
                    link.tick_steering(path, steerer.as_ref().map(Steerer::path), Duration::ZERO);
                }
                Control::Ticked(Box::new(link))
            };
            let (law, seed) =
                (link.settings.law, scenario.sim.seed.unwrap_or(1) ^ (index as u64 + 1) << 32);
            let random = law.marks_ecn().then(|| fastrand::Rng::with_seed(seed));
            (link.rcp && law.has_router()).then_some(Self {
                state,
                cpus,
                control,
                next_reading: Duration::ZERO,
                name: link.name.clone(),
                last_rules: Rules::default(),
                sampled_rules: Rules::default(),
                steerer,
                random,
            })
        };
        scenario.links.iter().zip(Steerer::for_links(scenario)).enumerate().map(router).collect()
    }

    /// Returns whether the packet gets an ECN mark too.
    #[inline]
    pub fn stamp(
        &mut self,
        header: Option<&mut Header>,
        ttl: u8,
        bytes: u32,
        segments: u32,
        now_ns: u64,
    ) -> bool {
        let cpu = &self.cpus[0];
        match header {
            Some(header) => {
                _ = self.state.stamp_segments(cpu, header, ttl, bytes, now_ns, || segments)
            }
            None => cpu.skip(Outcome::NoHeader, bytes),
        }
        self.random
            .as_mut()
            .is_some_and(|random| self.state.marks_ecn(&self.cpus[0], random.u32(..), now_ns))
    }

    /// The steps of many requests at once.
    pub fn make_room(&self, flows: f64) {
        let (flows, counters) = (fixed(flows), &self.cpus[0].steps);
        self.state.flows.fetch_add(flows);
        [&counters.stepped, &counters.requested, &counters.reserved]
            .iter()
            .for_each(|counter| counter.add(flows));
    }

    /// The joins of many flows at once.
    pub fn claim_room(&self, flows: f64) {
        self.cpus[0].steps.joined.add(fixed(flows));
        self.cpus[0].steps.claimed.add(fixed(flows));
    }

    /// How long until the next tick, if it has ticks.
    pub fn tick_interval(&self) -> Option<Duration> {
        match &self.control {
            Control::Ticked(link) => Some(link.tick_interval()),
            Control::PerEvent(_) => None,
        }
    }

    pub fn observe_shaper(&mut self, rate: Rate) {
        if let Control::Ticked(link) = &mut self.control {
            link.controller_mut().observe_shaper(Some(rate));
        }
    }

    /// The `queue`'s exact bytes and its counters are there if the router can read it.
    pub fn tick(&mut self, now: Duration, queue: Option<(f64, QueueCounters)>) {
        if let Control::Ticked(link) = &mut self.control {
            let controller = link.controller_mut();
            if let Some((_, QueueCounters { sent_bytes, backlog_bytes, drops })) =
                queue.filter(|_| now >= self.next_reading)
            {
                controller.read_queue(QueueReading { at: now, sent_bytes, backlog_bytes, drops });
                self.next_reading = now + controller.queue_interval().unwrap_or_default();
            }
            queue.inspect(|&(bytes, _)| controller.observe_queue(bytes));
            link.tick_steering(
                FastPath { state: &self.state, cpus: &self.cpus, clock: Clock::NANOSECONDS },
                self.steerer.as_ref().map(Steerer::path),
                now,
            );
            let rules = link.take_acted();
            if std::mem::replace(&mut self.last_rules, rules) != rules {
                tracing::debug!("{now:.3?} {}: rules: {rules}", self.name);
            }
            self.sampled_rules = Rules::from_iter([self.sampled_rules, rules]);
        }
    }

    /// The rules that have acted since this was last asked. The last tick's still hold.
    pub fn take_rules(&mut self) -> Rules {
        std::mem::replace(&mut self.sampled_rules, self.last_rules)
    }

    /// The paper's router, if it is one.
    #[inline]
    pub fn per_event(&mut self) -> Option<(&mut Literal, &LinkState)> {
        match &mut self.control {
            Control::PerEvent(literal) => Some((literal, &self.state)),
            Control::Ticked(_) => None,
        }
    }

    /// Its rate, unless its law has a price instead.
    pub fn fair_rate(&self) -> Option<Rate> {
        (self.state.signal.get() == u64::from(Signal::RATE.0)).then(|| self.rate())
    }

    pub fn rate(&self) -> Rate {
        let lift = match &self.control {
            Control::Ticked(link) => link.lift(),
            Control::PerEvent(_) => 1.0,
        };
        Rate::from_code(self.state.rate()).unwrap_or_default() / lift
    }
}
