//! The sender's one timer: for a probe, for a hole, or for a timeout.

use super::{Sender, State};
use crate::sim::{
    agenda::NEVER,
    tcp::{MILLISECOND, rtt::MAX_TIMEOUT, wire::Outbox},
};

/// Nine doublings take the shortest timeout to the longest.
const MAX_BACKOFF: u32 = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Alarm {
    Timeout,
    /// The tail may be lost, with nothing behind it to show that.
    Probe,
    /// A hole has had its time to fill.
    Reordering,
}

impl Sender {
    /// Sets the alarm afresh, for a probe where that comes before the timeout.
    pub(super) fn arm(&mut self) {
        self.arm_timeout();
        let kernel = &self.end.kernel;
        // A lone segment's acknowledgement may be delayed.
        let margin =
            if kernel.board.outstanding() == 1 { kernel.rtt.least_margin } else { 2 * MILLISECOND };
        let probe_at = self.paced_until.max(kernel.now) + 2 * kernel.rtt.smoothed + margin;
        if self.state == State::Open && kernel.board.outstanding() > 0 && !kernel.board.has_holes()
        {
            (self.alarm, self.alarm_at) = (Alarm::Probe, probe_at.min(self.alarm_at));
        }
    }

    pub(super) fn arm_timeout(&mut self) {
        let kernel = &self.end.kernel;
        let timeout = (kernel.rtt.timeout() << self.backoff).min(MAX_TIMEOUT);
        let is_waiting = kernel.written > kernel.board.acknowledged_bytes;
        self.alarm = Alarm::Timeout;
        self.alarm_at = if is_waiting { self.paced_until.max(kernel.now) + timeout } else { NEVER };
    }

    pub fn on_timer(&mut self, out: &mut Outbox) {
        let kernel = &mut self.end.kernel;
        let last = kernel.board.next().saturating_sub(1);
        // A probe and a timeout each send one segment. The next waits for an acknowledgement.
        let goes_on = kernel.now >= self.resume_at
            || self.alarm == Alarm::Reordering
            || kernel.board.outstanding() == 0;
        match self.alarm {
            _ if kernel.now < self.alarm_at => {}
            // Only a packet that was held can have set it.
            _ if kernel.board.outstanding() == 0 => self.arm_timeout(),
            Alarm::Reordering => {
                let has_lost = self.find_losses();
                let kernel = &mut self.end.kernel;
                if has_lost
                    && matches!(self.state, State::Recovery(_))
                    && !kernel.window.is_bbr()
                    && self.quic.is_none()
                {
                    kernel.window.reduce(1, kernel.board.in_flight(), false);
                }
            }
            // QUIC only ever probes, and leaves it to the answer to show what is lost.
            _ if self.quic.is_some() => {
                let (first, has_new) =
                    (kernel.board.acknowledged, kernel.written > kernel.board.sent_bytes);
                let _ = if has_new { self.send_new(1, out) } else { self.repeat(first, out) };
                self.backoff = (self.backoff + 1).min(MAX_BACKOFF);
                self.arm_timeout();
            }
            Alarm::Probe => {
                if kernel.written == kernel.board.sent_bytes
                    || self.window_room() == 0
                    || self.send_new(1, out).is_err()
                {
                    let _ = self.repeat(last, out);
                }
                self.arm_timeout();
            }
            Alarm::Timeout => {
                if self.state == State::Open {
                    kernel.window.begin_reduction();
                }
                kernel.window.collapse();
                kernel.board.lose_all();
                self.state = State::Loss(kernel.board.next());
                self.backoff = (self.backoff + 1).min(MAX_BACKOFF);
                let first = kernel.board.acknowledged;
                let _ = self.repeat(first, out);
                self.arm_timeout();
            }
        }
        if goes_on {
            self.transmit(out);
        }
    }
}
