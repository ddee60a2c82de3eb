//! A simulated link's steering: the kernel's own decisions, on what a packet's headers would have held.

use std::{
    net::{Ipv4Addr, SocketAddr},
    rc::Rc,
};

use rcp_common::{
    Header, RateCode,
    steer::{Action, Bucket, Count, Counters, Key, Packet, Steering, Verdict, Way, classes::Tags},
};
use rcp_daemon::classes::Detached;
use rcp_laws::SteerPath;

use super::{
    link::{Answer, Cargo, Returning, Travelling},
    tcp::Framing,
};
use crate::{FlowGroup, Scenario, scenario::Udp};

/// The table has room for so many times the flows, so that each finds a place.
const ROOM_FACTOR: usize = 4;
const TCP: u8 = 6;
const UDP: u8 = 17;

/// Opposite links share the memory of one interface.
#[derive(Clone)]
pub struct Steerer {
    steering: Rc<Steering>,
    counters: Rc<[Counters; 2]>,
    table: Rc<[Bucket]>,
    classes: Option<Rc<Detached>>,
    /// The way that the link's data goes.
    way: Way,
    /// By group.
    sights: Rc<[Sight]>,
}

/// What a router can tell of a group's packets.
#[derive(Clone, Copy)]
enum Sight {
    Tcp(Framing),
    /// Flows of UDP. Those that the engine numbers apart have ports apart.
    Udp {
        port: u16,
    },
    /// The one flow of UDP that has all that the tunnel carries.
    Tunnel,
}

impl Sight {
    fn of(scenario: &Scenario, group: &FlowGroup) -> Self {
        match group.udp {
            _ if group.in_tunnel => Self::Tunnel,
            Some(Udp::Quic) => Self::Udp { port: 2 },
            Some(_) => Self::Udp { port: 3 },
            None if scenario.models_tcp(group) => Self::Tcp(Framing::of(group, scenario.ip)),
            None => Self::Udp { port: 1 },
        }
    }

    /// The key of a flow. Each `generation` of its connection has another port.
    fn key(self, flow: u32, generation: u16) -> Key {
        let (flow, ports, protocol) = match self {
            Self::Tcp(_) => (flow, [generation.wrapping_add(1), 1], TCP),
            Self::Udp { port } => (flow, [generation.wrapping_add(1), port], UDP),
            Self::Tunnel => (0, [1, 4], UDP),
        };
        let end = |address, port| SocketAddr::from((Ipv4Addr::from_bits(address), port));
        Key::new(end(flow, ports[0]), end(u32::MAX, ports[1]), protocol)
    }
}

impl Steerer {
    /// That of each link, if the scenario steers.
    pub fn for_links(scenario: &Scenario) -> Vec<Option<Self>> {
        let mut steerers: Vec<Option<Self>> = Vec::new();
        for (index, link) in scenario.links.iter().enumerate() {
            let way = scenario.way_of(link);
            let shared = link.opposite.and_then(|other| steerers.get(other)?.clone());
            steerers.push(scenario.follows_flows().then(|| match shared {
                Some(shared) => Self { way, ..shared },
                None => Self::new(scenario, [index, link.opposite.unwrap_or(index)], way),
            }));
        }
        steerers
    }

    fn new(scenario: &Scenario, links: [usize; 2], way: Way) -> Self {
        let groups = scenario
            .flows
            .iter()
            .filter(|group| links.iter().any(|link| group.route.contains(link)));
        // Connections that have ended keep their places for a while.
        let most = scenario.extra.max_flows() as usize;
        let flows = groups.map(|group| if group.reconnects { most } else { group.count as usize });
        let room = (ROOM_FACTOR * flows.sum::<usize>().max(Bucket::FLOWS)).min(most);
        let classes = || scenario.classes_for(|group| vec![host(group).into()]);
        Self {
            classes: scenario.has_classes().then(|| Detached::new(&classes(), room as u32).into()),
            steering: Rc::default(),
            counters: Rc::default(),
            table: (0..room / Bucket::FLOWS).map(|_| Bucket::default()).collect(),
            way,
            sights: scenario.flows.iter().map(|group| Sight::of(scenario, group)).collect(),
        }
    }

    pub fn path(&self) -> SteerPath<'_> {
        SteerPath::new(&self.steering, &self.counters[..], self.way)
            .with_classes(self.classes.as_ref().map(|classes| classes.view()))
    }

    /// The packets that its meter has dropped.
    pub fn drops(&self) -> u64 {
        self.path().totals().get(Count::Drops)
    }

    /// Takes in a packet of so many `segments`, and says how it goes on, if it does. No simulated
    /// sender that a meter acts on uses ECN.
    pub fn passes(&self, travelling: &mut Travelling, segments: u32, now: u64) -> Option<Passage> {
        let (header, bytes) = (travelling.cargo.header().copied(), travelling.bytes);
        let sight = self.sights[usize::from(travelling.group)];
        let (mut packet, generation) = match (&travelling.cargo, sight) {
            (Cargo::Segment(segment), Sight::Tcp(framing)) => {
                (segment.headers(bytes, segments, framing), segment.generation)
            }
            (Cargo::Segment(segment), _) => (opaque(bytes), segment.generation),
            _ => (opaque(bytes), 0),
        };
        (packet.wire_bytes, packet.segments) = (bytes, segments);
        complete(
            &mut packet,
            self.key(travelling.group.into(), travelling.flow, generation),
            header,
        );
        let verdict = self.handle(&packet, self.way, now);
        if let Some(header) = travelling.cargo.header().filter(|_| verdict.stamp != 0) {
            header.rate = header.rate.min(RateCode(verdict.stamp));
        }
        Passage::of(verdict)
    }

    /// Takes in what goes the other way, lowers any window that it shows, and returns the same.
    pub fn passes_back(
        &self,
        group: usize,
        returning: &mut Returning,
        now: u64,
    ) -> Option<Passage> {
        let (sight, bytes) = (self.sights[group], returning.bytes);
        let (mut packet, generation, header) = match (&returning.answer, sight) {
            (Answer::Reply(reply), Sight::Tcp(framing)) => {
                (reply.headers(framing), reply.generation, reply.header)
            }
            (Answer::Reply(reply), _) => (opaque(bytes), reply.generation, None),
            (Answer::Echo { .. }, _) => (opaque(bytes), 0, None),
        };
        complete(&mut packet, self.key(group, returning.flow, generation), header);
        let verdict = self.handle(&packet, self.way.reverse(), now);
        if let (Answer::Reply(reply), Some(field)) = (&mut returning.answer, verdict.window) {
            reply.window = field;
        }
        Passage::of(verdict)
    }

    /// Among classes each group is one host, and its flows differ in their other end.
    fn key(&self, group: usize, flow: u32, generation: u16) -> Key {
        let key = self.sights[group].key(flow, generation);
        if self.classes.is_none() {
            return key;
        }
        let [inner, outer] = Way::BOTH.map(|way| key.source(way));
        let is_tunnel = matches!(self.sights[group], Sight::Tunnel);
        let first = is_tunnel
            .then(|| self.sights.iter().position(|one| matches!(one, Sight::Tunnel)))
            .flatten();
        Key::new((host(first.unwrap_or(group)), outer.port()).into(), inner, key.protocol())
    }

    fn handle(&self, packet: &Packet, way: Way, now: u64) -> Verdict {
        let (table, counters) = (&self.table[..], &self.counters[way as usize]);
        let Some(classes) = &self.classes else {
            return self.steering.handle(table, counters, (packet, way), now);
        };
        let packet = (packet, Tags::default(), way);
        self.steering
            .handle_in_classes((table, &classes.view()), counters, packet, now)
            .unwrap_or_default()
    }
}

/// A group's address, among classes.
fn host(group: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(u32::MAX - group as u32)
}

/// How a packet goes on that a router lets pass. The fields are a [`Verdict`]'s.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Passage {
    pub departure_ns: u64,
    pub is_urgent: bool,
}

impl Passage {
    pub const FREE: Self = Self { departure_ns: 0, is_urgent: false };

    fn of(Verdict { action, departure_ns, is_urgent, .. }: Verdict) -> Option<Self> {
        (action != Action::Drop).then_some(Self { departure_ns, is_urgent })
    }
}

/// A packet that shows nothing but its size.
fn opaque(bytes: u32) -> Packet {
    let mut packet = Packet::default();
    (packet.payload, packet.wire_bytes, packet.segments) = (bytes, bytes, 1);
    packet
}

fn complete(packet: &mut Packet, key: Key, header: Option<Header>) {
    packet.key = key;
    header.inspect(|header| packet.carries(header));
}
