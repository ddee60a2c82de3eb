//! The packet engine: FIFO queues with finite buffers, after Appendix I of the paper.
//!
//! A FIFO knows at a packet's arrival when it will leave, and a line keeps packets in order. So what is
//! on its way waits in plain queues, and the agenda holds one timer for each flow and each queue.

use std::time::Duration;

use rcp_common::Header;
use rcp_laws::{Feedback, laws::Neighbours};

use super::{
    Monitor, Sampling,
    agenda::{Agenda, NEVER},
    flow::{Flow, TTL, nanos},
    link::{Line, Link, Travelling},
    router::Router,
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

/// Each link has these timers. Each group's answers follow, and then each flow's sending.
const QUEUE: usize = 0;
const WIRE: usize = 1;
const TICK: usize = 2;
const TIMERS_PER_LINK: usize = 3;

struct Engine<'a> {
    scenario: &'a Scenario,
    links: Vec<Link>,
    flows: Vec<Flow>,
    /// Each group's answers, and how long they take from the end of its last link.
    answers: Vec<(Line<(u32, Feedback)>, u64)>,
    /// The timers of links and groups. They are few, and are apart so that their tree is shallow.
    network: Agenda,
    sending: Agenda,
    packet_hops: u64,
    /// All flows have one receiver, as in the lab.
    neighbours: Neighbours,
    /// Each group's present jitter, and until when that holds.
    jitters: Vec<(u64, u64)>,
    random: fastrand::Rng,
}

/// Runs a scenario that `check` has passed.
pub fn run(scenario: &Scenario, monitor: &Monitor<'_>) -> anyhow::Result<(Trace, Work)> {
    let sampling = Sampling::of(scenario);
    let mut engine = Engine::new(scenario, sampling.interval);
    for time in sampling.times() {
        engine.run_until(nanos(time));
        engine.sample(time);
        monitor.report(time)?;
    }
    // What is still on its way arrives, as it does in the lab.
    (0..engine.links.len())
        .for_each(|link| engine.network.set(link * TIMERS_PER_LINK + TICK, NEVER));
    engine.run_until(NEVER - 1);

    let packets: usize =
        engine.links.iter().map(|link| link.queue.capacity() + link.wire.capacity()).sum();
    let answers: usize = engine.answers.iter().map(|(line, _)| line.capacity()).sum();
    let in_flight_bytes =
        packets * size_of::<(u64, Travelling)>() + answers * size_of::<(u64, (u32, Feedback))>();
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
    let links = engine.links.into_iter().map(|link| link.trace).collect();
    Ok((
        Trace { interval: sampling.interval, links, groups, stolen_cpu: 0.0, emulated: false },
        Work { packet_hops: engine.packet_hops, in_flight_bytes },
    ))
}

impl<'a> Engine<'a> {
    fn new(scenario: &'a Scenario, interval: Duration) -> Self {
        let link = |(link, router)| Link::new(scenario, link, router);
        let way_back = |group: &crate::FlowGroup| {
            group.rtt - group.route.iter().map(|&link| scenario.links[link].rtt).sum()
        };
        let flows = Flow::all(scenario, interval);
        let mut engine = Self {
            scenario,
            links: scenario.links.iter().zip(Router::for_links(scenario)).map(link).collect(),
            answers: scenario
                .flows
                .iter()
                .map(|group| (Line::new(), nanos(way_back(group))))
                .collect(),
            network: Agenda::new(scenario.links.len() * TIMERS_PER_LINK + scenario.flows.len()),
            sending: Agenda::new(flows.len()),
            flows,
            packet_hops: 0,
            neighbours: Neighbours::default(),
            jitters: vec![(0, 0); scenario.flows.len()],
            random: fastrand::Rng::with_seed(!scenario.sim.seed.unwrap_or(1)),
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
                self.send(flow, sending_time);
            } else if let Some(group) = timer.checked_sub(self.links.len() * TIMERS_PER_LINK) {
                self.answer(group, timer, network_time);
            } else {
                self.serve(timer, network_time);
            }
        }
    }

    #[inline]
    fn reschedule(&mut self, flow: usize, now: u64) {
        self.sending.set(flow, self.flows[flow].deadline(now));
    }

    fn schedule_tick(&mut self, link: usize, now: u64) {
        let interval = self.links[link].router.as_ref().and_then(Router::tick_interval);
        self.network.set(
            link * TIMERS_PER_LINK + TICK,
            interval.map_or(NEVER, |interval| now + nanos(interval)),
        );
    }

    fn send(&mut self, flow: usize, now: u64) {
        if let Some((packet, bytes)) = self.flows[flow].send(now) {
            self.arrive(
                Travelling {
                    packet,
                    flow: flow as u32,
                    bytes,
                    hop: 0,
                    sent_ns: now,
                    marked: false,
                },
                now,
            );
        }
        self.reschedule(flow, now);
    }

    fn answer(&mut self, group: usize, timer: usize, now: u64) {
        if let Some((flow, feedback)) = take(&mut self.answers[group].0, &mut self.network, timer) {
            self.flows[flow as usize].on_feedback(now, &feedback);
            self.reschedule(flow as usize, now);
        }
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
                link.stamp(&mut travelling, now);
                self.depart(index, travelling, now);
            }
            WIRE => {
                let Some(travelling) = take(&mut link.wire, &mut self.network, timer) else {
                    return;
                };
                self.arrive(Travelling { hop: travelling.hop + 1, ..travelling }, now);
            }
            _ => {
                let backlog = link.backlog_bytes(now);
                let counters = (!link.stamps_after_queue).then(|| link.counters(now));
                link.router
                    .iter_mut()
                    .for_each(|router| router.tick(Duration::from_nanos(now), backlog, counters));
                self.schedule_tick(index, now);
            }
        }
    }

    #[inline]
    fn arrive(&mut self, mut travelling: Travelling, now: u64) {
        self.packet_hops += 1;
        let flow = travelling.flow as usize;
        let group = &self.scenario.flows[self.flows[flow].group];
        let index = group.route[usize::from(travelling.hop)];
        let link = &mut self.links[index];
        link.advance(now, travelling.bytes.into(), group.rtt);
        if !link.stamps_after_queue {
            link.stamp(&mut travelling, now);
        }
        if let Some(park) = &mut link.park {
            if !park.admit(travelling.bytes) {
                return self.lose(index, &travelling, now);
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
        let leaves = link.free_at.max(now as f64) + f64::from(travelling.bytes) * link.ns_per_byte;
        if leaves - now as f64 > link.buffer_ns {
            return self.lose(index, &travelling, now);
        }
        link.free_at = leaves;
        link.accepted_bytes += u64::from(travelling.bytes);
        if link.stamps_after_queue {
            put(
                &mut link.queue,
                &mut self.network,
                index * TIMERS_PER_LINK + QUEUE,
                leaves as u64,
                travelling,
            );
        } else {
            self.depart(index, travelling, leaves as u64);
        }
    }

    fn lose(&mut self, link: usize, travelling: &Travelling, now: u64) {
        self.links[link].drops += 1;
        self.flows[travelling.flow as usize].on_loss(&travelling.packet);
        self.reschedule(travelling.flow as usize, now);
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
        if link.stamps_after_queue {
            link.stamp(&mut travelling, now);
        }
        self.depart(index, travelling, now);
    }

    /// Sends a stamped packet on from the moment that it leaves a queue, which may be yet to come.
    #[inline]
    fn depart(&mut self, index: usize, travelling: Travelling, leaves: u64) {
        let (flow, arrives) =
            (&mut self.flows[travelling.flow as usize], leaves + self.links[index].delay_ns);
        let hops = self.scenario.flows[flow.group].route.len();
        if usize::from(travelling.hop) + 1 < hops {
            return put(
                &mut self.links[index].wire,
                &mut self.network,
                index * TIMERS_PER_LINK + WIRE,
                arrives,
                travelling,
            );
        }
        let Travelling { packet, bytes, sent_ns, marked, .. } = travelling;
        let (answers, way_back) = &mut self.answers[flow.group];
        let mut back = arrives + *way_back;
        let most = nanos(self.scenario.flows[flow.group].jitter);
        if most > 0 {
            let jitter = &mut self.jitters[flow.group];
            if arrives >= jitter.1 {
                *jitter = (self.random.u64(..most), arrives + most);
            }
            // Answers stay in order.
            back = (back + jitter.0).max(answers.back().map_or(0, |&(last, _)| last));
        }
        let received = flow.deliver(&packet, bytes, sent_ns, back);
        let (echo, report) = flow.reception.receive(
            &packet.header,
            marked,
            Duration::from_nanos(arrives),
            &mut self.neighbours,
        );
        if packet.poll {
            let header = Header { echo, ..packet.header.reply(Some(TTL - hops as u8), TTL) };
            let feedback = Feedback {
                header,
                sequence: packet.sequence,
                sent: Duration::from_nanos(sent_ns),
                received,
                report,
            };
            let timer = self.links.len() * TIMERS_PER_LINK + flow.group;
            put(answers, &mut self.network, timer, back, (travelling.flow, feedback));
        }
    }

    fn sample(&mut self, time: Duration) {
        for link in &mut self.links {
            let counters = link.counters(nanos(time));
            link.trace.record(time, counters, link.router.as_ref().and_then(Router::fair_rate));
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
