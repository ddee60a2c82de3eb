//! Marks and drops for a stream that is in debt, and that no window holds.
//!
//! The debt is the queue that the stream would have on a link of its own, as fast as its share. The meter
//! manages that as an AQM would: with single signals, which come sooner for as long as the debt grows.

use super::{Action, Event, Pace, is_after};
use crate::Word32;

/// A full frame.
pub(super) const FRAME: u32 = 1514;
/// Debt up to this much of the share's time and [`TARGET_FRAMES`] goes without a signal.
const TARGET_MICROS: u32 = 5_000;
const TARGET_FRAMES: u32 = 4;
/// Debt ends at this much and [`LIMIT_FRAMES`]. All that exceeds the share from there on may be dropped.
const LIMIT_MICROS: u32 = 100_000;
const LIMIT_FRAMES: u32 = 32;
/// The time from the first signal to the second. A sender on most paths has slowed down by then.
const INTERVAL_MICROS: u32 = 100_000;
/// Signals come at most this many times as often as that.
const MAX_URGENCY: u32 = 16;
/// The time of the next signal is kept without its low bits, which hold the urgency.
const URGENCY_MASK: u32 = 2 * MAX_URGENCY - 1;
/// After so many signals in a row, which take 430 ms, a stream is not listening.
const DEAF: u32 = URGENCY_MASK;

/// A stream that is not policed loses at most one part in so many: any, and one that is not listening.
const MOST_DROPPED_PARTS: [u32; 2] = [16, 256];

pub(super) const NOT_ECT: u16 = 0;
/// A sender that takes a mark for a slight cut, and wants one for any queue (RFC 9331).
pub(super) const L4S: u16 = 1;

#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct Meter {
    /// When to look at the debt again, and how many signals it has had in a row.
    next_look: Word32,
    /// The debt that must be passed for the next signal.
    last_debt: Word32,
}

impl Meter {
    #[inline(always)]
    pub fn clear(&self) {
        self.next_look.set(0);
        self.last_debt.set(0);
    }

    /// Its memory, which a link that shapes has for the stream's `queue`.
    #[inline(always)]
    pub fn words(&self) -> [&Word32; 2] {
        [&self.last_debt, &self.next_look]
    }

    /// The debt that a stream with this `share` can run up. It has more only by its last packets.
    #[inline(always)]
    pub fn most_debt(share: Pace, event: &Event) -> u32 {
        Self::limit(share) + event.packet.wire_bytes.max(LIMIT_FRAMES * FRAME)
    }

    #[inline(always)]
    fn limit(share: Pace) -> u32 {
        share.bytes_in(LIMIT_MICROS) + LIMIT_FRAMES * FRAME
    }

    /// What becomes of a packet whose stream, with this `share` and `rate`, is in `debt` without it.
    /// One that `is_policed` loses all of its excess in the end, and any other only signals.
    #[inline(always)]
    pub fn judge(
        &self,
        debt: u32,
        (share, rate): (Pace, u32),
        is_policed: bool,
        event: &Event,
    ) -> Action {
        let ecn = event.packet.ecn;
        // A sharp limit could drop the same packet each time that it is sent again.
        let is_at_limit = debt
            >= Self::limit(share) + ((event.random() * (LIMIT_FRAMES / 2 * FRAME)) >> u16::BITS);
        let target = share.bytes_in(TARGET_MICROS) + TARGET_FRAMES * FRAME;
        let is_due = if debt > target {
            // There the debt stays, however fast the stream is.
            let most = if is_policed { Self::limit(share) } else { Self::most_debt(share, event) };
            let is_near_limit = debt + TARGET_FRAMES * FRAME + event.packet.wire_bytes >= most;
            self.look([debt, target], is_near_limit, event.now)
        } else {
            self.last_debt.set(0);
            false
        };
        let is_dropped = if is_policed {
            is_at_limit || is_due && ecn == NOT_ECT
        } else {
            is_due && ecn == NOT_ECT && self.can_spare(rate, event)
        };
        if is_dropped {
            Action::Drop
        } else if is_due && ecn != NOT_ECT || ecn == L4S && debt > 0 {
            Action::Mark
        } else {
            Action::Pass
        }
    }

    /// Whether a stream of this `rate` that is due a signal can spare the packet for that.
    #[inline(always)]
    fn can_spare(&self, rate: u32, event: &Event) -> bool {
        let urgency = self.next_look.get() & URGENCY_MASK;
        let parts = if urgency == DEAF { MOST_DROPPED_PARTS[1] } else { MOST_DROPPED_PARTS[0] };
        let bytes = u64::from(rate) * u64::from(interval(urgency)) / 1_000_000;
        let cost = u64::from(parts) * u64::from(event.packet.wire_bytes);
        urgency == 1 || (cost * u64::from(event.random())) >> u16::BITS < bytes
    }

    /// Whether a stream whose debt is above the target is due a signal.
    #[inline(always)]
    fn look(&self, [debt, target]: [u32; 2], is_near_limit: bool, now: u32) -> bool {
        let next = self.next_look.get();
        if is_after(next, now) && next.wrapping_sub(now) <= INTERVAL_MICROS + URGENCY_MASK {
            return false;
        }
        // A stream that is paying its debt back is below its share.
        let has_grown = is_near_limit || debt >= self.last_debt.get();
        let is_in_a_row = now.wrapping_sub(next) < INTERVAL_MICROS;
        let urgency = if is_in_a_row { next & URGENCY_MASK } else { 0 };
        let urgency = if has_grown { urgency + 1 } else { urgency / 2 }.clamp(1, DEAF);
        self.next_look.set(now.wrapping_add(interval(urgency)) & !URGENCY_MASK | urgency);
        // Bursts swing the debt, so a fall counts only beyond the target.
        self.last_debt.set(if has_grown { debt } else { self.last_debt.get().min(debt + target) });
        has_grown
    }
}

#[inline(always)]
fn interval(urgency: u32) -> u32 {
    INTERVAL_MICROS.checked_div(urgency.min(MAX_URGENCY)).unwrap_or(INTERVAL_MICROS)
}

/// Whether to drop a packet that fills the least window, of a stream that exceeds its share even so.
///
/// A scaled window is no whole segment, and Linux fills the rest with a second one, which its receiver answers
/// at once. After a loss it sends one at a time. All streams of the link are alike here, and would time out
/// together if their debts decided. So chance does, and the link's queue sets that.
#[inline(always)]
pub(super) fn thins(event: &Event) -> bool {
    u64::from(event.random()) < event.terms.thinning.get()
}
