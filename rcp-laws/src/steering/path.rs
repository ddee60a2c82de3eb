//! A controller's view of the memory that steering shares with it.

use std::time::Duration;

use rcp_common::steer::{Count, Counters, Hold, Pace, Steering, Terms, Waits, Way, classes::View};

use crate::{Rate, rcp::Running};

/// What the controller of one link sees of its interface's steering.
#[derive(Clone, Copy, Debug)]
pub struct SteerPath<'a> {
    steering: &'a Steering,
    counters: &'a [Counters],
    way: Way,
    classes: Option<View<'a>>,
}

/// Steering's counters for one link, summed over CPUs. They wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SteerTotals([u64; Count::ALL_LEN]);

impl SteerTotals {
    /// One of them.
    pub fn get(&self, count: Count) -> u64 {
        self.0[count as usize]
    }

    /// What has been added to `older` ones.
    pub(super) fn since(&self, older: &Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at].wrapping_sub(older.0[at])))
    }
}

impl<'a> SteerPath<'a> {
    /// The view of the link that goes this `way`. Each CPU has two of the `counters`, in the order of
    /// [`Way::BOTH`].
    pub fn new(steering: &'a Steering, counters: &'a [Counters], way: Way) -> Self {
        Self { steering, counters, way, classes: None }
    }

    /// The same on an interface with these classes.
    #[doc(hidden)]
    #[must_use]
    pub fn with_classes(self, classes: Option<View<'a>>) -> Self {
        Self { classes, ..self }
    }

    pub(super) fn classes(&self) -> Option<View<'a>> {
        self.classes
    }

    /// The link's direction.
    pub fn way(&self) -> Way {
        self.way
    }

    /// What has been counted for the link.
    pub fn totals(&self) -> SteerTotals {
        let mut totals = [0; Count::ALL_LEN];
        self.cpus(self.way).for_each(|cpu| totals = add(totals, cpu.all_counts()));
        // These are counted in packets that go the other way: connections open from either side, and
        // receivers acknowledge and reset.
        let reverse = |count| {
            self.cpus(self.way.reverse()).map(|cpu| cpu.count(count)).fold(0, u64::wrapping_add)
        };
        totals[Count::Openings as usize] += reverse(Count::Openings);
        for count in [
            Count::AcknowledgedBytes,
            Count::GuessedBytes,
            Count::PacedWindows,
            Count::LoweredWindows,
            Count::MergedAcknowledgements,
            Count::Reset,
            Count::ResetRate,
        ] {
            totals[count as usize] = reverse(count);
        }
        SteerTotals(totals)
    }

    /// The link's packets with data that were held in this manner.
    pub fn held(&self, hold: Hold) -> u64 {
        self.cpus(self.way).map(|cpu| cpu.held(hold)).sum()
    }

    /// The bytes in each class of waits.
    pub(super) fn waits(&self) -> [u64; Waits::CLASSES] {
        self.cpus(self.way).map(|cpu| cpu.waits.bytes()).fold([0; Waits::CLASSES], add)
    }

    pub(super) fn terms(&self) -> &'a Terms {
        self.steering.terms(self.way)
    }

    /// What the terms in force say of the link, if flows are busy under them.
    pub(crate) fn running(&self, now: Duration) -> Option<Running> {
        let terms = self.terms();
        let rate = |word| Rate::from_bps(8.0 * Pace::load(word).bytes_per_second().max(1) as f64);
        (terms.is(Terms::BUSY) && terms.hold_at(now.as_nanos() as u64)).then(|| Running {
            flows: rate(&terms.target) / rate(&terms.rate),
            target: rate(&terms.target),
            rtt: Duration::from_micros(terms.mean_rtt.get().max(1)),
        })
    }

    /// Whether the interface's other link is steered, and busy.
    pub(super) fn is_reverse_busy(&self, now: Duration) -> bool {
        let terms = self.steering.terms(self.way.reverse());
        terms.is(Terms::BUSY) && terms.hold_at(now.as_nanos() as u64)
    }

    /// Whether acknowledgements that leave get past the data that does.
    pub(super) fn is_outward_shaped(&self) -> bool {
        self.steering.terms(Way::Out).is(Terms::SHAPES)
    }

    /// How long the interface's other link takes for a full frame, while its queue is followed.
    pub(super) fn reverse_frame_time(&self) -> Duration {
        let nanos = self.steering.terms(self.way.reverse()).line.nanos_per_kib.get();
        Duration::from_nanos(nanos).mul_f64(crate::units::FULL_FRAME / 1024.0)
    }

    pub(super) fn seed(&self) -> u64 {
        self.steering.seed.get()
    }

    fn cpus(&self, way: Way) -> impl Iterator<Item = &'a Counters> {
        self.counters.iter().skip(way as usize).step_by(Way::BOTH.len())
    }
}

fn add<const N: usize>(sums: [u64; N], cpu: [u64; N]) -> [u64; N] {
    std::array::from_fn(|at| sums[at].wrapping_add(cpu[at]))
}
