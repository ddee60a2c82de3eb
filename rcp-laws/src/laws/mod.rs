//! The choice of law. Three stamp a fair rate, and run on [`crate::Controller`]. Each of the others is a
//! file here, with its links, its senders and its theory.

mod delay_dual;
mod kelly;
mod mkc;
mod params;
mod primal;
mod reception;
mod settle;
mod steps;
mod warp;

use std::{fmt::Debug, time::Duration};

use rcp_common::Signal;

pub use self::{
    params::Params,
    primal::Rule,
    reception::{Neighbours, Reception},
    settle::{Settled, settle},
    warp::Protocols,
};
use crate::{Alpha, Feedback, Rate, Settings};

crate::choice! {
    /// How links and senders share the work of congestion control.
    Law, "a law":
    /// Equation (6), for small buffers.
    Rcp = "rcp",
    /// Equation (1), the original RCP, with the measured queue.
    Classic = "rcp-classic",
    /// Kelly's (2003) equation (38), which is (6) without its queue term.
    FairDual = "fair-dual",
    /// His (29): the price is the delay of a virtual queue.
    DelayDual = "delay-dual",
    /// His (9): links mark ECN, and senders keep a window.
    Primal = "primal",
    /// The discrete law (1) of Zhang, Kang and Loguinov (2004).
    Kelly = "kelly",
    /// Their Max-min Kelly Control.
    Mkc = "mkc",
    /// Park's (1993) control from timestamps, which has no router.
    Warp = "warp",
}

impl Law {
    /// What its packets' headers carry.
    pub const fn signal(self) -> Signal {
        match self {
            Self::Rcp | Self::Classic | Self::FairDual => Signal::RATE,
            Self::DelayDual => Signal::DELAY,
            Self::Primal => Signal::MARKS,
            Self::Kelly => Signal::PRICE,
            Self::Mkc => Signal::HIGHEST_PRICE,
            Self::Warp => Signal::WARP,
        }
    }

    /// Whether links tell a fair rate, which is all that senders need to follow.
    pub fn stamps_rate(self) -> bool {
        self.signal() == Signal::RATE
    }

    /// Whether links have a part in it.
    pub fn has_router(self) -> bool {
        self != Self::Warp
    }

    /// Whether its gain is the senders', and not the links'.
    pub fn senders_have_gain(self) -> bool {
        matches!(self, Self::Kelly | Self::Mkc | Self::Warp)
    }

    /// Its condition for stability, in words.
    pub fn condition(self) -> Option<&'static str> {
        self.parts().map(|parts| parts.defaults().condition)
    }

    pub(crate) fn parts(self) -> Option<&'static dyn Parts> {
        match self {
            Self::Rcp | Self::Classic | Self::FairDual => None,
            Self::DelayDual => Some(&delay_dual::DelayDual),
            Self::Primal => Some(&primal::Primal),
            Self::Kelly => Some(&kelly::Kelly),
            Self::Mkc => Some(&mkc::Mkc),
            Self::Warp => Some(&warp::Warp),
        }
    }
}

/// A law's settings where the user gives none.
pub(crate) struct Defaults {
    pub gain: f64,
    /// From this on, no network is stable.
    pub max_gain: f64,
    pub utilization: f64,
    pub beta: f64,
    /// Those of `gain`, `alpha`, `beta`, `utilization` and [`Params::KEYS`] that it has.
    pub keys: &'static [&'static str],
    pub condition: &'static str,
}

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
    fn window(&self, packets: f64) -> Rate {
        Rate::of(self.wire_bytes.into(), self.rtt) * packets
    }
}

/// A law in which links set a price, or do nothing.
pub(crate) trait Parts: Debug + Sync {
    fn defaults(&self) -> Defaults;

    /// The time between a link's ticks, given the one that suits its traffic's round trip.
    fn tick(&self, _: &Settings, usual: Duration) -> Duration {
        usual
    }

    /// A link's price after a tick with this load. `memory` starts at 0.
    fn price(&self, link: &Settings, memory: &mut f64, load: Rate, elapsed: Duration) -> f64;

    /// The rate that stands for a price in a header.
    fn encode(&self, price: f64) -> Rate;

    /// How the fast path combines those along a path. At 1 it sums their reciprocals.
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

    /// The left side of its condition for stability over the right, there, with so many `priced` links.
    fn strain(&self, law: &Settings, flow: &Flow, price: f64, priced: f64) -> f64;

    /// A new flow's sender.
    fn source(&self, law: &Settings) -> Box<dyn Source>;
}

/// Feedback, with what the rest of the sender knows.
pub(crate) struct Heard<'a> {
    pub now: Duration,
    pub feedback: &'a Feedback,
    /// With the smoothed round trip.
    pub flow: Flow,
    /// The rate since the last feedback, which loss may have held below the law's.
    pub sending: Rate,
}

/// A sender's part of a law.
pub(crate) trait Source: Debug + Send {
    /// The rate to send at from now on. There is none while no link stamps a signal that it needs.
    fn respond(&mut self, heard: &Heard<'_>) -> Option<Rate>;

    /// The longest time between two steps, in which it needs feedback several times.
    fn step(&self) -> Duration {
        Duration::MAX
    }
}
