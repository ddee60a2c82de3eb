//! The releases hold: command lines, readers of the output, peers and stored scenarios still work.
//!
//! The files beside this one are what the releases took and gave. Add to them, and change nothing that is there.
//! `xtask/src/api.rs` checks the Rust API.
#![cfg(test)]

mod flags;
mod keys;
mod output;
mod scenarios;
mod status;
mod wire;
