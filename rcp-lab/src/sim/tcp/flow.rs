//! One connection between `rcp-ctl fetch` and `rcp-ctl serve`, and the transfers that they make on it.

use std::time::Duration;

use rcp_common::Header;

use super::{
    MILLISECOND,
    endpoint::Endpoint,
    handshake::{Handshake, Step},
    receiver::Receiver,
    rtt::FIRST_TIMEOUT,
    sender::Sender,
    wire::{Kind, Message, Outbox, Reply, Segment},
    writer::Writer,
};
use crate::{
    FlowGroup, IpVersion, Repeat, Scenario,
    scenario::Udp,
    sim::{
        agenda::NEVER,
        flow::{TTL, nanos},
        record::Record,
    },
    trace::FlowTrace,
};

/// What a client that waits for its first turn says meanwhile.
const HELLO_BYTES: u64 = 8;
/// A client's timer is up to this late, so connections that start together are not in step.
const TIMER_LATENESS: u64 = MILLISECOND;

/// The two ends, by what they do with the data.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Sender,
    Receiver,
}

pub struct TcpFlow<'a> {
    group: &'a FlowGroup,
    ip: IpVersion,
    /// Which of its connections this is, if it reconnects. It wraps.
    pub generation: u16,
    /// What its earlier connections have delivered, and sent again.
    earlier_bytes: u64,
    earlier_retransmissions: u64,
    /// Whether its connection has made its one transfer.
    is_spent: bool,
    /// When the receiver repeats a message that was lost, and which.
    repetition: Option<(u64, Message)>,
    sender: Sender,
    writer: Writer,
    far_end: Endpoint,
    receiver: Receiver,
    /// By [`Side`].
    handshakes: [Handshake; 2],
    client: Side,
    /// The TTL that segments arrive with.
    arrival_ttl: u8,
    size: Option<u64>,
    start: u64,
    stop: u64,
    /// When the client next acts by itself: to connect, or to ask again.
    wake_at: u64,
    /// When the transfer under way was asked for, unless it started with the connection.
    asked_at: Option<u64>,
    /// When the client first tried to connect.
    connected_at: u64,
    /// The bytes at which the transfer under way is whole.
    whole_at: u64,
    random: fastrand::Rng,
    record: Record,
}

/// The two ends of a new connection.
fn ends(
    group: &FlowGroup,
    ip: IpVersion,
    random: &mut fastrand::Rng,
) -> (Sender, Writer, Endpoint, Receiver) {
    let is_quic = group.udp == Some(Udp::Quic);
    (
        Sender::new(Endpoint::new(group, ip, random.u64(..)), is_quic),
        Writer::new(group.notsent_lowat_bytes),
        Endpoint::new(group, ip, random.u64(..)),
        Receiver::new(is_quic),
    )
}

impl<'a> TcpFlow<'a> {
    /// The `n`th flow of a group.
    pub fn new(
        scenario: &Scenario,
        group: &'a FlowGroup,
        n: u32,
        interval: Duration,
        seed: u64,
    ) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let (start, size) = group.member(n);
        let connected_at = nanos(start) + random.u64(..TIMER_LATENESS);
        let (sender, writer, far_end, receiver) = ends(group, scenario.ip, &mut random);
        Self {
            group,
            ip: scenario.ip,
            generation: 0,
            earlier_bytes: 0,
            earlier_retransmissions: 0,
            is_spent: false,
            repetition: None,
            sender,
            writer,
            far_end,
            receiver,
            handshakes: Default::default(),
            client: if group.upload { Side::Sender } else { Side::Receiver },
            arrival_ttl: TTL - group.route.len() as u8,
            size,
            start: nanos(start),
            stop: nanos(group.stop),
            wake_at: connected_at,
            asked_at: None,
            connected_at,
            whole_at: 0,
            random,
            record: Record::new(group, scenario.ip, interval),
        }
    }

    /// When its next timer is due.
    pub fn deadline(&self) -> u64 {
        let deadline = self.wake_at.min(self.sender.deadline()).min(self.receiver.deadline);
        let deadline = self.repetition.map_or(deadline, |(at, _)| at.min(deadline));
        if deadline < self.stop { deadline } else { NEVER }
    }

    /// Sets both ends' clocks, and says whether the programs still run.
    fn advance(&mut self, now: u64) -> bool {
        (self.sender.end.kernel.now, self.far_end.kernel.now) = (now, now);
        now < self.stop
    }

    fn end(&mut self, side: Side) -> (&mut Handshake, &mut Endpoint) {
        let end = if side == Side::Sender { &mut self.sender.end } else { &mut self.far_end };
        (&mut self.handshakes[side as usize], end)
    }

    pub fn on_timer(&mut self, now: u64, out: &mut Outbox) {
        if now >= self.wake_at && self.is_spent {
            self.reconnect(now);
        }
        self.advance(now);
        if let Some((_, message)) = self.repetition.take_if(|(at, _)| now >= *at) {
            self.acknowledge(None, Some(message), out);
        }
        if now >= self.wake_at {
            let (handshake, client) = self.end(self.client);
            if handshake.is_open() {
                (self.wake_at, self.asked_at) = (NEVER, Some(now));
                self.ask(out);
            } else {
                let (kind, header) = handshake.connect(client);
                self.send_bare(self.client, kind, header, out);
                // Linux repeats a SYN every second at first.
                self.wake_at = now + FIRST_TIMEOUT;
            }
        }
        if now >= self.receiver.deadline {
            self.acknowledge(None, None, out);
        }
        if now >= self.sender.deadline() {
            self.sender.on_timer(out);
            self.writer.write(&mut self.sender, out);
        }
    }

    /// Leaves its connection for a new one. What is still on its way to the old one finds nobody.
    fn reconnect(&mut self, now: u64) {
        (self.earlier_bytes, self.earlier_retransmissions) =
            (self.delivered_bytes(), self.retransmissions());
        (self.sender, self.writer, self.far_end, self.receiver) =
            ends(self.group, self.ip, &mut self.random);
        (self.handshakes, self.repetition) = Default::default();
        (self.connected_at, self.whole_at, self.is_spent) = (now, 0, false);
        self.generation = self.generation.wrapping_add(1);
    }

    /// Whether its connection stays idle until the first beat.
    fn waits_for_beat(&self) -> bool {
        matches!(self.group.repeat, Some(Repeat::Every(_))) && !self.group.reconnects
    }

    /// Takes in the handshake's part of a packet. Returns whether there is more to it.
    fn open(&mut self, side: Side, kind: Kind, header: Option<Header>, out: &mut Outbox) -> bool {
        let ttl = if side == Side::Sender { TTL } else { self.arrival_ttl };
        let (handshake, end) = self.end(side);
        match handshake.receive(end, kind, header, ttl) {
            Step::Answer(kind, header) => self.send_bare(side, kind, header, out),
            Step::Connected(kind, header) => {
                self.send_bare(side, kind, header, out);
                self.begin(out);
            }
            Step::Open => return true,
            Step::Stale => {}
        }
        false
    }

    /// The client is connected.
    fn begin(&mut self, out: &mut Outbox) {
        self.wake_at = NEVER;
        if !self.waits_for_beat() {
            return self.ask(out);
        }
        if self.client == Side::Sender {
            self.whole_at = HELLO_BYTES;
            self.sender.write(HELLO_BYTES, out);
        } else {
            self.acknowledge(None, Some(Message::Hello), out);
            self.rest();
        }
    }

    /// The client starts a transfer.
    fn ask(&mut self, out: &mut Outbox) {
        self.whole_at = self.size.map_or(NEVER, |size| self.whole_at + size);
        if self.client == Side::Sender {
            self.supply(self.group.reconnects, out);
        } else {
            self.acknowledge(None, Some(Message::Request), out);
        }
    }

    /// The sending program gets a transfer to write.
    fn supply(&mut self, closes: bool, out: &mut Outbox) {
        self.record.note_sending(self.connected_at, self.sender.end.kernel.now);
        self.writer.add(self.size.unwrap_or(NEVER), closes);
        self.writer.write(&mut self.sender, out);
    }

    /// The client has a whole transfer, or word that the server has.
    fn complete(&mut self, now: u64) {
        let began = self.asked_at.unwrap_or(self.connected_at);
        self.is_spent = self.group.reconnects;
        if self.is_spent {
            self.record.note_reconnection(began, now, true);
        } else {
            self.record.note_transfer(now - began, self.asked_at.is_none());
        }
        self.rest();
    }

    /// The client waits until it is to ask again, if it is.
    fn rest(&mut self) {
        let now = self.far_end.kernel.now;
        if let Some(repeat) = self.group.repeat {
            let next = self.start + nanos(repeat.next(Duration::from_nanos(now - self.start)));
            self.wake_at = if next == now { now } else { next + self.random.u64(..TIMER_LATENESS) };
        }
    }

    fn acknowledge(
        &mut self,
        sacked: Option<&Segment>,
        message: Option<Message>,
        out: &mut Outbox,
    ) {
        self.receiver.deadline = NEVER;
        let header = self.far_end.bare_ack(!self.receiver.has_room_for_option());
        out.replies.push(Reply {
            acknowledged: self.receiver.next,
            acknowledged_bytes: self.receiver.bytes as u32,
            sacked: sacked.map(|segment| segment.index),
            sacked_end: sacked
                .map_or(0, |segment| segment.offset.wrapping_add(segment.payload.into())),
            message,
            is_marked: std::mem::take(&mut self.receiver.has_mark),
            ..Reply::bare(Kind::Ack, header, self.far_end.kernel.now)
        });
    }

    /// A segment has reached the receiver, with an ECN mark if it `is_marked`.
    pub fn on_segment(&mut self, now: u64, segment: &Segment, is_marked: bool, out: &mut Outbox) {
        if segment.generation != self.generation
            || !self.advance(now)
            || !self.open(Side::Receiver, segment.kind, segment.header, out)
        {
            return;
        }
        self.far_end.arrive(segment.header);
        if segment.payload == 0 {
            return;
        }
        self.receiver.has_mark |= is_marked && self.group.udp.is_none();
        let before = self.receiver.bytes;
        self.record.note_progress(self.earlier_bytes + before, now);
        let is_due = self.receiver.receive(segment, self.far_end.kernel.rtt.timeout(), now);
        let is_whole = before < self.whole_at && self.receiver.bytes >= self.whole_at;
        if is_due || is_whole {
            let sacked = Some(segment).filter(|segment| segment.index > self.receiver.next);
            let is_hello = self.waits_for_beat() && self.asked_at.is_none();
            let message = if is_hello { Message::Hello } else { Message::Receipt };
            self.acknowledge(
                sacked,
                (is_whole && self.client == Side::Sender).then_some(message),
                out,
            );
        }
        if is_whole && self.client == Side::Receiver {
            self.complete(now);
        }
    }

    /// A reply has reached the sender.
    pub fn on_reply(&mut self, now: u64, reply: &Reply, out: &mut Outbox) {
        if reply.generation != self.generation {
            return;
        }
        self.sender.take_window(reply);
        if !self.advance(now) || !self.open(Side::Sender, reply.kind, reply.header, out) {
            return;
        }
        let board = &self.sender.end.kernel.board;
        if reply.acknowledged > board.acknowledged {
            self.record.note_acknowledgement(board.sent_bytes, now);
        }
        self.sender.on_reply(reply);
        self.sender.transmit(out);
        match reply.message {
            None => self.writer.write(&mut self.sender, out),
            Some(Message::Request) => {
                self.supply(self.group.repeat.is_none() || self.group.reconnects, out)
            }
            Some(message) => {
                // No data follows, so the acknowledgement leaves by itself.
                let header = self.sender.end.bare_ack(false);
                self.send_bare(Side::Sender, Kind::Ack, header, out);
                if message == Message::Receipt {
                    self.complete(now);
                } else if self.client == Side::Sender {
                    self.rest();
                }
            }
        }
    }

    /// Sends a packet without data, which acknowledges none.
    fn send_bare(&self, from: Side, kind: Kind, header: Option<Header>, out: &mut Outbox) {
        match from {
            Side::Sender => out.send_empty(kind, header),
            Side::Receiver => out.replies.push(Reply::bare(kind, header, self.far_end.kernel.now)),
        }
    }

    /// A reply will never reach the sender. One with a message is data, and is sent again after a timeout.
    pub fn on_lost_reply(&mut self, now: u64, reply: &Reply) {
        if let Some(message) = reply.message.filter(|_| reply.generation == self.generation) {
            self.repetition = Some((now + self.far_end.kernel.rtt.timeout(), message));
        }
    }

    /// The payload that has arrived in order.
    pub fn delivered_bytes(&self) -> u64 {
        self.earlier_bytes + self.receiver.bytes
    }

    pub fn retransmissions(&self) -> u64 {
        self.earlier_retransmissions + u64::from(self.sender.end.kernel.retransmissions)
    }

    /// Its sender's smoothed round trip, if that has a transfer under way `now`.
    pub fn loaded_rtt(&self, now: u64) -> Option<Duration> {
        let kernel = &self.sender.end.kernel;
        (now <= self.stop && kernel.written > kernel.board.acknowledged_bytes)
            .then(|| Duration::from_nanos(kernel.rtt.smoothed))
    }

    pub fn finish(mut self) -> FlowTrace {
        if self.group.reconnects && !self.is_spent && self.connected_at < self.stop {
            self.record.note_reconnection(self.connected_at, self.stop, false);
        }
        let bytes = self.delivered_bytes();
        self.record.finish(bytes, self.stop)
    }
}
