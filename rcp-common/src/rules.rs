//! The names of the rules that rcp adds to the papers' equations.
//!
//! A tick says which of them acted, and the simulator can switch any off. `docs/design/architecture.md` has each
//! under the same name, with its reason.

use core::fmt;

macro_rules! rules {
    ($($(#[$doc:meta])* $rule:ident = $name:literal,)+) => {
        /// One rule.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Rule {
            $($(#[$doc])* $rule,)+
        }

        impl Rule {
            /// All of them.
            pub const ALL: &[Self] = &[$(Self::$rule,)+];

            /// Its name in flags, logs and results.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$rule => $name,)+
                }
            }
        }
    };
}

rules! {
    /// A large overload counts by its logarithm.
    HeavyOverload = "heavy-overload",
    /// The gain grows far below the target.
    FasterRise = "faster-rise",
    /// A gap in the traffic is no spare capacity.
    Stalls = "stalls",
    /// Nor are the pauses between packets of 64 kB, whose queue is no overload.
    LargePackets = "large-packets",
    /// An idle link that is suddenly busy starts from its target.
    Restart = "restart",
    /// The rate does not rise while a crowd starts.
    Crowds = "crowds",
    /// Nor for room that was released, reserved or held back, before flows can have taken that.
    PromisedRoom = "promised-room",
    /// The rate falls only slowly where flows cannot answer.
    Windup = "windup",
    /// A link with a queue tells no flow more than its target.
    Unwind = "unwind",
    /// A queue that is longer than the round trip slows the equation.
    QueueingDelay = "queueing-delay",
    /// What a small buffer drops by chance is no load.
    ChanceDrops = "chance-drops",
    /// Load is held back until a queue is gone.
    Draining = "draining",
    /// Joins that no data follows are refused.
    FalseJoins = "false-joins",
    /// A packet's round trip counts only up to a multiple of the others'.
    FalseRoundTrips = "false-round-trips",
    /// The capacity is what the line delivers while it has a queue.
    MeasuredCapacity = "measured-capacity",
    /// A line that keeps changing is probed without a pause.
    Tracking = "tracking",
    /// The equation leaves the count of flows alone meanwhile.
    TrackingGain = "tracking-gain",
    /// A stall of the line lowers its estimate only so far.
    LineStalls = "line-stalls",
    /// A wait that ignores the load is a longer route.
    LongerRoute = "longer-route",
    /// A modem's queue counts where it outweighs this machine's.
    ModemQueue = "modem-queue",
    /// What a queue keeps windows from letting through counts as load.
    WithheldLoad = "withheld-load",
    /// That waits until the queue has outlasted a burst, on a link that shapes.
    PassingQueue = "passing-queue",
    /// The load of windows bounds the count of flows.
    Count = "count",
    /// Windows are paced while both directions are busy.
    TwoWay = "two-way",
    /// A crowd of least windows loses some packets.
    Thinning = "thinning",
    /// A class with a weight makes up for what it has lacked or exceeded.
    Amends = "amends",
    /// A class's count of flows grows only slowly without steps.
    ClassWindup = "class-windup",
    /// A class that has fallen silent counts for nothing at once.
    QuietClass = "quiet-class",
    /// A window covers more than the round trip while its flow falls behind. This and those below act on packets.
    Span = "span",
    /// Windows are rounded by chance.
    Dither = "dither",
    /// Connections that open together divide the first window.
    Openings = "openings",
    /// A slow flow's window may be one segment.
    LoneSegment = "lone-segment",
    /// Timestamps tell which direction a wait is in.
    OneWay = "one-way",
    /// A sparse flow goes ahead of a crowd.
    SparseFirst = "sparse-first",
    /// Small packets may have a part of the link, whatever their flow's share.
    SmallPackets = "small-packets",
    /// Flows' queues slow down while the line has one.
    LineQueue = "line-queue",
}

/// Some rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rules(u64);

const _: () = assert!(Rule::ALL.len() <= u64::BITS as usize);

impl Rules {
    /// Those that [`Self::bits`] has given this word for.
    #[inline(always)]
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// They as one word.
    pub fn bits(self) -> u64 {
        self.0
    }

    /// Whether this is one of them.
    #[inline(always)]
    pub fn has(self, rule: Rule) -> bool {
        self.0 & Self::from(rule).0 != 0
    }

    /// Each of them.
    pub fn iter(self) -> impl Iterator<Item = Rule> {
        Rule::ALL.iter().copied().filter(move |&rule| self.has(rule))
    }
}

impl From<Rule> for Rules {
    #[inline(always)]
    fn from(rule: Rule) -> Self {
        Self(1 << rule as u32)
    }
}

impl<T: Into<Self>> FromIterator<T> for Rules {
    fn from_iter<I: IntoIterator<Item = T>>(rules: I) -> Self {
        Self(rules.into_iter().fold(0, |all, more| all | more.into().0))
    }
}

impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut names = self.iter().map(Rule::name);
        f.write_str(names.next().unwrap_or("none"))?;
        names.try_for_each(|name| write!(f, ", {name}"))
    }
}
