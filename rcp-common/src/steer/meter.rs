//! Marks and drops for a stream that is in debt, and that no window holds.
//!
//! The debt is the queue that the stream would have on a link of its own, as fast as its share. The meter
//! manages that as an AQM would: with single signals, which come sooner for as long as the debt grows.

use super::{
    Action, Event, Pace,
    units::{Bytes, FRAME, HARMLESS, INTERVAL, Instant, Micros},
};
use crate::{
    Word32,
    scales::{FEW_FRAMES, SAMPLE_FRAMES},
};

/// The second signal comes an interval after the first, and later ones up to this many times as often.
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
    pub fn most_debt(share: Pace, event: &Event) -> Bytes {
        Self::limit(share) + event.packet.size().max(FRAME * SAMPLE_FRAMES)
    }

    /// All that exceeds the share beyond this debt may be dropped.
    #[inline(always)]
    fn limit(share: Pace) -> Bytes {
        share.bytes_in(INTERVAL) + FRAME * SAMPLE_FRAMES
    }

    /// What becomes of a packet whose stream, with this `share` and `rate`, is in `debt` without it.
    /// One that `is_policed` loses all of its excess in the end, and any other only signals.
    #[inline(always)]
    pub fn judge(
        &self,
        debt: Bytes,
        (share, rate): (Pace, u32),
        is_policed: bool,
        event: &Event,
    ) -> Action {
        let ecn = event.packet.ecn;
        // A sharp limit could drop the same packet each time that it is sent again.
        let is_at_limit = debt
            >= Self::limit(share) + FRAME * (SAMPLE_FRAMES / 2) * event.random() / (1 << u16::BITS);
        let target = share.bytes_in(HARMLESS) + FRAME * FEW_FRAMES;
        let is_due = if debt > target {
            // There the debt stays, however fast the stream is.
            let most = if is_policed { Self::limit(share) } else { Self::most_debt(share, event) };
            let is_near_limit = debt + FRAME * FEW_FRAMES + event.packet.size() >= most;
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
        } else if is_due && ecn != NOT_ECT || ecn == L4S && debt > Bytes::ZERO {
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
        let bytes = interval(urgency).bytes_at(rate.into());
        let cost = u64::from(parts) * u64::from(event.packet.wire_bytes);
        urgency == 1 || (cost * u64::from(event.random())) >> u16::BITS < bytes
    }

    /// Whether a stream whose debt is above the target is due a signal.
    #[inline(always)]
    fn look(&self, [debt, target]: [Bytes; 2], is_near_limit: bool, now: Instant) -> bool {
        let (next, last_debt) = (Instant(self.next_look.get()), Bytes(self.last_debt.get()));
        if next.is_after(now) && next.beyond(now) <= INTERVAL + Micros(URGENCY_MASK) {
            return false;
        }
        // A stream that is paying its debt back is below its share.
        let has_grown = is_near_limit || debt >= last_debt;
        let is_in_a_row = now.beyond(next) < INTERVAL;
        let urgency = if is_in_a_row { next.0 & URGENCY_MASK } else { 0 };
        let urgency = if has_grown { urgency + 1 } else { urgency / 2 }.clamp(1, DEAF);
        self.next_look.set((now + interval(urgency)).0 & !URGENCY_MASK | urgency);
        // Bursts swing the debt, so a fall counts only beyond the target.
        self.last_debt.set(if has_grown { debt } else { last_debt.min(debt + target) }.0);
        has_grown
    }
}

#[inline(always)]
fn interval(urgency: u32) -> Micros {
    INTERVAL.0.checked_div(urgency.min(MAX_URGENCY)).map_or(INTERVAL, Micros)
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
