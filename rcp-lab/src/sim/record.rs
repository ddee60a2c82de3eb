//! What a flow's programs measure.

use std::time::Duration;

use rcp_laws::Rate;

use super::{agenda::NEVER, flow::nanos};
use crate::{
    FlowGroup, IpVersion,
    trace::{FlowTrace, Transfer},
};

pub struct Record {
    trace: FlowTrace,
    payload_share: f64,
    /// The time between two points of its progress.
    interval: u64,
    next_point: u64,
    /// When the sender's first round trip of data began, until that is measured.
    first_round: Option<u64>,
}

impl Record {
    pub fn new(group: &FlowGroup, ip: IpVersion, interval: Duration) -> Self {
        Self {
            trace: FlowTrace::default(),
            payload_share: group.payload_share(ip),
            interval: nanos(interval),
            // Of a workload's many flows only the completion times are kept.
            next_point: if group.arrivals.is_some() { NEVER } else { nanos(group.start) },
            first_round: None,
        }
    }

    /// The sender begins a transfer of a connection that started then.
    pub fn note_sending(&mut self, start: u64, now: u64) {
        if self.trace.answered_after_s.is_none() {
            self.trace.answered_after_s = Some((now - start) as f64 / 1e9);
            self.first_round = Some(now);
        }
    }

    /// Data has been acknowledged, when the sender has sent so many bytes.
    pub fn note_acknowledgement(&mut self, sent_bytes: u64, now: u64) {
        if let Some(start) = self.first_round.take() {
            let round = Duration::from_nanos((now - start).max(1));
            self.trace.first_rtt_bps =
                Some(Rate::of(self.on_wire(sent_bytes), round).bps().round());
        }
    }

    /// So many bytes have been in order at the receiver until now.
    pub fn note_progress(&mut self, bytes: u64, now: u64) {
        while self.next_point <= now {
            self.trace.delivered_wire_bytes.push(self.on_wire(bytes));
            self.next_point += self.interval;
        }
    }

    /// A transfer has taken this long. One that `is_fresh` started with its connection.
    pub fn note_transfer(&mut self, time: u64, is_fresh: bool) {
        let seconds = time as f64 / 1e9;
        if is_fresh {
            self.trace.completion_s = Some(seconds);
        } else {
            self.trace.repeats_s.push(seconds);
        }
    }

    /// A transfer of a flow that reconnects for each `is_done`, or has been broken off.
    pub fn note_reconnection(&mut self, from: u64, to: u64, is_done: bool) {
        if is_done && self.trace.reconnections.is_empty() {
            self.note_transfer(to - from, true);
        }
        let [from, to] = [from, to].map(Duration::from_nanos);
        self.trace.reconnections.push(Transfer { from, to, is_done });
    }

    fn on_wire(&self, payload: u64) -> u64 {
        (payload as f64 / self.payload_share) as u64
    }

    pub fn finish(mut self, bytes: u64, stop: u64) -> FlowTrace {
        self.note_progress(bytes, stop + self.interval / 2);
        self.trace
    }
}
