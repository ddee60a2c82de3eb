//! The packet engine: FIFO queues with finite buffers, after Appendix I of the paper.
//!
//! A FIFO knows at a packet's arrival when it will leave, and a line keeps packets in order. So what is
//! on its way waits in plain queues, and the agenda holds one timer for each flow and each queue.

mod group;
mod inelastic;
mod lan;
mod shaping;
mod tcp;
mod udp;
mod way_back;

use std::time::Duration;

use rcp_laws::laws::Neighbours;

pub(super) use self::shaping::Leaving;
use self::{
    group::{Arriving, Group},
    lan::{Held, Lans},
};
use super::{
    agenda::{Agenda, NEVER},
    flow::{Flow, nanos},
    inelastic::Inelastic,
    link::{Cargo, Line, Link, Travelling},
    monitor::{Monitor, Sampling},
    router::Router,
    steering::{Passage, Steerer},
    tcp::{Outbox, TcpFlow},
};
use crate::{
    Scenario,
    trace::{GroupTrace, Trace},
};

/// What a run cost.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    /// Arrivals of a packet at a link.
    pub packet_hops: u64,
    /// The bytes that held packets and answers on their way, at their most.
    pub in_flight_bytes: usize,
}

/// Each link has these timers.
const QUEUE: usize = 0;
const WIRE: usize = 1;
const TICK: usize = 2;
const TIMERS_PER_LINK: usize = 3;
/// Each group has these, after those of all links.
const ANSWERS: usize = 0;
const SEGMENTS: usize = 1;
const REPLIES: usize = 2;
const TIMERS_PER_GROUP: usize = 3;

struct Engine<'a> {
    scenario: &'a Scenario,
    links: Vec<Link>,
    groups: Vec<Group>,
    flows: Vec<Flow>,
    /// Each with its group.
    connections: Vec<(usize, TcpFlow<'a>)>,
    inelastic: Vec<Inelastic>,
    lans: Lans,
    /// The timers of links and groups, and a last one for the clients' hops. They are few, and are apart so that their tree is shallow.
    network: Agenda,
    /// A timer for each flow, then for each connection, and then for each call and stream.
    sending: Agenda,
    packet_hops: u64,
    /// All flows have one receiver, as in the lab.
    neighbours: Neighbours,
    random: fastrand::Rng,
    outbox: Outbox,
}

/// Runs a scenario that `check` has passed.
pub fn run(scenario: &Scenario, monitor: &Monitor<'_>) -> anyhow::Result<(Trace, Work)> {
    run_watched(
        scenario,
        monitor,
        Sampling::of(scenario, Duration::from_nanos(1)).times(),
        |_, _| (),
    )
}

/// The same, but sampled at these `times`, at each of which it shows `watch` its connections with their groups.
pub fn run_watched(
    scenario: &Scenario,
    monitor: &Monitor<'_>,
    times: impl Iterator<Item = Duration>,
    mut watch: impl FnMut(Duration, &[(usize, TcpFlow<'_>)]),
) -> anyhow::Result<(Trace, Work)> {
    let sampling = Sampling::of(scenario, Duration::from_nanos(1));
    let mut engine = Engine::new(scenario, sampling.interval);
    for time in times {
        engine.run_until(nanos(time));
        engine.sample(time);
        watch(time, &engine.connections);
        monitor.report(time)?;
    }
    // What is still on its way arrives, as it does in the lab.
    (0..engine.links.len())
        .for_each(|link| engine.network.set(link * TIMERS_PER_LINK + TICK, NEVER));
    engine.run_until(NEVER - 1);

    let packets: usize =
        engine.links.iter().map(|link| link.queue.capacity() + link.wire.capacity()).sum();
    let in_flight_bytes = packets * size_of::<(u64, Travelling)>()
        + engine.groups.iter().map(Group::held_bytes).sum::<usize>();
    let mut groups: Vec<_> = scenario
        .flows
        .iter()
        .map(|group| GroupTrace {
            flows: Vec::new(),
            payload_share: group.payload_share(scenario.ip),
        })
        .collect();
    for flow in engine.flows {
        groups[flow.group].flows.push(flow.finish());
    }
    for (group, connection) in engine.connections {
        groups[group].flows.push(connection.finish());
    }
    for flow in engine.inelastic {
        groups[flow.group].flows.push(flow.finish());
    }
    let links = engine.links.into_iter().map(|link| link.trace).collect();
    Ok((
        Trace { interval: sampling.interval, links, groups, stolen_cpu: 0.0, emulated: false },
        Work { packet_hops: engine.packet_hops, in_flight_bytes },
    ))
}

impl<'a> Engine<'a> {
    fn new(scenario: &'a Scenario, interval: Duration) -> Self {
        let seed = scenario.sim.seed.unwrap_or(1);
        let mut seeds = fastrand::Rng::with_seed(seed).fork();
        let link = |(link, router)| Link::new(scenario, link, router, &mut seeds);
        let links: Vec<_> =
            scenario.links.iter().zip(Router::for_links(scenario)).map(link).collect();
        let group = |group| Group::new(scenario, group, &links);
        let inelastic = Inelastic::all(scenario, interval);
        let (flows, connections) = (Flow::all(scenario, interval), tcp::all(scenario, interval));
        let mut engine = Self {
            scenario,
            groups: scenario.flows.iter().map(group).collect(),
            links,
            network: Agenda::new(
                scenario.links.len() * TIMERS_PER_LINK
                    + scenario.flows.len() * TIMERS_PER_GROUP
                    + 1,
            ),
            sending: Agenda::new(flows.len() + connections.len() + inelastic.len()),
            flows,
            connections,
            inelastic,
            lans: Lans::new(scenario, &mut seeds),
            packet_hops: 0,
            neighbours: Neighbours::default(),
            random: fastrand::Rng::with_seed(!seed),
            outbox: Outbox::default(),
        };
        // A warm start begins with empty lines. A router waits for the traffic that it would have had.
        for group in scenario.flows.iter().filter(|_| scenario.sim.warm_start.is_some()) {
            let mut on_the_way = 0.0;
            for &index in &group.route {
                let link = &mut engine.links[index];
                link.advanced_at = link.advanced_at.max(on_the_way);
                on_the_way += link.delay_ns as f64;
            }
        }
        (0..engine.flows.len()).for_each(|flow| engine.reschedule(flow, 0));
        (0..engine.connections.len()).for_each(|connection| engine.post(connection, 0));
        (0..engine.inelastic.len()).for_each(|flow| engine.schedule_inelastic(flow));
        (0..engine.links.len()).for_each(|link| engine.schedule_tick(link, 0));
        engine
    }

    fn run_until(&mut self, end: u64) {
        loop {
            let ((network_time, timer), (sending_time, flow)) =
                (self.network.first(), self.sending.first());
            if network_time.min(sending_time) > end {
                return;
            } else if sending_time < network_time {
                match flow.checked_sub(self.flows.len()) {
                    None => self.send(flow, sending_time),
                    Some(index) => match index.checked_sub(self.connections.len()) {
                        None => self.wake(index, sending_time),
                        Some(flow) => self.send_inelastic(flow, sending_time),
                    },
                }
            } else if let Some(of_groups) = timer.checked_sub(self.links.len() * TIMERS_PER_LINK) {
                let group = of_groups / TIMERS_PER_GROUP;
                match of_groups % TIMERS_PER_GROUP {
                    _ if group == self.groups.len() => self.release(network_time),
                    ANSWERS => self.answer(group, network_time),
                    SEGMENTS => self.receive_segment(group, network_time),
                    _ => self.receive_reply(group, network_time),
                }
            } else {
                self.serve(timer, network_time);
            }
        }
    }

    /// One of a group's timers.
    #[inline]
    fn timer_of(&self, group: usize, timer: usize) -> usize {
        self.links.len() * TIMERS_PER_LINK + group * TIMERS_PER_GROUP + timer
    }

    fn schedule_tick(&mut self, link: usize, now: u64) {
        let interval = self.links[link].router.as_ref().and_then(Router::tick_interval);
        self.network.set(
            link * TIMERS_PER_LINK + TICK,
            interval.map_or(NEVER, |interval| now + nanos(interval)),
        );
    }

    fn serve(&mut self, timer: usize, now: u64) {
        let index = timer / TIMERS_PER_LINK;
        let link = &mut self.links[index];
        match timer % TIMERS_PER_LINK {
            QUEUE if link.park.is_some() => self.serve_park(index, now),
            QUEUE => {
                let Some(mut travelling) = take(&mut link.queue, &mut self.network, timer) else {
                    return;
                };
                link.advance(now, 0.0, Duration::ZERO);
                match link.stamp(&mut travelling, 1, now) {
                    None => self.vanish(&travelling, now),
                    Some(Passage { departure_ns: 0, .. }) => {
                        self.depart(index, travelling, now, now)
                    }
                    Some(passage) => {
                        self.hold(Held::Arrived(index, travelling), passage.departure_ns)
                    }
                }
            }
            WIRE => {
                let Some(travelling) = take(&mut link.wire, &mut self.network, timer) else {
                    return;
                };
                self.arrive(Travelling { hop: travelling.hop + 1, ..travelling }, now);
            }
            _ => {
                link.tick(now);
                self.schedule_tick(index, now);
            }
        }
    }

    #[inline]
    fn arrive(&mut self, travelling: Travelling, now: u64) {
        let route = &self.scenario.flows[usize::from(travelling.group)].route;
        match self.lans.ahead_of(route[usize::from(travelling.hop)], now) {
            Some(until) => self.hold(Held::Packet(travelling), until),
            None => self.enter(travelling, now),
        }
    }

    /// A packet has reached its link.
    #[inline(always)]
    fn enter(&mut self, mut travelling: Travelling, now: u64) {
        let group = &self.scenario.flows[usize::from(travelling.group)];
        let index = group.route[usize::from(travelling.hop)];
        let link = &mut self.links[index];
        link.advance(now, travelling.bytes.into(), group.rtt);
        match if link.stamps_after_queue {
            Some(Passage::FREE)
        } else {
            link.stamp(&mut travelling, 1, now)
        } {
            None => self.vanish(&travelling, now),
            Some(passage) => self.pass_on(index, Leaving::Data(travelling), passage, now),
        }
    }

    #[inline]
    fn enqueue(&mut self, index: usize, travelling: Travelling, now: u64) {
        self.packet_hops += 1;
        let link = &mut self.links[index];
        if let Some(park) = &mut link.park {
            if !park.admit(travelling.bytes) {
                link.drops += 1;
                return self.vanish(&travelling, now);
            }
            link.accepted_bytes += u64::from(travelling.bytes);
            let leaves = now + (f64::from(travelling.bytes) * link.ns_per_byte) as u64;
            return put(
                &mut link.queue,
                &mut self.network,
                index * TIMERS_PER_LINK + QUEUE,
                leaves,
                travelling,
            );
        }
        let Some(leaves) = link.accept(travelling.bytes, now) else {
            return self.vanish(&travelling, now);
        };
        if link.stamps_after_queue {
            put(
                &mut link.queue,
                &mut self.network,
                index * TIMERS_PER_LINK + QUEUE,
                leaves,
                travelling,
            );
        } else {
            self.depart(index, travelling, now, leaves);
        }
    }

    /// A packet will never arrive.
    fn vanish(&mut self, travelling: &Travelling, now: u64) {
        if let Cargo::Datagram(packet) = &travelling.cargo {
            self.flows[travelling.flow as usize].on_loss(packet);
            self.reschedule(travelling.flow as usize, now);
        }
    }

    /// Lets the first packet of Park's link leave, and times the next by the load that is left.
    fn serve_park(&mut self, index: usize, now: u64) {
        let link = &mut self.links[index];
        let (Some(park), Some((_, mut travelling))) = (&mut link.park, link.queue.pop_front())
        else {
            return;
        };
        park.release(travelling.bytes);
        let next = link
            .queue
            .front()
            .map(|(_, next)| f64::from(next.bytes) * link.ns_per_byte * park.slowness());
        self.network
            .set(index * TIMERS_PER_LINK + QUEUE, next.map_or(NEVER, |time| now + time as u64));
        if link.stamps_after_queue && link.stamp(&mut travelling, 1, now).is_none() {
            return self.vanish(&travelling, now);
        }
        self.depart(index, travelling, now, now);
    }

    /// Sends a stamped packet on from the moment that it leaves a queue, which may be yet to come.
    #[inline]
    fn depart(&mut self, index: usize, travelling: Travelling, now: u64, leaves: u64) {
        let loss = self.links[index].loss;
        if loss > 0.0 && self.random.f64() < loss {
            return self.vanish(&travelling, now);
        }
        let (group, arrives) = (usize::from(travelling.group), leaves + self.links[index].delay_ns);
        let arrives = self.lans.behind(index, arrives).unwrap_or(arrives);
        let hops = self.scenario.flows[group].route.len();
        if usize::from(travelling.hop) + 1 < hops {
            return put(
                &mut self.links[index].wire,
                &mut self.network,
                index * TIMERS_PER_LINK + WIRE,
                arrives,
                travelling,
            );
        }
        match travelling.cargo {
            Cargo::Datagram(packet) => self.deliver(&packet, &travelling, arrives),
            Cargo::Segment(segment) => {
                let (connection, is_marked) = (travelling.flow, travelling.marked);
                self.hand_over(
                    group,
                    Arriving::Segment { connection, segment, is_marked },
                    arrives,
                );
            }
            Cargo::Inelastic => self.deliver_inelastic(&travelling, arrives),
        }
    }

    fn sample(&mut self, time: Duration) {
        for link in &mut self.links {
            let mut counters = link.counters(nanos(time));
            counters.drops += link.steerer().map_or(0, Steerer::drops);
            link.trace.record(time, counters, link.router.as_ref().and_then(Router::fair_rate));
            link.trace
                .rules
                .extend(link.router.as_mut().map(|one| (time.as_secs_f64(), one.take_rules())));
        }
    }
}

#[inline]
fn put<T>(line: &mut Line<T>, agenda: &mut Agenda, timer: usize, time: u64, item: T) {
    if line.is_empty() {
        agenda.set(timer, time);
    }
    line.push_back((time, item));
}

#[inline]
fn take<T>(line: &mut Line<T>, agenda: &mut Agenda, timer: usize) -> Option<T> {
    let first = line.pop_front();
    agenda.set(timer, line.front().map_or(NEVER, |&(time, _)| time));
    first.map(|(_, item)| item)
}
