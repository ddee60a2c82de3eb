//! The command line of rcp. `rcp-daemon` and, with the feature `lab`, `rcp-lab` do the work.
//!
//! The modules that are re-exported here were released under these paths.

pub mod cli;
mod help;
#[cfg(feature = "lab")]
mod lab;
mod manual;

pub use rcp_daemon::{datapath, host, interfaces, router};
#[cfg(feature = "lab")]
#[doc(hidden)]
pub use rcp_lab::{frames, generator};
