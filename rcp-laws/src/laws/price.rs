//! What a law with prices tells links and senders. A law that stamps a fair rate needs none of it.

use std::{fmt::Debug, time::Duration};

use rcp_common::RateCode;

use crate::{Alpha, Rate, Settings};

/// Packets in a flow's first round trip, before any price has moved it.
pub(super) const FIRST_WINDOW_PACKETS: f64 = 2.0;
/// The most that a rate may exceed what the flow has really been sending by. TCP's slow start allows
/// itself the same.
pub(super) const MAX_GROWTH: f64 = 2.0;

/// What a law knows of a flow.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    /// Its weight.
    pub weight: f64,
    /// Its round trip.
    pub rtt: Duration,
    /// The size of its packets as links count them.
    pub wire_bytes: u32,
}

impl Flow {
    /// The rate of so many packets per round trip.
    pub(super) fn window(&self, packets: f64) -> Rate {
        Rate::of(self.wire_bytes.into(), self.rtt) * packets
    }
}

/// The equations of a law in which links set a price, or do nothing.
pub(crate) trait PriceLaw: Debug + Sync {
    /// The time between a link's ticks, given the one that suits its traffic's round trip.
    fn tick(&self, _: &Settings, usual: Duration) -> Duration {
        usual
    }

    /// A link's price after a tick with this load. `memory` starts at 0.
    fn price(&self, link: &Settings, memory: &mut f64, load: Rate, elapsed: Duration) -> f64;

    /// The rate that stands for a price in a header.
    fn encode(&self, price: f64) -> Rate;

    /// How the fast path combines encoded prices along a path. At 1 it sums their reciprocals.
    fn combination(&self) -> Alpha {
        Alpha::ONE
    }

    /// The price of two parts of a path.
    fn combine(&self, first: f64, second: f64) -> f64 {
        first + second
    }

    /// The load at which a link keeps a price above 0.
    fn supply(&self, link: &Settings, price: f64) -> Rate;

    /// The rate at which a flow settles at its path's price.
    fn demand(&self, law: &Settings, flow: &Flow, price: f64) -> Rate;

    /// The left side of the condition for stability over the right, for a flow that has settled at this
    /// price with so many `priced` links on its path.
    fn stability_ratio(&self, law: &Settings, flow: &Flow, price: f64, priced: f64) -> f64;

    /// A new flow's sender.
    fn sender(&self, law: &Settings) -> Box<dyn SenderLaw>;
}

/// A receiver's feedback, with what the rest of the sender knows.
#[derive(Clone, Copy)]
pub(crate) struct FeedbackContext {
    /// When the feedback came.
    pub now: Duration,
    /// When the packet that it answers was sent.
    pub sent: Duration,
    /// What the links stamped on that packet, or else what the receiver put in its place.
    pub echo: RateCode,
    /// The flow's packets that have arrived so far.
    pub received: u64,
    /// What [`super::Reception`] reports for the law.
    pub report: u32,
    /// The flow, with its smoothed round trip.
    pub flow: Flow,
    /// The rate since the last feedback, which loss may have held below the law's.
    pub sending: Rate,
}

/// A sender's part of a law.
pub(crate) trait SenderLaw: Debug + Send {
    /// The rate to send at from now on. There is none while no link stamps a signal that it needs.
    fn respond(&mut self, feedback: &FeedbackContext) -> Option<Rate>;

    /// The longest time between two steps, in which it needs feedback several times.
    fn step(&self) -> Duration {
        Duration::MAX
    }
}
