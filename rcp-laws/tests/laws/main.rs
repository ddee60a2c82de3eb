//! The laws, in virtual time.
#![cfg(test)]

mod controller;
mod equilibrium;
mod guards;
mod rig;
mod sender;
mod settings;
mod units;
