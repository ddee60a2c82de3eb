//! Which file defines each law, and the questions that other code may ask of one.

use rcp_common::Signal;

use super::{
    classic,
    definition::{Definition, RateEquation},
    delay_dual, fair_dual, kelly, mkc,
    price::PriceLaw,
    primal, rcp, warp,
};
use crate::Law;

/// Each variant of [`Law`] has a module with a `SIGNAL` and a [`Definition`] of the variant's name.
macro_rules! registry {
    ($($module:ident::$law:ident,)+) => {
        impl Law {
            /// Every law, the default first.
            pub const ALL: &[Self] = &[$(Self::$law),+];

            /// What the headers of the law's packets carry.
            pub const fn signal(self) -> Signal {
                match self {
                    $(Self::$law => $module::SIGNAL,)+
                }
            }

            pub(super) fn definition(self) -> &'static dyn Definition {
                match self {
                    $(Self::$law => &$module::$law,)+
                }
            }
        }
    };
}

registry! {
    rcp::Rcp,
    classic::Classic,
    fair_dual::FairDual,
    delay_dual::DelayDual,
    primal::Primal,
    kelly::Kelly,
    mkc::Mkc,
    warp::Warp,
}

impl Law {
    /// Whether links tell a fair rate, which is all that senders need to follow.
    pub fn stamps_rate(self) -> bool {
        self.signal() == Signal::RATE
    }

    /// Whether links have a part in the law.
    pub fn has_router(self) -> bool {
        self.definition().has_router()
    }

    /// The equation that moves the fair rate, if the law stamps one.
    pub fn rate_equation(self) -> RateEquation {
        self.definition().rate_equation()
    }

    /// Whether links need the length of their real queue at every tick, which only a qdisc tells.
    pub fn needs_backlog(self) -> bool {
        self.definition().needs_backlog()
    }

    /// Whether links tell their price as ECN marks, for which senders must ask.
    pub fn marks_ecn(self) -> bool {
        self.definition().marks_ecn()
    }

    /// The condition for stability in words, for a law with prices.
    pub fn condition(self) -> Option<&'static str> {
        self.definition().condition()
    }

    /// Whether a gain that [`crate::Settings::is_stable`] accepts can still oscillate in some network.
    pub fn stability_depends_on_network(self) -> bool {
        self.definition().stability_depends_on_network()
    }

    /// The law's own equations, unless it stamps a fair rate.
    pub(crate) fn prices(self) -> Option<&'static dyn PriceLaw> {
        self.definition().prices()
    }
}
