//! The fast path's stamp: that of a packet with no request, join or release, in as few instructions as it takes.
//!
//! It works on the header in place, and declines whatever is rare. [`LinkState::stamp`] is the
//! definition, and a property test holds the two together.

use core::hint::cold_path;

use crate::{CpuCounters, Flags, Header, LinkState, Outcome, RttCode, ShortWord};

/// A header in a packet. Numbers are little-endian readings of its bytes, and `AT` counts bytes.
#[doc(hidden)]
pub trait HeaderBytes {
    /// Reads four.
    fn word<const AT: usize>(&self) -> u32;
    /// Writes four.
    fn set_word<const AT: usize>(&self, word: u32);
    /// Reads one.
    fn byte<const AT: usize>(&self) -> u8;
    /// Writes one.
    fn set_byte<const AT: usize>(&self, byte: u8);
}

impl HeaderBytes for [ShortWord; 6] {
    fn word<const AT: usize>(&self) -> u32 {
        u32::from(self[AT / 2].get()) | u32::from(self[AT / 2 + 1].get()) << 16
    }

    fn set_word<const AT: usize>(&self, word: u32) {
        self[AT / 2].set(word as u16);
        self[AT / 2 + 1].set((word >> 16) as u16);
    }

    fn byte<const AT: usize>(&self) -> u8 {
        self[AT / 2].get().to_le_bytes()[AT % 2]
    }

    fn set_byte<const AT: usize>(&self, byte: u8) {
        let mut both = self[AT / 2].get().to_le_bytes();
        both[AT % 2] = byte;
        self[AT / 2].set(u16::from_le_bytes(both));
    }
}

/// One's complement sums are remainders of this.
const MODULUS: u32 = 0xffff;
const FLAGS_AT: usize = 1;
const HOP_AT: usize = 3;
const RATE_AND_CHECK_AT: usize = 4;
const RTT_AND_ECHO_AT: usize = 8;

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
        self.stamp_in_place(cpu, header, ttl, wire_bytes, now)
    }

    /// [`Self::stamp_ordinary`] for a header that can be read a whole word at a time.
    #[doc(hidden)]
    #[inline(always)]
    pub fn stamp_in_place(
        &self,
        cpu: &CpuCounters,
        header: &impl HeaderBytes,
        ttl: impl FnOnce() -> u8,
        wire_bytes: u32,
        now: u64,
    ) -> Option<()> {
        const KIND_AND_STEPS: u32 = u32::from_le_bytes([0xff, Flags::STEPS.0, 0, 0]);
        const VERSION: u32 = (Header::VERSION as u32) << 4;

        usually(now < self.expires.get() && self.flows.get() == cpu.seen_flows.get())?;
        let first = header.word::<0>();
        usually(first & KIND_AND_STEPS == self.signal.get() as u32 | VERSION)?;
        let (second, third) =
            (header.word::<RATE_AND_CHECK_AT>(), header.word::<RTT_AND_ECHO_AT>());
        usually(is_multiple_of_modulus(u64::from(first) + u64::from(second) + u64::from(third)))?;
        let micros = u64::from(RttCode((third as u16).swap_bytes()).claimed_micros());
        usually(micros >= RttCode::MIN_MICROS.into() && micros <= self.rtt_limit.get())?;
        cpu.rcp_bytes.add(wire_bytes.into());
        cpu.rtt_byte_micros.add(u64::from(wire_bytes) * micros);
        cpu.count(Outcome::Stamped);

        // The check takes up what the other fields lose, which keeps the header's sum.
        let second = second.swap_bytes();
        let (path, mut check) = (second >> 16, second & MODULUS);
        let ttl = ttl();
        if header.byte::<HOP_AT>().wrapping_sub(1) == ttl {
            check += MODULUS + u32::from(header.byte::<HOP_AT>()) - u32::from(ttl);
            header.set_byte::<HOP_AT>(ttl);
        }
        let marks = self.marks.get();
        if marks != 0 {
            cold_path();
            let (flags, marks) = (header.byte::<FLAGS_AT>(), marks as u8);
            header.set_byte::<FLAGS_AT>(flags | marks);
            check += MODULUS - u32::from(marks & !flags);
        }
        let stamp = self.combine(path, cpu.seen_rate.get() as u32);
        let check = remainder(check + path - stamp);
        header.set_word::<RATE_AND_CHECK_AT>((stamp << 16 | u32::from(check)).swap_bytes());
        Some(())
    }
}

/// Nothing, unless the `condition` holds. The compiler then lays the code out for packets that meet it.
#[doc(hidden)]
#[inline(always)]
pub fn usually(condition: bool) -> Option<()> {
    if condition {
        Some(())
    } else {
        cold_path();
        None
    }
}

/// That of a sum of a few 16-bit words, without a division.
#[inline(always)]
fn remainder(sum: u32) -> u16 {
    let quotient = ((u64::from(sum) + 1) * 0x1_0001) >> 32;
    (sum + quotient as u32) as u16
}

/// The divisor's inverse maps its multiples, and nothing else, onto the lowest numbers.
#[inline(always)]
fn is_multiple_of_modulus(value: u64) -> bool {
    const INVERSE: u64 = 0xfffe_fffe_fffe_ffff;
    const _: () = assert!(INVERSE.wrapping_mul(MODULUS as u64) == 1);
    // A sum of three words has a quotient below this, and the instruction has room for no longer a constant.
    value.wrapping_mul(INVERSE) <= i32::MAX as u64
}
