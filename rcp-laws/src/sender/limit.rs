//! The rate that loss allows, for the links that do not speak RCP.

use std::time::Duration;

use crate::{Feedback, Rate};

/// Packets in the first round trip where not every link has granted a rate, as for TCP (RFC 6928).
const INITIAL_PACKETS: u64 = 10;
/// What a round trip with loss leaves of the rate: CUBIC's share (RFC 9438).
const BACKOFF: f64 = 0.7;
/// What a round trip with loss leaves of the rate where every link stamps, and so is lowering its own
/// rate too. A deeper cut would leave the links underloaded, and their rates would wind up.
const COVERED_BACKOFF: f64 = 0.875;
/// However heavy the loss, a round trip leaves this share of the rate, as Reno's does.
const DEEPEST_BACKOFF: f64 = 0.5;
/// Growth per round trip after a loss, where that is more than a packet per round trip.
const GROWTH: f64 = 0.01;
/// The limit stays within this multiple of the grant, so that it still bounds a sudden high one.
const MAX_GRANT_FACTOR: f64 = 2.0;
/// Above any link: it only keeps the doubling finite.
const HIGHEST: Rate = Rate::from_bps(1e13);

/// What the rest of the sender knows.
pub(super) struct PathState {
    pub rate: Rate,
    pub grant: Option<Rate>,
    pub covered: bool,
    /// Whether a link says that the losses are its own, and that its rate allows for them.
    pub protected: bool,
    pub rtt: Duration,
    pub next_sequence: u64,
}

/// The feedback that last cut the limit.
#[derive(Clone, Copy, Debug)]
struct Cut {
    sequence: u64,
    /// The packets that had been lost until then.
    lost: u64,
}

/// A ceiling that doubles each round trip until a loss, and grows slowly after one. It stays within
/// twice the granted rate, so a flow at most doubles in a round trip whatever it is told.
#[derive(Clone, Debug)]
pub(super) struct LossLimit {
    limit: Rate,
    doubling: bool,
    /// The request, while the limit is its answer: that may be far below the rate that follows.
    answered: Option<u64>,
    wire_bytes: u32,
    updated: Duration,
    rtt: Duration,
    /// Packets missing at the last feedback.
    missing: u64,
    /// Packets that stayed missing, and so are lost.
    lost: u64,
    /// The first packet sent after the last cut. Earlier losses are already paid for.
    recovery: u64,
    last_cut: Cut,
}

impl LossLimit {
    /// Starts at `granted`, a rate that every link has agreed to, or else as TCP would.
    pub fn new(
        wire_bytes: u32,
        rtt: Duration,
        granted: Option<Rate>,
        answer: &Feedback,
        now: Duration,
    ) -> Self {
        let lost = missing(answer);
        Self {
            limit: granted.unwrap_or(Rate::of(INITIAL_PACKETS * u64::from(wire_bytes), rtt)),
            doubling: true,
            answered: granted.map(|_| answer.sequence),
            wire_bytes,
            updated: now,
            rtt,
            missing: lost,
            lost,
            recovery: 0,
            last_cut: Cut { sequence: answer.sequence, lost },
        }
    }

    pub fn get(&self) -> Rate {
        self.limit
    }

    /// Stamps have stopped at this rate.
    pub fn hold(&mut self, rate: Rate) {
        (self.limit, self.doubling) = (rate, false);
    }

    /// Feedback has stopped at this rate. When it is back, the flow starts afresh.
    pub fn on_silence(&mut self, rate: Rate, next_sequence: u64) {
        (self.limit, self.doubling, self.recovery) = (rate * DEEPEST_BACKOFF, true, next_sequence);
    }

    pub fn on_feedback(&mut self, now: Duration, feedback: &Feedback, path: &PathState) {
        let round_trips = now.saturating_sub(self.updated).div_duration_f64(path.rtt).min(1.0);
        if !self.doubling {
            // It is a window, as TCP's is: a queue that grows slows the flow before it overflows.
            self.limit = self.limit * self.rtt.div_duration_f64(path.rtt);
        }
        (self.updated, self.rtt) = (now, path.rtt);
        // A packet that is only out of order has arrived by the next feedback.
        let lost = self.missing.min(missing(feedback));
        self.missing = missing(feedback);
        let newly_lost = lost > self.lost;
        self.lost = self.lost.max(lost);

        let is_second = self.answered.take_if(|request| feedback.sequence > *request).is_some();
        if let Some(grant) = path.grant.filter(|_| is_second && self.missing == 0) {
            self.limit = self.limit.max(grant);
        }
        if path.protected {
            (self.doubling, self.recovery) = (true, 0);
            self.last_cut = Cut { sequence: feedback.sequence, lost: self.lost };
            return self.grow(round_trips, path);
        }
        if feedback.sequence < self.recovery {
            return;
        }
        if newly_lost {
            self.cut(feedback.sequence, path);
        } else {
            self.grow(round_trips, path);
        }
    }

    fn cut(&mut self, sequence: u64, path: &PathState) {
        let Cut { sequence: since, lost: lost_before } = self.last_cut;
        let delivered = 1.0 - (self.lost - lost_before) as f64 / (sequence - since).max(1) as f64;
        let mildest = if path.covered { COVERED_BACKOFF } else { BACKOFF };
        self.hold(path.rate * delivered.clamp(DEEPEST_BACKOFF, mildest));
        self.recovery = path.next_sequence;
        self.last_cut = Cut { sequence, lost: self.lost };
    }

    fn grow(&mut self, round_trips: f64, path: &PathState) {
        self.limit = if self.doubling {
            self.limit * round_trips.exp2()
        } else {
            let packet = Rate::of(self.wire_bytes.into(), path.rtt);
            self.limit + packet.max(self.limit * GROWTH) * round_trips
        };
        let most = path.grant.map_or(HIGHEST, |grant| grant * MAX_GRANT_FACTOR);
        if self.limit >= most {
            (self.limit, self.doubling) = (most, true);
        }
    }
}

fn missing(feedback: &Feedback) -> u64 {
    (feedback.sequence + 1).saturating_sub(feedback.received)
}
