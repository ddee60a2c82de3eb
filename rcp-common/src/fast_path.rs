//! The fast path's stamp: that of a packet with no request, join or release, in as few instructions as it takes.
//!
//! It works on the header in place, and declines whatever is rare. [`LinkState::stamp`] is the
//! definition, and a property test holds the two together.

use crate::{CpuCounters, Flags, Header, LinkState, Outcome, RateCode, RttCode, ShortWord};

impl LinkState {
    /// Counts a packet and stamps its `header`, whose six words are little-endian readings of its bytes.
    /// Where it returns nothing, it has changed nothing, and [`Self::stamp`] has to do the work.
    #[doc(hidden)]
    #[inline(always)]
    pub fn stamp_ordinary(
        &self,
        cpu: &CpuCounters,
        header: &[ShortWord; 6],
        ttl: impl FnOnce() -> u8,
        wire_bytes: u32,
        now: u64,
    ) -> Option<()> {
        const KIND_AND_STEPS: u32 = u16::from_le_bytes([0xff, Flags::STEPS.0]) as u32;
        const VERSION: u32 = (Header::VERSION as u32) << 4;
        let [kind_and_flags, weight_and_hop, rate, check, rtt, echo] = header;
        let read = |word: &ShortWord| u32::from(word.get());

        if now >= self.expires.get() || self.flows.get() != cpu.seen_flows.get() {
            return None;
        }
        let first = read(kind_and_flags);
        if first & KIND_AND_STEPS != self.signal.get() as u32 | VERSION {
            return None;
        }
        let time = rtt.get();
        // The sum of all but the rate and the check, as they are to be.
        let mut sum = first + u32::from(time) + read(echo) + read(weight_and_hop);
        let (micros, path) = (u64::from(RttCode(time.swap_bytes()).claimed_micros()), rate.get());
        if !is_multiple_of_0xffff(sum + u32::from(path) + read(check))
            || micros < RttCode::MIN_MICROS.into()
            || micros > self.rtt_limit.get()
        {
            return None;
        }
        cpu.rcp_bytes.add(wire_bytes.into());
        cpu.rtt_byte_micros.add(u64::from(wire_bytes) * micros);
        cpu.count(Outcome::Stamped);

        let marks = self.marks.get() as u32;
        if marks != 0 {
            let marked = first | (marks & 0xff) << 8;
            kind_and_flags.set(marked as u16);
            sum += marked - first;
        }
        let second = read(weight_and_hop);
        if second.wrapping_sub(u32::from(ttl()) << 8) & 0xff00 == 0x100 {
            let followed = (second as u16).wrapping_sub(1 << 8);
            weight_and_hop.set(followed);
            sum = sum - second + u32::from(followed);
        }
        let stamp =
            self.combine(RateCode(path.swap_bytes()), cpu.seen_rate.get() as u32).0.swap_bytes();
        rate.set(stamp);
        // The product's high half is the end-around carry.
        let sum = u64::from(sum + u32::from(stamp));
        check.set(!(sum + ((sum * 0x1_0001) >> 32)) as u16);
        Some(())
    }
}

/// The divisor's inverse maps its multiples, and nothing else, onto the lowest numbers.
#[inline(always)]
fn is_multiple_of_0xffff(value: u32) -> bool {
    value.wrapping_mul(0xfffe_ffff) <= u32::MAX / 0xffff
}
