//! The laws of RCP and its kin, without I/O or a clock: whatever needs the time takes it as an argument.
//!
//! Equation numbers are those of Kelly, Raina and Voice (2008). An instant is a
//! [`std::time::Duration`] since any origin that the caller keeps to.

mod alpha;
mod choice;
mod controller;
pub mod equilibrium;
mod feedback;
mod filter;
pub mod framing;
pub mod laws;
mod link;
mod literal;
mod sender;
mod settings;
pub mod theory;
pub mod units;

pub use alpha::Alpha;
pub use controller::{Arrivals, Controller, QueueReading, Steps, Terms};
pub use feedback::Feedback;
pub use link::{Clock, FastPath, Link, Totals};
pub use literal::Literal;
pub use sender::{Pacer, Pacing, Packet, Sender, SenderConfig};
pub use settings::{Guards, Hook, KeyError, Law, Params, Settings, SettingsError, Tuning, keys};
pub use units::{Rate, Weight};
