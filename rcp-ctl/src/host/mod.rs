//! RCP for the TCP sockets of a cgroup: `rcp-ctl exec` and `rcp-ctl host`.

mod caller;
mod cgroup;
pub mod daemon;
pub mod exec;
mod program;

pub use self::program::{Counts, SocketArgs};
