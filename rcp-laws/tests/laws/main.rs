//! The laws, in virtual time.
#![cfg(test)]

mod controller;
mod equilibrium;
mod framing;
mod guards;
#[path = "../../../tests/headers.rs"]
mod headers;
mod literal;
mod ordinary;
mod others;
mod rig;
mod sender;
mod settings;
mod ticks;
mod units;
mod without_guards;
