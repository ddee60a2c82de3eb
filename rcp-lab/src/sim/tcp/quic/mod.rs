//! Where QUIC's sender, as quinn 0.11 has it, differs from Linux's TCP.
//!
//! It paces every connection by its window, in bursts. It cuts the window at once after a loss, has no
//! HyStart, and keeps its window through a pause.

mod bbr;

use self::bbr::Bbr;
use super::{MILLISECOND, bbr::Acknowledgement, kernel::Kernel, rtt::Rtt, window::Control};

/// The longest that a receiver delays an acknowledgement.
pub const ACK_DELAY: u64 = 25 * MILLISECOND;
/// 12,000 bytes, in full packets.
const FIRST_WINDOW: u32 = 8;
/// It sends so many windows in a round trip at most.
const PACING_GAIN: f64 = 1.25;
/// A burst is what the window sends in this time, within these numbers of packets.
const BURST_TIME: u64 = 2 * MILLISECOND;
const MIN_BURST: f64 = 10.0;
const MAX_BURST: f64 = 256.0;

pub struct Quic {
    /// The packets that may leave at once, and when those were counted.
    tokens: f64,
    counted_at: u64,
    bbr: Option<Bbr>,
    /// When its last recovery began.
    pub cut_at: u64,
}

impl Quic {
    /// Makes a new socket one of QUIC, with the same kind of congestion control.
    pub fn take_over(kernel: &mut Kernel) -> Self {
        let bbr = kernel.window.is_bbr().then(Bbr::new);
        if bbr.is_some() {
            // The kernel's own is not to pace it.
            kernel.window.control = Control::Reno;
        }
        kernel.window.size = bbr.as_ref().map_or(FIRST_WINDOW, Bbr::window);
        kernel.rtt = Rtt::with_margin(ACK_DELAY);
        Self { tokens: MIN_BURST, counted_at: 0, bbr, cut_at: 0 }
    }

    /// When the next packet may leave. Without a token, it waits for a whole burst's.
    pub fn next_departure(&mut self, kernel: &Kernel) -> u64 {
        if self.tokens >= 1.0 {
            return kernel.now;
        }
        let rate = f64::from(kernel.window.size) / kernel.rtt.smoothed.max(1) as f64;
        let burst = (rate * BURST_TIME as f64).clamp(MIN_BURST, MAX_BURST);
        let earned = PACING_GAIN * rate * (kernel.now - self.counted_at) as f64;
        (self.tokens, self.counted_at) = ((self.tokens + earned).min(burst), kernel.now);
        let missing = if self.tokens >= 1.0 { 0.0 } else { burst - self.tokens };
        kernel.now + (missing / (PACING_GAIN * rate)).ceil() as u64
    }

    pub fn on_sent(&mut self, now: u64) {
        self.tokens = (self.tokens - 1.0).max(0.0);
        self.bbr.iter_mut().for_each(|bbr| bbr.on_sent(now));
    }

    /// Sets the window.
    pub fn on_acknowledgement(&mut self, kernel: &mut Kernel, ack: &Acknowledgement) {
        if let Some(bbr) = &mut self.bbr {
            let is_app_limited =
                kernel.written == kernel.board.sent_bytes && kernel.board.first_lost().is_none();
            bbr.update(ack, kernel.rtt.least, kernel.board.losses, is_app_limited);
            kernel.window.size = bbr.window();
        } else if ack.is_recovering {
            kernel.window.size = kernel.window.threshold;
        } else {
            kernel.window.grow(ack.segments, ack.now);
        }
    }
}
