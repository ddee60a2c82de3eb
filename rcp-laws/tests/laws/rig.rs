//! Links with the real stamp and the real controller, under flows that obey a round trip late.

use std::{collections::VecDeque, time::Duration};

use proptest::test_runner::{Config, RngSeed};
use rcp_common::{CpuCounters, Flags, Header, LinkState, Outcome, RttCode};
use rcp_laws::{
    Clock, Controller, FastPath, Link, QueueReading, Rate, Settings, Totals, Tuning, Weight,
};

pub const STEP: Duration = Duration::from_micros(100);
pub const CAPACITY: Rate = Rate::from_bps(100e6);
/// The load at which a link of that capacity settles by default, in bit/s.
pub const TARGET: f64 = 95e6;
/// The round trip of the flows of [`Rig::settled`].
pub const RTT: Duration = ms(20);

pub fn literal() -> Tuning {
    Tuning { literal: true, ..Tuning::default() }
}

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn seeded(cases: u32) -> Config {
    Config { rng_seed: RngSeed::Fixed(1), cases, ..Config::default() }
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} is not {expected} ± {tolerance}");
}

pub struct Router {
    pub state: Box<LinkState>,
    pub cpus: [CpuCounters; 1],
    pub link: Link,
    due: Duration,
    /// Whether it ticks less often while it is steady, as a real router does.
    pub stretches: bool,
    /// What the link really carries. Without it, it has no queue.
    pub line: Option<Rate>,
    pub queue_bytes: f64,
    sent_bytes: f64,
    next_reading: Duration,
}

impl Router {
    pub fn new(capacity: Rate, tuning: Tuning) -> Self {
        let (state, cpus) = (Box::<LinkState>::default(), [CpuCounters::default()]);
        let path = FastPath { state: &state, cpus: &cpus, clock: Clock::NANOSECONDS };
        let link = Link::start(Settings::new(capacity, tuning).unwrap(), path, Duration::ZERO);
        Self {
            state,
            cpus,
            link,
            due: Duration::ZERO,
            stretches: true,
            line: None,
            queue_bytes: 0.0,
            sent_bytes: 0.0,
            next_reading: Duration::ZERO,
        }
    }

    pub fn controller(&self) -> &Controller {
        self.link.controller()
    }

    pub fn tick(&mut self, now: Duration) {
        self.link.tick(
            FastPath { state: &self.state, cpus: &self.cpus, clock: Clock::NANOSECONDS },
            now,
        );
        let usual = self.controller().tick_interval();
        self.due = now + if self.stretches { self.link.tick_interval() } else { usual };
    }

    pub fn reconfigure(&mut self, capacity: Rate, tuning: Tuning, now: Duration) {
        let path = FastPath { state: &self.state, cpus: &self.cpus, clock: Clock::NANOSECONDS };
        self.link.reconfigure(Settings::new(capacity, tuning).unwrap(), path, now);
    }

    /// Queues the `bytes` of a step in a buffer of 250 kB, and lets the controller read that.
    fn serve(&mut self, bytes: f64, now: Duration) {
        let Some(line) = self.line else { return };
        let sent = (self.queue_bytes + bytes).min(line.bytes_in(STEP));
        self.sent_bytes += sent;
        self.queue_bytes = (self.queue_bytes + bytes - sent).min(250e3);
        if now >= self.next_reading {
            let (sent_bytes, backlog_bytes) = (self.sent_bytes as u64, self.queue_bytes as u64);
            self.link.controller_mut().read_queue(QueueReading {
                at: now,
                sent_bytes,
                backlog_bytes,
                drops: 0,
            });
            self.next_reading = now + self.controller().queue_interval().unwrap_or_default();
        }
    }

    fn wait(&self) -> Duration {
        self.line.map_or(Duration::ZERO, |line| line.time_for(self.queue_bytes))
    }

    pub fn totals(&self) -> Totals {
        Totals::read(&self.cpus)
    }

    pub fn stamp(&self, header: &mut Header, bytes: u32, now: Duration) -> Outcome {
        self.state.stamp(&self.cpus[0], header, 64, bytes, now.as_nanos() as u64)
    }

    /// The rate that a request is answered with.
    pub fn request(&self, weight: f64, now: Duration) -> f64 {
        let weight = Weight::new(weight).unwrap().code();
        let mut header = Header { flags: Flags::REQUEST, weight, ..Header::new(64) };
        self.stamp(&mut header, 100, now);
        Rate::from_code(header.rate).unwrap().bps()
    }
}

pub struct Flow {
    route: Vec<usize>,
    weight: Weight,
    rtt: Duration,
    requested: bool,
    joined: bool,
    /// The part of a byte that is still to be sent.
    remainder: f64,
    echoes: VecDeque<(Duration, Rate)>,
    pub rate: Rate,
    /// It sends no faster than this, whatever it is told.
    pub most: Rate,
    /// The round trip that its headers state, if not the true one.
    pub claimed_rtt: Option<Duration>,
}

impl Flow {
    /// Sends at `rate` in place of the echoes that are on their way.
    pub fn ignore_echoes_under_way(&mut self, rate: Rate) {
        self.echoes.clear();
        self.rate = rate;
    }
}

pub struct Rig {
    pub routers: Vec<Router>,
    pub flows: Vec<Flow>,
    pub now: Duration,
    /// How much later than due each tick comes.
    pub lateness: Duration,
    /// If set, flows send Poisson streams of full packets instead of a fluid.
    pub random: Option<fastrand::Rng>,
    /// Traffic without a header, on the first link.
    pub other: Rate,
}

impl Rig {
    pub fn new(links: usize, capacity: Rate, tuning: Tuning) -> Self {
        let routers = (0..links).map(|_| Router::new(capacity, tuning)).collect();
        Self {
            routers,
            flows: Vec::new(),
            now: STEP,
            lateness: Duration::ZERO,
            random: None,
            other: Rate::ZERO,
        }
    }

    /// `count` flows of 20 ms on one link, in equilibrium.
    pub fn settled(count: usize, tuning: Tuning) -> Self {
        Self::new(1, CAPACITY, tuning).settle(count)
    }

    /// [`Self::settled`] with the ticks of the published law, for comparing with that tick by tick.
    pub fn settled_in_short_ticks(count: usize, tuning: Tuning) -> Self {
        let mut rig = Self::new(1, CAPACITY, tuning);
        rig.routers[0].stretches = false;
        rig.settle(count)
    }

    fn settle(mut self, count: usize) -> Self {
        (0..count).for_each(|_| self.add(&[0], 1.0, RTT));
        self.run(ms(3000));
        self
    }

    pub fn add(&mut self, route: &[usize], weight: f64, rtt: Duration) {
        self.flows.push(Flow {
            route: route.to_vec(),
            weight: Weight::new(weight).unwrap(),
            rtt,
            requested: false,
            joined: false,
            remainder: 0.0,
            echoes: VecDeque::new(),
            rate: Rate::ZERO,
            most: Rate::from_bps(f64::INFINITY),
            claimed_rtt: None,
        });
    }

    /// Ends a flow, whose last packet gives its room back.
    pub fn release(&mut self, flow: usize) {
        let Flow { route, weight, rate, .. } = self.flows.remove(flow);
        let rtt = RttCode((rate / weight.get()).code().0);
        let mut header =
            Header { flags: Flags::RELEASE, weight: weight.code(), rtt, ..Header::new(64) };
        route.iter().for_each(|&link| _ = self.routers[link].stamp(&mut header, 100, self.now));
    }

    /// Runs for a time, and returns the sum of the flows' rates, in bit/s, at each step.
    pub fn run(&mut self, time: Duration) -> Vec<f64> {
        (0..time.as_nanos() / STEP.as_nanos()).map(|_| self.step()).collect()
    }

    fn step(&mut self) -> f64 {
        self.now += STEP;
        let before: Vec<_> =
            self.routers.iter().map(|router| router.cpus[0].rcp_bytes.get()).collect();
        let mut other = self.other.bytes_in(STEP).round();
        self.routers[0].cpus[0].skip(Outcome::NoHeader, other as u32);
        for flow in &mut self.flows {
            while flow.echoes.front().is_some_and(|&(due, _)| due <= self.now) {
                flow.rate = (flow.echoes.pop_front().unwrap().1 * flow.weight.get()).min(flow.most);
            }
            let rtt = flow.rtt + flow.route.iter().map(|&link| self.routers[link].wait()).sum();
            let mut header = Header { weight: flow.weight.code(), ..Header::new(64) };
            let bytes = if std::mem::replace(&mut flow.requested, true) {
                header.rtt =
                    RttCode::from_micros(flow.claimed_rtt.unwrap_or(rtt).as_micros() as u32);
                let mean = flow.rate.bytes_in(STEP);
                let fluid = mean + flow.remainder;
                flow.remainder = fluid.fract();
                self.random
                    .as_mut()
                    .map_or(fluid as u32, |random| 1514 * poisson(random, mean / 1514.0))
            } else {
                header.flags = Flags::REQUEST;
                100
            };
            if bytes > 0 {
                if header.flags == Flags::default() && !std::mem::replace(&mut flow.joined, true) {
                    header.flags = Flags::JOIN;
                }
                for &link in &flow.route {
                    self.routers[link].stamp(&mut header, bytes, self.now);
                }
                flow.echoes.extend(Rate::from_code(header.rate).map(|rate| (self.now + rtt, rate)));
            }
        }
        for (router, before) in self.routers.iter_mut().zip(before) {
            router.serve(
                (router.cpus[0].rcp_bytes.get() - before) as f64 + std::mem::take(&mut other),
                self.now,
            );
            if self.now >= router.due + self.lateness {
                router.tick(self.now);
            }
        }
        self.flows.iter().map(|flow| flow.rate.bps()).sum()
    }
}

fn poisson(random: &mut fastrand::Rng, mean: f64) -> u32 {
    let mut time = 0.0;
    (0..)
        .find(|_| {
            time -= (1.0 - random.f64()).ln();
            time > mean
        })
        .unwrap()
}

/// The round trips until the load stays within 5% of the target.
pub fn round_trips_to_settle(loads: &[f64]) -> f64 {
    let last_off = loads.iter().rposition(|load| (load / TARGET - 1.0).abs() > 0.05);
    last_off.map_or(0.0, |step| (STEP * (step as u32 + 1)).div_duration_f64(RTT))
}

pub fn mean(samples: &[f64]) -> f64 {
    samples.iter().sum::<f64>() / samples.len() as f64
}

pub fn peak(samples: &[f64]) -> f64 {
    samples.iter().copied().fold(0.0, f64::max)
}
