//! Steering's decisions, packet by packet, in virtual time.
#![cfg(test)]

mod edges;
mod handshakes;
mod meter;
mod options;
mod queue;
mod rig;
mod table;
mod windows;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
