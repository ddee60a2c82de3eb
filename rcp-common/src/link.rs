//! The state that a link's controller publishes, and the stamp that follows from it.

use crate::{
    Admission, CpuCounters, Flags, Header, Outcome, RateCode, RttCode, ShortWord, WeightCode, Word,
};

/// One link, in memory that the fast path and the controller both map.
///
/// The rate is kept as `R = y*/n`, where `y*` is the link's target load and `n` the number of
/// flows that `R` has room for. The step (19), `1/R += w/y*`, is then `n += w`: one atomic addition
/// that gives each request a rate of its own. The controller changes `n` by addition too, so no
/// step is lost or applied twice.
#[derive(Debug)]
#[repr(C)]
pub struct LinkState {
    /// `n`, with [`Self::FLOW_BITS`] binary places. CPUs keep the rate until it changes, so whoever
    /// changes `target` or `ceiling` must call [`CpuCounters::forget_rate`] after that.
    pub flows: Word,
    /// When stamping stops, in jiffies: the only clock that a program reads without a call.
    pub expires: Word,
    /// The [`RateCode`] of the target load `y*`.
    pub target: Word,
    /// The highest [`RateCode`] that the link tells a packet that is no request.
    pub ceiling: Word,
    /// The [`crate::Signal`] that the link writes.
    pub signal: Word,
    /// The longest round-trip time that counts in full, in microseconds.
    pub rtt_limit: Word,
    /// The header [`Flags`] that a stamp sets. They are no ECN marks: see `marking`.
    pub marks: Word,
    /// Not 0 while the controller leaves the rate expired on purpose.
    pub observing: Word,
    /// The probability of an ECN mark, with 32 binary places, on a link that marks.
    pub marking: Word,
    /// What requests, joins and releases do.
    pub admission: Admission,
    /// By how many codes the combination (9) of two rates lies below the lower one, indexed by
    /// their distance shifted right by [`Self::TABLE_SHIFT`]. All zeros is max-min.
    pub table: [ShortWord; Self::TABLE_LEN],
}

const _: () = assert!(size_of::<LinkState>() == 136 + 2 * LinkState::TABLE_LEN);

impl Default for LinkState {
    fn default() -> Self {
        Self {
            flows: Word::default(),
            expires: Word::default(),
            target: Word::default(),
            ceiling: Word::default(),
            signal: Word::default(),
            rtt_limit: Word::default(),
            marks: Word::default(),
            observing: Word::default(),
            marking: Word::default(),
            admission: Admission::default(),
            table: core::array::from_fn(|_| ShortWord::default()),
        }
    }
}

impl LinkState {
    /// Binary places of `flows`.
    pub const FLOW_BITS: u32 = crate::admission::FLOW_BITS;
    /// The table's slope is at most 1/2, so four distances can share an entry within one code.
    pub const TABLE_SHIFT: u32 = 2;
    /// Entries in `table`.
    pub const TABLE_LEN: usize = 1 << (16 - Self::TABLE_SHIFT);

    /// Counts a packet that holds `header`, and stamps the header if the outcome says so.
    #[inline(always)]
    pub fn stamp(
        &self,
        cpu: &CpuCounters,
        header: &mut Header,
        ttl: u8,
        wire_bytes: u32,
        now: u64,
    ) -> Outcome {
        self.stamp_segments(cpu, header, ttl, wire_bytes, now, || 1)
    }

    /// [`Self::stamp`] for a packet that stands for several `segments`, each with a copy of the header.
    #[inline(always)]
    pub fn stamp_segments(
        &self,
        cpu: &CpuCounters,
        header: &mut Header,
        ttl: u8,
        wire_bytes: u32,
        now: u64,
        segments: impl FnOnce() -> u32,
    ) -> Outcome {
        if u64::from(header.signal.0) != self.signal.get() {
            cpu.skip(Outcome::OtherSignal, wire_bytes);
            return Outcome::OtherSignal;
        }
        let bytes = u64::from(wire_bytes);
        cpu.rcp_bytes.add(bytes);
        if header.rtt == RttCode::UNKNOWN || header.flags.has(Flags::RELEASE) {
            cpu.untimed_bytes.add(bytes);
        } else {
            let (mut micros, limit) =
                (u64::from(header.rtt.claimed_micros()), self.rtt_limit.get());
            if micros > limit {
                cpu.limited_rtt_bytes.add(bytes);
                micros = limit;
            }
            cpu.rtt_byte_micros.add(bytes * micros.max(RttCode::MIN_MICROS.into()));
        }
        if now >= self.expires.get() {
            let outcome =
                if self.observing.get() == 0 { Outcome::Expired } else { Outcome::Observed };
            cpu.count(outcome);
            return outcome;
        }

        let mut answer = 0;
        if header.flags.has(Flags::STEPS) {
            let weight = u64::from(header.weight.fixed()) * u64::from(segments());
            answer = self.step(cpu, header.flags.0.into(), weight, header.rtt.0.into());
        }
        let rate = match answer {
            0 => self.rate_on(cpu),
            // A flow's weighted answer cannot pass the target.
            _ => self.rate_at(log2_steps(answer), RateCode::MAX.0.into()),
        };
        header.rate = RateCode(self.combine(header.rate.0.into(), rate) as u16);
        header.flags.0 |= self.marks.get() as u8;
        // After a link that did not stamp, `hop` stays behind for the rest of the path.
        if header.hop == ttl.wrapping_add(1) {
            header.hop = ttl;
        }
        cpu.count(Outcome::Stamped);
        Outcome::Stamped
    }

    /// Whether a packet that can take an ECN mark gets one, given a `random` number.
    #[inline(always)]
    pub fn marks_ecn(&self, cpu: &CpuCounters, random: u32, now: u64) -> bool {
        let marks = now < self.expires.get() && u64::from(random) < self.marking.get();
        cpu.marked.add(marks.into());
        marks
    }

    /// The rate that the link tells a packet now.
    pub fn rate(&self) -> RateCode {
        RateCode(self.rate_at(log2_steps(self.flows.get()), self.ceiling.get()) as u16)
    }

    #[inline(always)]
    fn rate_on(&self, cpu: &CpuCounters) -> u32 {
        // The logarithm is taken once for each change of the rate, not for each packet.
        let flows = self.flows.get();
        if flows != cpu.seen_flows.get() {
            cpu.seen_flows.set(flows);
            cpu.seen_rate.set(self.rate_at(log2_steps(flows), self.ceiling.get()).into());
        }
        cpu.seen_rate.get() as u32
    }

    #[inline(always)]
    fn rate_at(&self, log_flows: u32, ceiling: u64) -> u32 {
        let target = self.target.get() as u32;
        let log_target = target + Self::FLOW_BITS * RateCode::STEPS_PER_OCTAVE;
        at_least_0(log_target.wrapping_sub(log_flows)).min(ceiling as u32)
    }

    /// Equation (9), on two [`RateCode`]s.
    #[inline(always)]
    pub(crate) fn combine(&self, path: u32, link: u32) -> u32 {
        if path == RateCode::UNSTAMPED.0.into() {
            return link;
        }
        let above = path.wrapping_sub(link);
        let under = above & sign_of(above);
        let (low, distance) =
            (link.wrapping_add(under), above.wrapping_sub(under).wrapping_sub(under));
        let below = self.table[(distance >> Self::TABLE_SHIFT) as usize % Self::TABLE_LEN].get();
        at_least_0(low.wrapping_sub(below.into()))
    }

    /// Takes in a request, a join or a release. Returns the `n` to answer a request from, or 0.
    #[inline(never)]
    fn step(&self, cpu: &CpuCounters, flags: u32, weight: u64, rtt_field: u32) -> u64 {
        let heaviest = WeightCode(u8::MAX).fixed().into();
        let weight = weight.min(heaviest) << (Self::FLOW_BITS - WeightCode::FRACTION_BITS);
        let flags = Flags(flags as u8);
        if flags.has(Flags::RELEASE) {
            self.admission.release(&cpu.steps, weight, RateCode(rtt_field as u16));
            return 0;
        }
        self.admission.step(&self.flows, &cpu.steps, flags, weight).unwrap_or(0)
    }
}

/// A small difference, or 0 if it is negative. `saturating_sub` compiles to three times the code.
#[inline(always)]
fn at_least_0(difference: u32) -> u32 {
    difference & !sign_of(difference)
}

/// All ones if a difference is negative.
#[inline(always)]
fn sign_of(mut difference: u32) -> u32 {
    #[cfg(target_arch = "bpf")]
    // SAFETY: it only computes, in a register.
    unsafe {
        core::arch::asm!("{0} s>>= 31", inout(wreg) difference, options(pure, nomem, nostack));
    }
    #[cfg(not(target_arch = "bpf"))]
    {
        difference = (difference.cast_signed() >> 31).cast_unsigned();
    }
    difference
}

/// `log2(value)` in steps of [`RateCode`], rounded; 0 for 0.
#[doc(hidden)]
#[inline(never)]
pub fn log2_steps(value: u64) -> u32 {
    const PLACES: u32 = RateCode::STEPS_PER_OCTAVE.ilog2() + 4;

    let zeros = (value | 1).leading_zeros();
    let mut log = 63 - zeros;
    // A mantissa in [1, 2) with 31 binary places. Each squaring moves the next bit of its
    // logarithm in front of the point.
    let mut mantissa = (value << zeros) >> 32;
    for _ in 0..PLACES {
        let square = mantissa * mantissa;
        let bit = (square >> 63) as u32;
        log = log << 1 | bit;
        mantissa = square >> (31 + bit);
    }
    (log + 8) >> 4
}
