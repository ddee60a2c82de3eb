//! The parts of `rcp-ctl`. The command line is the product; the public modules serve its tests.

pub mod cli;
pub mod datapath;
pub mod frames;
pub mod host;

mod bench;
mod lab;
mod output;
mod router;
mod status;
mod study;
mod system;
mod traffic;
