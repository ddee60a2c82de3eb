//! The laws, one to a file. Each says through one trait which keys it has, when it is stable and what it
//! needs from a router. Other code asks [`Law`]'s methods, and never which law it has.
//!
//! A law either stamps a fair rate, and then runs on [`crate::Controller`], or has prices, and then
//! brings its own equations for links and senders.

mod classic;
mod definition;
mod delay_dual;
mod fair_dual;
mod history;
mod kelly;
mod mkc;
mod parameters;
mod price;
mod pricing;
mod primal;
mod rcp;
mod reception;
mod registry;
mod resolve;
mod settle;
mod stepping;
mod warp;

pub use self::{
    definition::RateEquation,
    price::Flow,
    reception::{Neighbours, Reception},
    settle::{Settled, settle},
};
pub(crate) use self::{
    price::{FeedbackContext, SenderLaw},
    pricing::Pricing,
};
pub use crate::settings::{Law, Params, protocols::Protocols, rule::Rule};
