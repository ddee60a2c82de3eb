//! The parts of `rcp-ctl`. The command line is the product; the public modules serve its tests.

pub mod cli;
pub mod datapath;
pub mod frames;
pub mod generator;
pub mod host;
pub mod interfaces;
pub mod router;

mod bench;
mod check;
mod lab;
mod manual;
mod output;
mod params;
mod status;
mod study;
mod system;
mod traffic;
