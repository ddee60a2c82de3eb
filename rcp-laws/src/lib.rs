//! The laws of the Rate Control Protocol (RCP) and its kin, for routers and for senders.
//!
//! Under RCP each link keeps one fair rate and stamps it in the packets that pass. The receiver echoes
//! the stamp, and the sender sends at that rate.
//!
//! | Type | Its job |
//! | --- | --- |
//! | [`Tuning`], [`Settings`] | A link's parameters as a user gives them, and checked with their defaults. |
//! | [`Controller`] | Finds a link's rate from the [`Arrivals`] of each tick. |
//! | [`Link`] | Runs a controller on a [`FastPath`], which counts and stamps the packets. |
//! | [`SteerPath`] | What a link shares with the code that steers senders without RCP. |
//! | [`Literal`] | The router of the paper's simulator, which acts at every packet. |
//! | [`Sender`] | One flow: it makes [`Packet`]s and follows the [`Feedback`]. |
//! | [`Law`] | The choice between RCP and the other [`laws`]. |
//!
//! [`Controller`] and [`Sender`] each have an example. [`theory`] and [`equilibrium`] say where a network
//! settles, and at which gains.
//!
//! Nothing here does I/O or reads a clock: whatever needs the time takes it as an argument. An instant is
//! a [`std::time::Duration`] since any origin that the caller keeps to.
//!
//! # Equation numbers
//!
//! Unless another paper is named, a number such as (6) is an equation of Kelly, Raina and Voice (2008),
//! "Stability and fairness of explicit congestion control with small buffers". RCP itself is due to
//! Dukkipati and McKeown. `src/rcp/equations.rs` has the router's equations, each under its formula.

mod alpha;
mod choice;
mod class_rates;
pub mod equilibrium;
mod fast_path;
mod feedback;
mod filter;
pub mod framing;
pub mod laws;
mod link;
mod rcp;
mod ruling;
mod scales;
mod sender;
mod settings;
mod steering;
pub mod theory;
pub mod units;

pub use alpha::Alpha;
pub use fast_path::{Clock, FastPath, Totals};
pub use feedback::Feedback;
pub use link::Link;
pub use rcp::{Arrivals, Controller, Literal, QueueReading, Steps, Terms};
pub use sender::{Pacer, Pacing, Packet, Sender, SenderConfig};
pub use settings::{
    Guards, Hook, KeyError, Law, Params, Preset, Settings, SettingsError, Shape, Share, Steer,
    Tuning, direction, keys,
};
pub use steering::{SteerPath, SteerTotals, host_weight};
pub use units::{Rate, Weight};
