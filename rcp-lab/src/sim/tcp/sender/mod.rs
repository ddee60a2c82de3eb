//! The sending end: what leaves when, and what acknowledgements and timers do to that.

mod alarm;

use rcp_common::{Header, tcp::STOCK_WINDOW};

use self::alarm::Alarm;
use super::{
    MILLISECOND, SECOND,
    bbr::Acknowledgement,
    cubic::RttSample,
    endpoint::{Endpoint, Held},
    kernel::Leaving,
    quic::Quic,
    wire::{Kind, Outbox, Reply, Segment},
};
use crate::sim::agenda::NEVER;

/// The most payload that one offloaded packet holds, and that one write hands TCP at a time.
pub const MAX_PACKET_BYTES: u64 = 65_000;
/// A packet holds what the pacing rate sends in a 1024th of a second.
const PACING_SHIFT: u32 = 10;
/// It also holds the largest packet's bytes, halved for each so many nanoseconds of the round trip.
const RTT_PER_HALVING: u64 = 512_000;
const MIN_PACKET_SEGMENTS: u64 = 2;
/// Below so many bytes per second, BBR sends single segments.
const BBR_SINGLES_BELOW: u64 = 150_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Open,
    /// It answers a loss or an ECN mark, until all before this segment has arrived.
    Recovery(u64),
    /// It repairs after a timeout, until all before this segment has arrived.
    Loss(u64),
}

pub struct Sender {
    pub end: Endpoint,
    state: State,
    alarm: Alarm,
    alarm_at: u64,
    /// Timeouts in a row.
    backoff: u32,
    /// The earliest time for the next packet. Linux sets it as one leaves, and no later rate moves it.
    paced_until: u64,
    /// When to try again what pacing holds back.
    resume_at: u64,
    /// The bytes that the receiver's window ends at.
    edge: u64,
    /// The receiver's last timestamp.
    echo: u32,
    quic: Option<Box<Quic>>,
}

impl Sender {
    pub fn new(mut end: Endpoint, is_quic: bool) -> Self {
        Self {
            quic: is_quic.then(|| Quic::take_over(&mut end.kernel).into()),
            end,
            state: State::Open,
            alarm: Alarm::Timeout,
            alarm_at: NEVER,
            backoff: 0,
            paced_until: 0,
            resume_at: NEVER,
            edge: NEVER,
            echo: 0,
        }
    }

    pub fn deadline(&self) -> u64 {
        self.alarm_at.min(self.resume_at)
    }

    /// Takes bytes from the application, and sends what it may.
    pub fn write(&mut self, bytes: u64, out: &mut Outbox) {
        if self.end.kernel.written == self.end.kernel.board.acknowledged_bytes
            && self.quic.is_none()
        {
            self.end.wake();
            let kernel = &mut self.end.kernel;
            let idle = kernel.now - kernel.last_sent;
            kernel.window.restart(idle, kernel.rtt.timeout(), kernel.now);
        }
        let kernel = &mut self.end.kernel;
        let has_room = kernel.board.in_flight() < kernel.window.size;
        if kernel.written == kernel.board.sent_bytes
            && has_room
            && kernel.board.first_lost().is_none()
        {
            kernel.note_app_limited();
        }
        kernel.written += bytes;
        self.transmit(out);
    }

    /// Takes the window and the timestamp of any reply.
    pub fn take_window(&mut self, reply: &Reply) {
        let sent = self.end.kernel.board.sent_bytes;
        let acknowledged = sent - u64::from((sent as u32).wrapping_sub(reply.acknowledged_bytes));
        self.edge = reply.lowered_window().map_or(NEVER, |window| acknowledged + window);
        self.echo = reply.timestamp;
    }

    /// The new segments that the receiver's window has room for. Linux waits for room for a whole one. With
    /// nothing outstanding, it fills the rest with a short one.
    fn window_room(&self) -> u64 {
        let kernel = &self.end.kernel;
        if self.edge >= kernel.written {
            return NEVER;
        }
        let (room, full) =
            (self.edge.saturating_sub(kernel.board.sent_bytes), self.end.segment_len().into());
        if room > full && kernel.board.outstanding() == 0 {
            room.div_ceil(full)
        } else {
            room / full
        }
    }

    pub fn on_reply(&mut self, reply: &Reply) {
        self.end.arrive(reply.header);
        let kernel = &mut self.end.kernel;
        if kernel.board.outstanding() == 0 {
            return;
        }
        let (now, least_rtt, losses) = (kernel.now, kernel.rtt.least, kernel.board.losses);
        let delivery = kernel.board.acknowledge(reply.acknowledged, reply.sacked, least_rtt, now);
        if let Some(rtt) = delivery.rtt {
            self.backoff = 0;
            self.end.sample_rtt(rtt);
        }
        // QUIC has no HyStart.
        if let Some(rtt) = delivery.rtt.filter(|_| self.quic.is_none()) {
            let kernel = &mut self.end.kernel;
            kernel.window.on_rtt(&RttSample {
                now,
                rtt,
                acknowledged: kernel.board.acknowledged,
                next_to_send: kernel.board.next(),
                is_paced: kernel.is_paced,
            });
        }
        // Its recovery ends with the answer to any later packet, whatever is still missing (RFC 9002, 7.3.2).
        let rtt = delivery.rtt.unwrap_or(self.end.kernel.rtt.smoothed);
        let is_later = self.quic.as_ref().is_some_and(|quic| now > quic.cut_at + rtt);
        if let State::Recovery(end) | State::Loss(end) = self.state
            && (reply.acknowledged >= end || is_later)
        {
            if self.state == State::Recovery(end) {
                self.end.kernel.window.end_reduction();
            }
            self.state = State::Open;
        }
        if delivery.is_progress {
            self.arm();
        }
        let has_lost = self.find_losses();
        let packet_segments = self.packet_segments() as u32;
        let kernel = &mut self.end.kernel;
        let ack = Acknowledgement {
            now,
            rtt: delivery.rtt,
            rate: delivery.rate,
            segments: delivery.segments,
            losses: (kernel.board.losses - losses) as u32,
            delivered: kernel.board.rate.delivered,
            in_flight: kernel.board.in_flight(),
            is_recovering: self.state != State::Open,
            packet_segments,
        };
        if let Some(quic) = &mut self.quic {
            return quic.on_acknowledgement(kernel, &ack);
        }
        if kernel.update_bbr(&ack) {
            return;
        }
        if reply.is_marked {
            self.begin_recovery();
        }
        let kernel = &mut self.end.kernel;
        if matches!(self.state, State::Recovery(_)) {
            let is_progress = delivery.is_progress && !has_lost;
            kernel.window.reduce(delivery.segments, kernel.board.in_flight(), is_progress);
        } else if delivery.is_progress {
            kernel.window.grow(delivery.segments, now);
        }
        kernel.update_pacing_rate();
    }

    /// Cuts the window, once for all that is outstanding.
    fn begin_recovery(&mut self) {
        if self.state == State::Open {
            self.end.kernel.window.begin_reduction();
            self.quic.iter_mut().for_each(|quic| quic.cut_at = self.end.kernel.now);
            self.state = State::Recovery(self.end.kernel.board.next());
        }
    }

    fn find_losses(&mut self) -> bool {
        let kernel = &mut self.end.kernel;
        let (has_lost, again) =
            kernel.board.find_losses(self.state != State::Open, kernel.rtt.least, kernel.now);
        if has_lost {
            self.begin_recovery();
        }
        match again {
            Some(at) => (self.alarm, self.alarm_at) = (Alarm::Reordering, at),
            None if self.alarm == Alarm::Reordering || has_lost && self.alarm == Alarm::Probe => {
                self.arm_timeout();
            }
            None => {}
        }
        has_lost
    }

    /// Sends what is lost, and then what is new, as far as the window and pacing allow.
    pub fn transmit(&mut self, out: &mut Outbox) {
        self.resume_at = NEVER;
        let (mut has_sent, mut is_deferred) = (false, false);
        loop {
            let kernel = &self.end.kernel;
            let room = u64::from(kernel.window.size.saturating_sub(kernel.board.in_flight()));
            let (lost, unsent) =
                (kernel.board.first_lost(), kernel.written - kernel.board.sent_bytes);
            let room = if lost.is_some() { room } else { room.min(self.window_room()) };
            if room == 0 || lost.is_none() && unsent == 0 {
                break;
            }
            if let Some(quic) = &mut self.quic {
                self.paced_until = quic.next_departure(kernel);
            }
            if self.paced_until > kernel.now {
                self.resume_at = self.paced_until;
                break;
            }
            let (is_first, most) =
                (lost == Some(kernel.board.acknowledged), self.packet_segments());
            let half_window = u64::from(kernel.window.size / 2).max(1);
            is_deferred = lost.is_none() && self.defers(room, most);
            let sent = match lost {
                _ if is_deferred => break,
                Some(index) => self.repeat(index, out),
                None => self.send_new(room.min(most).min(half_window), out),
            };
            if sent.is_err() {
                break;
            }
            has_sent = true;
            // New data puts a probe off, but not a timeout.
            if self.alarm != Alarm::Reordering && (is_first || self.state == State::Open) {
                self.arm();
            }
        }
        if self.alarm_at == NEVER {
            self.arm_timeout();
        }
        let kernel = &mut self.end.kernel;
        // QUIC's window grows while pacing holds data back.
        let is_paced_back = self.quic.is_some() && self.resume_at != NEVER;
        let is_limit =
            is_deferred || is_paced_back || kernel.board.in_flight() >= kernel.window.size;
        if has_sent || is_limit {
            kernel.window.note_usage(is_limit, kernel.board.acknowledged, kernel.board.next());
        }
    }

    /// How many segments an offloaded packet is to have.
    fn packet_segments(&self) -> u64 {
        if self.quic.is_some() {
            return 1;
        }
        let kernel = &self.end.kernel;
        let halvings = (kernel.rtt.least / RTT_PER_HALVING).min(63);
        let bytes = (kernel.pacing_rate >> PACING_SHIFT) + (MAX_PACKET_BYTES >> halvings);
        let sends_singles = kernel.window.is_bbr() && kernel.pacing_rate < BBR_SINGLES_BELOW;
        let least = if sends_singles { 1 } else { MIN_PACKET_SEGMENTS };
        (bytes.min(MAX_PACKET_BYTES) / u64::from(self.end.segment_len())).max(least)
    }

    /// Whether to wait for the `room` to grow to a whole packet of `most` segments. Linux does while
    /// acknowledgements stream in.
    fn defers(&self, room: u64, most: u64) -> bool {
        let kernel = &self.end.kernel;
        let unsent = kernel.written - kernel.board.sent_bytes;
        let is_next_soon = kernel
            .board
            .oldest_sent_at()
            .is_some_and(|at| kernel.now - at >= kernel.rtt.smoothed / 2);
        let offered = self.edge.saturating_sub(kernel.board.acknowledged_bytes);
        let window = u64::from(kernel.window.size).min(offered / u64::from(self.end.segment_len()));
        room < most.min(window / 3)
            && room * u64::from(self.end.segment_len()) < unsent
            && self.state == State::Open
            && kernel.now <= self.paced_until + MILLISECOND
            && is_next_soon
    }

    /// Sends one packet of new data, of so many `segments` at most.
    fn send_new(&mut self, segments: u64, out: &mut Outbox) -> Result<(), Held> {
        let (full, kernel) = (u64::from(self.end.segment_len()), &self.end.kernel);
        let unsent = kernel.written - kernel.board.sent_bytes;
        let len = unsent.min(segments * full).min(self.edge - kernel.board.sent_bytes);
        let (segments, is_last) = (len.div_ceil(full), len == unsent);
        let header = self.depart(len, segments, is_last && kernel.is_closing)?;
        let kernel = &mut self.end.kernel;
        for n in 0..segments {
            let payload = (len - n * full).min(full) as u16;
            let offset = kernel.board.sent_bytes as u32;
            let index = kernel.board.send(payload, kernel.now);
            let is_pushed = n + 1 == segments && (segments > 1 || is_last);
            let (echo, is_fin) = (self.echo, n + 1 == segments && is_last && kernel.is_closing);
            out.segments.push(Segment {
                timestamp: 0,
                generation: 0,
                header,
                kind: Kind::Ack,
                index,
                offset,
                echo,
                payload,
                is_fin,
                is_pushed,
            });
        }
        out.packets.push(segments as u32);
        Ok(())
    }

    fn repeat(&mut self, index: u64, out: &mut Outbox) -> Result<(), Held> {
        let payload = self.end.kernel.board.len_of(index);
        self.end.kernel.retransmissions += 1;
        let header = self.depart(payload.into(), 1, false)?;
        let kernel = &mut self.end.kernel;
        kernel.board.repeat(index, kernel.now);
        let (offset, echo) = (kernel.board.offset_of(index) as u32, self.echo);
        out.segments.push(Segment {
            index,
            offset,
            echo,
            payload,
            ..Segment::empty(Kind::Ack, header)
        });
        out.packets.push(1);
        Ok(())
    }

    /// Lets a packet with data leave, and sets the time of the next.
    fn depart(&mut self, len: u64, segments: u64, is_fin: bool) -> Result<Option<Header>, Held> {
        let header = self.end.depart(Leaving { len: len as u32, is_fin, ..Leaving::default() });
        let kernel = &mut self.end.kernel;
        // Linux counts a packet before it knows whether that can leave.
        kernel.data_segments = kernel.data_segments.saturating_add(segments as u32);
        let header = header?;
        kernel.window.note_sent(segments as u32);
        self.quic.iter_mut().for_each(|quic| quic.on_sent(kernel.now));
        let late = kernel.now.saturating_sub(self.paced_until);
        (kernel.last_sent, self.paced_until) = (kernel.now, self.paced_until.max(kernel.now));
        if kernel.is_paced && kernel.data_segments >= STOCK_WINDOW {
            let gap = len * SECOND / kernel.pacing_rate.max(1);
            // A packet that left late shortens the next gap, by half at most.
            self.paced_until += gap - late.min(gap / 2);
        }
        Ok(header)
    }
}
