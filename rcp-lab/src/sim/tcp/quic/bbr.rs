//! quinn's BBR, in packets.
//!
//! It sets only a window, since quinn paces by that. Its estimate of the rate comes from the gaps between
//! single packets, and never falls.

use crate::sim::tcp::{MILLISECOND, SECOND, bbr::Acknowledgement};

/// 240,000 bytes, in full packets.
const FIRST_WINDOW: f64 = 165.0;
const MIN_WINDOW: f64 = 4.0;
/// The window in each mode, in pipes.
const DRAIN_GAIN: f64 = 2.885;
const CRUISE_GAIN: f64 = 2.0;
const PROBE_RTT_GAIN: f64 = 0.75;
/// The pipe is full after so many rounds in which the estimate grew by less than [`GROWTH`], or one with a loss.
const FLAT_ROUNDS: u32 = 3;
const GROWTH: f64 = 1.25;
/// It probes the round trip at its start, and again at these intervals.
const PROBE_RTT_INTERVAL: u64 = 10 * SECOND;
const PROBE_RTT_TIME: u64 = 200 * MILLISECOND;
/// The window has room for the largest bunch of acknowledgements of so many rounds.
const BUNCH_ROUNDS: usize = 10;

#[derive(Clone, Copy, Default, PartialEq)]
enum Mode {
    #[default]
    Startup,
    Drain,
    Cruise,
    /// Until then, once the flight is small.
    ProbeRtt(Option<u64>),
}

/// The answer to a loss.
struct Recovery {
    window: f64,
    /// The count of packets that were sent before the last loss.
    end: u64,
    /// After its first round, the window grows again.
    grows: bool,
}

#[derive(Default)]
pub struct Bbr {
    mode: Mode,
    window: f64,
    /// In packets per nanosecond.
    rate: f64,
    least_rtt: u64,
    sent: u64,
    losses: u64,
    sent_at: u64,
    /// Between the last two packets that left.
    sending_gap: u64,
    acknowledged_at: Option<u64>,
    round: usize,
    /// The count of packets that were sent before this round.
    round_end: u64,
    plateau: f64,
    flat_rounds: u32,
    probed_at: Option<u64>,
    recovery: Option<Recovery>,
    /// Since when acknowledgements have been ahead of the rate, and how many packets they have covered.
    bunch: (u64, f64),
    /// How far they were ahead at most, in each recent round.
    bunches: [f64; BUNCH_ROUNDS],
}

impl Bbr {
    pub fn new() -> Self {
        Self { window: FIRST_WINDOW, ..Self::default() }
    }

    pub fn window(&self) -> u32 {
        let window = match (self.mode, &self.recovery) {
            (Mode::ProbeRtt(_), _) => self.pipes(PROBE_RTT_GAIN),
            (Mode::Drain | Mode::Cruise, Some(recovery)) => self.window.min(recovery.window),
            _ => self.window,
        };
        window as u32
    }

    fn pipes(&self, gain: f64) -> f64 {
        let packets = gain * self.rate * self.least_rtt as f64;
        if packets == 0.0 { FIRST_WINDOW } else { packets.max(MIN_WINDOW) }
    }

    fn has_filled_pipe(&self) -> bool {
        self.flat_rounds >= FLAT_ROUNDS
    }

    pub fn on_sent(&mut self, now: u64) {
        (self.sent, self.sending_gap, self.sent_at) = (self.sent + 1, now - self.sent_at, now);
    }

    /// Takes in an acknowledgement, after which there have been so many `losses` in all.
    pub fn update(
        &mut self,
        ack: &Acknowledgement,
        least_rtt: u64,
        losses: u64,
        is_app_limited: bool,
    ) {
        if ack.segments == 0 {
            return;
        }
        let lost = losses - std::mem::replace(&mut self.losses, losses);
        let gap = self.acknowledged_at.replace(ack.now).map_or(0, |before| ack.now - before);
        if gap > 0 && !is_app_limited {
            self.rate = self.rate.max(1.0 / gap.max(self.sending_gap) as f64);
        }
        self.least_rtt = least_rtt;
        let settled = self.sent.saturating_sub(ack.in_flight.into());
        let starts_round = settled > self.round_end;
        if starts_round {
            (self.round, self.round_end) = (self.round + 1, self.sent);
            self.bunches[self.round % BUNCH_ROUNDS] = 0.0;
        }
        self.note_bunch(ack);
        self.recover(ack, lost, settled, starts_round);
        if starts_round && !self.has_filled_pipe() && !is_app_limited {
            if self.rate >= GROWTH * self.plateau {
                (self.plateau, self.flat_rounds, self.bunches) = (self.rate, 0, Default::default());
            } else {
                self.flat_rounds += if self.recovery.is_some() { FLAT_ROUNDS } else { 1 };
            }
        }
        self.change_mode(ack, starts_round, is_app_limited);
        let grown = self.window + f64::from(ack.segments);
        let bunch = self.bunches.into_iter().fold(0.0, f64::max);
        self.window = match self.mode {
            Mode::Startup => grown,
            Mode::Drain => grown.min(self.pipes(DRAIN_GAIN) + bunch),
            Mode::Cruise => grown.min(self.pipes(CRUISE_GAIN) + bunch),
            Mode::ProbeRtt(_) => self.window,
        };
    }

    fn note_bunch(&mut self, ack: &Acknowledgement) {
        let ((since, packets), new) = (self.bunch, f64::from(ack.segments));
        let ahead = packets - self.rate * (ack.now - since) as f64;
        if ahead > 0.0 {
            self.bunch.1 += new;
            let most = &mut self.bunches[self.round % BUNCH_ROUNDS];
            *most = most.max(ahead + new);
        } else {
            self.bunch = (ack.now, new);
        }
    }

    /// So many packets are newly `lost`, and so many in all are `settled` as delivered or lost.
    fn recover(&mut self, ack: &Acknowledgement, lost: u64, settled: u64, starts_round: bool) {
        let least = f64::from(ack.in_flight + ack.segments).max(MIN_WINDOW);
        match &mut self.recovery {
            None if lost > 0 => {
                self.recovery = Some(Recovery { window: least, end: self.sent, grows: false });
                self.round_end = self.sent;
            }
            None => {}
            Some(recovery) if lost == 0 && settled > recovery.end => self.recovery = None,
            Some(recovery) => {
                recovery.end = if lost > 0 { self.sent } else { recovery.end };
                recovery.grows |= starts_round;
                let growth = if recovery.grows { f64::from(ack.segments) } else { 0.0 };
                recovery.window = (recovery.window - lost as f64 + growth).max(least);
            }
        }
    }

    fn change_mode(&mut self, ack: &Acknowledgement, starts_round: bool, is_app_limited: bool) {
        let in_flight = f64::from(ack.in_flight);
        if !is_app_limited && self.probed_at.is_none_or(|at| ack.now - at > PROBE_RTT_INTERVAL) {
            (self.mode, self.probed_at) = (Mode::ProbeRtt(None), Some(ack.now));
        }
        self.mode = match self.mode {
            Mode::Startup | Mode::Drain if self.has_filled_pipe() => {
                if in_flight <= self.pipes(1.0) { Mode::Cruise } else { Mode::Drain }
            }
            Mode::ProbeRtt(None) if in_flight < self.pipes(PROBE_RTT_GAIN) + 1.0 => {
                Mode::ProbeRtt(Some(ack.now + PROBE_RTT_TIME))
            }
            Mode::ProbeRtt(Some(end)) if starts_round && ack.now >= end => {
                if self.has_filled_pipe() { Mode::Cruise } else { Mode::Startup }
            }
            mode => mode,
        };
    }
}
