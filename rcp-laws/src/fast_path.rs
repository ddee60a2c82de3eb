//! A controller's view of the fast path, which is the code that counts and stamps each packet.

use std::time::Duration;

use rcp_common::{CpuCounters, LinkState, Outcome, StepCounters};

/// The fast path's counters, summed over CPUs. They wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// Wire bytes of RCP packets.
    pub rcp_bytes: u64,
    /// Wire bytes of other packets.
    pub other_bytes: u64,
    /// Wire bytes of the RCP packets that state no round-trip time.
    pub untimed_bytes: u64,
    /// The sum of wire bytes times round-trip microseconds.
    pub rtt_byte_micros: u64,
    /// Wire bytes of the RCP packets whose round-trip time counted as less than they stated.
    pub limited_rtt_bytes: u64,
    /// Requests, joins and releases.
    pub steps: StepCounters<u64>,
    /// Packets, in the order of [`Outcome::ALL`].
    pub packets: [u64; Outcome::ALL.len()],
}

impl Totals {
    /// Sums the counters of all CPUs.
    pub fn read(cpus: &[CpuCounters]) -> Self {
        let mut totals = Self::default();
        for cpu in cpus {
            let scalars = [
                (&mut totals.rcp_bytes, &cpu.rcp_bytes),
                (&mut totals.other_bytes, &cpu.other_bytes),
                (&mut totals.untimed_bytes, &cpu.untimed_bytes),
                (&mut totals.rtt_byte_micros, &cpu.rtt_byte_micros),
                (&mut totals.limited_rtt_bytes, &cpu.limited_rtt_bytes),
            ];
            for (total, counter) in
                scalars.into_iter().chain(totals.packets.iter_mut().zip(&cpu.packets))
            {
                *total = total.wrapping_add(counter.get());
            }
            totals.steps =
                totals.steps.zip(&cpu.steps, |total, counter| total.wrapping_add(counter.get()));
        }
        totals
    }

    /// Wire bytes of all packets.
    pub fn bytes(&self) -> u64 {
        self.rcp_bytes.wrapping_add(self.other_bytes)
    }

    /// Packets with this outcome.
    pub fn count(&self, outcome: Outcome) -> u64 {
        self.packets[outcome as usize]
    }
}

/// How a fast path counts time.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// An instant on the controller's clock.
    pub origin: Duration,
    /// The fast path's count at `origin`.
    pub count_at_origin: u64,
    /// The time from one count to the next.
    pub period: Duration,
}

impl Clock {
    /// The clock of a fast path in virtual time, which counts nanoseconds.
    pub const NANOSECONDS: Self =
        Self { origin: Duration::ZERO, count_at_origin: 0, period: Duration::from_nanos(1) };

    pub(crate) fn count_at(&self, time: Duration) -> u64 {
        self.count_at_origin + time.saturating_sub(self.origin).div_duration_f64(self.period) as u64
    }
}

/// What a controller sees of a fast path.
#[derive(Clone, Copy, Debug)]
pub struct FastPath<'a> {
    /// What the controller publishes.
    pub state: &'a LinkState,
    /// What each CPU has counted.
    pub cpus: &'a [CpuCounters],
    /// The clock of `state.expires`.
    pub clock: Clock,
}
