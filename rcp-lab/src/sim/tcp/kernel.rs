//! A socket's state in the kernel, as RCP reads and sets it.

use rcp_common::{
    Header, HostConfig, HostEvent, JumpStart,
    tcp::{ControlName, DEFAULT_MAX_JUMP, Host, Socket},
};

use super::{
    JIFFY, SECOND,
    bbr::{Acknowledgement, Bbr},
    rtt::Rtt,
    scoreboard::Scoreboard,
    window::{Control, MAX_CLAMP, NO_THRESHOLD, Window},
};
use crate::{FlowGroup, IpVersion, Tcp, sim::flow::TTL};

pub struct Kernel {
    pub now: u64,
    pub rtt: Rtt,
    pub window: Window,
    pub board: Scoreboard,
    /// How many bytes the application has written.
    pub written: u64,
    /// When data last left; at first, when the handshake ended.
    pub last_sent: u64,
    pub is_closing: bool,
    pub data_segments: u32,
    pub retransmissions: u32,
    /// In bytes of payload per second.
    pub pacing_rate: u64,
    /// Without fq, only a socket that uses BBR or has been given a limit paces.
    pub is_paced: bool,
    pacing_limit: u32,
    pub config: HostConfig,
    pub mss: u32,
    pub is_ipv6: bool,
    random: fastrand::Rng,
    pub watches_acknowledgements: bool,
    pub leaving: Leaving,
    pub option: Option<Header>,
    pub is_held: bool,
}

/// A packet that is about to leave.
#[derive(Clone, Copy, Default)]
pub struct Leaving {
    pub len: u32,
    pub is_syn: bool,
    pub is_fin: bool,
    /// Whether other options leave no room for RCP's.
    pub is_crowded: bool,
}

impl Kernel {
    /// At one end of one of a group's connections.
    pub fn new(group: &FlowGroup, ip: IpVersion, seed: u64) -> Self {
        let config = HostConfig {
            weight: (group.weight.get() * f64::from(1 << HostConfig::WEIGHT_BITS)).round() as u32,
            receive_window: 0,
            jiffy_micros: (JIFFY / 1000) as u32,
            write_seq_offset: 0,
            weight_code: group.weight.code().0,
            jump_start: JumpStart::Auto as u8,
            ttl: TTL,
            hop_limit: TTL,
        };
        // CUBIC is Linux's default.
        let own = group.own_control().unwrap_or(Tcp::Cubic);
        let control = Control::named(own.name().as_bytes()).unwrap_or(Control::Reno);
        Self {
            now: 0,
            rtt: Rtt::default(),
            window: Window::new(control),
            board: Scoreboard::default(),
            written: 0,
            last_sent: 0,
            is_closing: false,
            data_segments: 0,
            retransmissions: 0,
            pacing_rate: u64::MAX,
            is_paced: false,
            pacing_limit: u32::MAX,
            config,
            mss: group.payload_bytes(ip),
            is_ipv6: ip == IpVersion::V6,
            random: fastrand::Rng::with_seed(seed),
            watches_acknowledgements: false,
            leaving: Leaving::default(),
            option: None,
            is_held: false,
        }
    }

    /// The congestion control begins: at the end of the handshake, or when it is set.
    pub fn start_control(&mut self) {
        if let Control::Bbr(bbr) = &mut self.window.control {
            let rate;
            (**bbr, rate) =
                Bbr::start(self.window.size, self.rtt.smoothed, self.rtt.least, self.now);
            (self.window.threshold, self.is_paced, self.pacing_rate) = (NO_THRESHOLD, true, 0);
            self.pace_as_bbr(rate, true);
        }
    }

    /// Lets BBR set the window and the pacing rate, and says whether that is the control.
    pub fn update_bbr(&mut self, ack: &Acknowledgement) -> bool {
        let Window { control: Control::Bbr(bbr), size, threshold, clamp, .. } = &mut self.window
        else {
            return false;
        };
        let was_starting = !bbr.has_filled_pipe();
        *size = bbr.update(ack, *size, &mut self.random).min(*clamp);
        if was_starting && bbr.has_filled_pipe() {
            *threshold = bbr.flight(1.0, ack.packet_segments);
        }
        if bbr.is_probing_rtt() {
            self.board.rate.note_app_limited(ack.in_flight);
        }
        let (rate, is_starting) = (bbr.pacing_rate(), !bbr.has_filled_pipe());
        self.pace_as_bbr(rate, is_starting);
        true
    }

    /// The application writes after it has left the socket without data.
    pub fn note_app_limited(&mut self) {
        self.board.rate.note_app_limited(self.board.in_flight());
        if let Control::Bbr(bbr) = &mut self.window.control
            && self.board.outstanding() == 0
        {
            bbr.resume();
            let (rate, is_starting) = (bbr.pacing_rate(), !bbr.has_filled_pipe());
            self.pace_as_bbr(rate, is_starting);
        }
    }

    fn pace_as_bbr(&mut self, segments_per_nanosecond: f64, only_raises: bool) {
        let rate = (segments_per_nanosecond * f64::from(self.mss) * SECOND as f64) as u64;
        self.pacing_rate = rate.max(if only_raises { self.pacing_rate } else { 0 });
        self.apply_pacing_limit();
    }

    /// Twice the window in a round trip while it doubles, and else 1.2 times, up to the limit.
    pub fn update_pacing_rate(&mut self) {
        let Window { size, threshold, .. } = self.window;
        let ratio = if size < threshold / 2 { 2.0 } else { 1.2 };
        let bytes = f64::from(size.max(self.board.outstanding())) * f64::from(self.mss);
        self.pacing_rate = (ratio * bytes * SECOND as f64 / self.rtt.smoothed as f64) as u64;
        self.apply_pacing_limit();
    }

    fn apply_pacing_limit(&mut self) {
        if self.pacing_limit != u32::MAX {
            self.pacing_rate = self.pacing_rate.min(self.pacing_limit.into());
        }
    }
}

impl Host for Kernel {
    fn config(&self) -> HostConfig {
        self.config
    }

    fn now(&self) -> u32 {
        // A real clock does not start with the connection.
        const UPTIME: u64 = 1000 * SECOND;
        ((UPTIME + self.now) / JIFFY * JIFFY / 1000) as u32 | 1
    }

    fn random(&mut self) -> u32 {
        self.random.u32(..)
    }

    /// A run's results have no place for a host's counters.
    fn count(&mut self, _: HostEvent) {}

    fn is_leaving(&self) -> bool {
        false
    }
}

impl Socket for Kernel {
    fn is_ipv6(&self) -> bool {
        self.is_ipv6
    }

    fn mss(&self) -> u32 {
        self.mss
    }

    fn rtt_micros(&self) -> u32 {
        (self.rtt.smoothed / 1000) as u32
    }

    fn window(&self) -> u32 {
        self.window.size
    }

    fn least_rtt_micros(&self) -> u32 {
        (self.rtt.least / 1000) as u32
    }

    fn threshold(&self) -> u32 {
        self.window.threshold
    }

    fn delivery(&self) -> (u32, u32) {
        let sample = self.board.rate.kept;
        (sample.segments as u32, (sample.interval / 1000) as u32)
    }

    fn max_jump(&self) -> u32 {
        DEFAULT_MAX_JUMP
    }

    fn unacknowledged(&self) -> u32 {
        self.board.acknowledged_bytes as u32
    }

    fn next_to_send(&self) -> u32 {
        self.board.sent_bytes as u32
    }

    fn written(&self) -> Option<u32> {
        Some(self.written as u32)
    }

    fn data_segments(&self) -> u32 {
        self.data_segments
    }

    fn retransmissions(&self) -> u32 {
        self.retransmissions
    }

    fn is_recovering(&self) -> bool {
        self.board.has_holes()
    }

    fn is_cutting_window(&self) -> bool {
        self.window.is_reducing
    }

    fn is_closing(&self) -> bool {
        self.is_closing
    }

    fn leaving_len(&self) -> u32 {
        self.leaving.len
    }

    fn is_syn_leaving(&self) -> bool {
        self.leaving.is_syn
    }

    fn is_fin_leaving(&self) -> bool {
        self.leaving.is_fin
    }

    fn write_option(&mut self, header: &Header) -> bool {
        self.option = Some(*header);
        true
    }

    fn hold_packet(&mut self) {
        self.is_held = true;
    }

    fn end_hold(&mut self) {
        self.is_held = false;
    }

    fn pacing_limit(&self) -> Option<u32> {
        Some(self.pacing_limit)
    }

    fn set_pacing_limit(&mut self, bytes_per_second: u32) {
        self.pacing_limit = bytes_per_second;
        self.is_paced |= bytes_per_second != u32::MAX;
        // A higher limit counts only from the next acknowledgement.
        self.apply_pacing_limit();
    }

    fn set_initial_window(&mut self, segments: u32) {
        if self.data_segments == 0 {
            self.window.size = segments;
        }
    }

    fn set_window_clamp(&mut self, segments: u32) {
        let segments = segments.min(MAX_CLAMP);
        (self.window.clamp, self.window.threshold) = (segments, segments);
    }

    fn lower_timeout_margin(&mut self, micros: u32) {
        self.rtt.least_margin = self.rtt.least_margin.min(u64::from(micros) * 1000);
    }

    fn read_control(&self, name: &mut ControlName) {
        *name = self.window.control.name();
    }

    fn set_control(&mut self, name: ControlName) -> bool {
        // Linux keeps the state of a control that is set again.
        if name != self.window.control.name() {
            let Some(control) = Control::named(&name) else { return false };
            self.window.control = control;
            self.start_control();
        }
        true
    }

    /// The model shows RCP every segment.
    fn watch_segments(&mut self) {}

    /// RCP declines the departures that it is shown all the same.
    fn ignore_departures(&mut self) {}

    fn watch_acknowledgements(&mut self, is_on: bool) {
        self.watches_acknowledgements = is_on;
    }
}
