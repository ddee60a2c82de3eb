//! The fluid engine: the delay equations (7) to (9), in small steps.
//!
//! A group costs the same for one flow as for a million. As in the paper, a link's load is what the
//! sources send, a round trip does not grow with the queues, and loss slows nobody.

use std::{collections::VecDeque, time::Duration};

use rcp_common::{Header, RttCode};
use rcp_laws::{Hook, Rate, laws::RateEquation, theory};

use super::{
    flow::nanos,
    monitor::{Monitor, Sampling},
    router::Router,
};
use crate::{
    FlowGroup, QueueCounters, Scenario,
    trace::{FlowTrace, GroupTrace, LinkTrace, Trace},
};

/// With this many, a step's own delay moves a stability bound by a quarter of a percent.
const STEPS_PER_RTT: u32 = 200;
/// Shorter steps would make a run on a LAN take minutes.
const MIN_STEP: Duration = Duration::from_micros(5);
/// Well below the longest tick, so that ticks keep their times.
const MAX_STEP: Duration = Duration::from_millis(1);
const FULL_FRAME: f64 = 1514.0;
/// The paper's (10) has a pole at capacity. Its router is given the value at this load from there on.
const NEAR_FULL: f64 = 0.999;

/// The length of a step.
pub fn step(scenario: &Scenario) -> Duration {
    let shortest = scenario.flows.iter().map(|group| group.rtt).min().unwrap_or_default();
    (shortest / STEPS_PER_RTT).clamp(MIN_STEP, MAX_STEP)
}

struct Link {
    router: Option<Router>,
    next_tick: Duration,
    /// Bytes in this step.
    arrived: f64,
    /// The share of the last step's arrivals that were not dropped, and that left.
    kept: f64,
    left: f64,
    queue: f64,
    sent: f64,
    dropped: f64,
    trace: LinkTrace,
}

struct Group {
    header: Header,
    /// For each step of the last round trip: the flows that had asked, and the rate of each.
    echoes: VecDeque<(u32, Rate)>,
    asked: u32,
    joined: u32,
    /// The bytes that rounding has kept from the routers so far.
    remainder: f64,
    /// By the first flow.
    delivered: f64,
    trace: FlowTrace,
}

/// Runs a scenario that `check` has passed.
pub fn run(scenario: &Scenario, monitor: &Monitor<'_>) -> anyhow::Result<Trace> {
    let (sampling, step) = (Sampling::of(scenario, step(scenario)), step(scenario));
    let link = |router: Option<Router>| Link {
        next_tick: router.as_ref().and_then(Router::tick_interval).unwrap_or(Duration::MAX),
        router,
        arrived: 0.0,
        kept: 1.0,
        left: 1.0,
        queue: 0.0,
        sent: 0.0,
        dropped: 0.0,
        trace: LinkTrace::default(),
    };
    let mut links: Vec<_> = Router::for_links(scenario).into_iter().map(link).collect();
    let group = |(group, fair): (&FlowGroup, Option<Rate>)| {
        let before = scenario
            .sim
            .warm_start
            .zip(fair)
            .map_or((0, Rate::ZERO), |(share, rate)| (group.count, rate * share));
        Group {
            header: Header {
                rtt: RttCode::from_micros(group.rtt.as_micros() as u32),
                ..Header::new(0)
            },
            echoes: vec![before; (group.rtt.div_duration_f64(step).round() as usize).max(1)].into(),
            asked: before.0,
            joined: before.0,
            remainder: 0.0,
            delivered: 0.0,
            trace: FlowTrace::default(),
        }
    };
    let mut groups: Vec<_> =
        scenario.flows.iter().zip(scenario.predict(Duration::ZERO)).map(group).collect();

    let mut now = Duration::ZERO;
    for time in sampling.times() {
        while now < time {
            for (group, spec) in groups
                .iter_mut()
                .zip(&scenario.flows)
                .filter(|(_, spec)| (spec.start..spec.stop).contains(&now))
            {
                if spec.start + sampling.interval * group.trace.delivered_wire_bytes.len() as u32
                    <= now
                {
                    group.trace.delivered_wire_bytes.push(group.delivered as u64);
                }
                group.send(spec, scenario, &mut links, now, step);
            }
            now += step;
            links
                .iter_mut()
                .zip(&scenario.links)
                .for_each(|(link, spec)| link.serve(spec, scenario, now, step));
        }
        for link in &mut links {
            let counters = link.counters();
            link.trace.record(now, counters, link.router.as_ref().map(Router::rate));
        }
        monitor.report(time)?;
    }

    let groups = groups.into_iter().zip(&scenario.flows).map(|(group, spec)| GroupTrace {
        flows: vec![group.trace],
        payload_share: spec.payload_share(scenario.ip),
    });
    Ok(Trace {
        interval: sampling.interval,
        links: links.into_iter().map(|link| link.trace).collect(),
        groups: groups.collect(),
        stolen_cpu: 0.0,
        emulated: false,
    })
}

impl Group {
    fn send(
        &mut self,
        spec: &FlowGroup,
        scenario: &Scenario,
        links: &mut [Link],
        now: Duration,
        step: Duration,
    ) {
        let due = if spec.stagger.is_zero() {
            spec.count
        } else {
            ((now - spec.start).div_duration_f64(spec.stagger) as u32)
                .saturating_add(1)
                .min(spec.count)
        };
        let asking = due.saturating_sub(self.asked);
        self.asked += asking;
        let (sending, rate) = self.echoes.pop_front().unwrap_or_default();
        let joining = sending - std::mem::replace(&mut self.joined, sending);
        if sending == spec.count && self.trace.first_rtt_bps.is_none() {
            (self.trace.answered_after_s, self.trace.first_rtt_bps) =
                (Some(spec.rtt.as_secs_f64()), Some(rate.bps().round()));
        }

        let (each, mut header) = (rate.bytes_in(step), self.header);
        let bytes = each * f64::from(sending);
        self.remainder += bytes;
        let whole = self.remainder.floor();
        self.remainder -= whole;
        let mut kept = 1.0;
        for &index in &spec.route {
            let link = &mut links[index];
            link.arrived += bytes;
            kept *= link.kept;
            let Some(router) = &mut link.router else { continue };
            if asking > 0 {
                router.make_room(f64::from(asking) * spec.weight.get());
            }
            if joining > 0 {
                router.claim_room(f64::from(joining) * spec.weight.get());
            }
            if let Some((literal, _)) = router.per_event() {
                literal.observe_rtt(bytes, spec.rtt);
            }
            let seen = if scenario.links[index].settings.hook == Hook::Xdp {
                whole * link.left
            } else {
                whole
            };
            router.stamp(Some(&mut header), 0, seen.round() as u32, 1, nanos(now));
        }
        self.delivered += each * kept;
        self.echoes.push_back((
            self.asked,
            Rate::from_code(header.rate).unwrap_or_default() * spec.weight.get(),
        ));
    }
}

impl Link {
    fn counters(&self) -> QueueCounters {
        QueueCounters {
            sent_bytes: self.sent as u64,
            backlog_bytes: self.queue as u64,
            drops: (self.dropped / FULL_FRAME) as u64,
        }
    }

    /// Equation (3), or Valluri's (2.5) without the switch, and then the router.
    fn serve(&mut self, spec: &crate::Link, scenario: &Scenario, now: Duration, step: Duration) {
        let (arrived, before) = (std::mem::take(&mut self.arrived), self.queue);
        let unbounded = before + arrived - spec.settings.capacity.bytes_in(step);
        let lowest = if scenario.sim.queue_switch == Some(false) { f64::NEG_INFINITY } else { 0.0 };
        self.queue = unbounded.clamp(lowest, spec.buffer_bytes as f64);
        let dropped = (unbounded - self.queue).max(0.0);
        let sent = before.max(0.0) + arrived - dropped - self.queue.max(0.0);
        (self.sent, self.dropped) = (self.sent + sent, self.dropped + dropped);
        (self.kept, self.left) =
            if arrived > 0.0 { (1.0 - dropped / arrived, sent / arrived) } else { (1.0, 1.0) };

        let counters = self.counters();
        let Some(router) = &mut self.router else { return };
        if let Some((literal, state)) = router.per_event() {
            let queue = if spec.settings.law.rate_equation() == RateEquation::Classic {
                before.midpoint(self.queue)
            } else {
                FULL_FRAME
                    * theory::mean_queue(
                        (arrived / spec.settings.virtual_capacity().bytes_in(step)).min(NEAR_FULL),
                    )
            };
            literal.advance(state, step.as_secs_f64(), arrived, queue);
        } else if now + step / 2 >= self.next_tick {
            router.tick(now, (spec.settings.hook == Hook::Tc).then_some((self.queue, counters)));
            self.next_tick = now + router.tick_interval().unwrap_or_default();
        }
    }
}
