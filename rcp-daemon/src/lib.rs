//! What runs on a real machine: the router, the host daemon, and the commands that look at them.
//!
//! - [`router`] attaches the eBPF programs of [`datapath`] to [`interfaces`], and ticks each link's
//!   controller.
//! - [`host`] attaches the TCP program to a cgroup.
//! - [`status`] asks both what they know, and [`check`] says whether they could run.
//! - [`init`] writes a router's first configuration.
//! - [`keys`] and [`source`] read the files that users write.

#[cfg(test)]
mod canned;
pub mod check;
mod conntrack;
pub mod datapath;
pub mod host;
pub mod init;
pub mod interfaces;
mod kernel_parts;
pub mod keys;
pub mod qdiscs;
mod ration;
pub mod router;
mod signals;
pub mod source;
pub mod status;
mod survey;

// What the lab, the command line and the fuzzers share with the daemons. It serves no other program.
#[doc(hidden)]
pub mod flags;
#[doc(hidden)]
pub mod fuzz;
#[doc(hidden)]
pub mod netlink;
#[doc(hidden)]
pub mod output;
#[doc(hidden)]
pub mod stats;
#[doc(hidden)]
pub mod system;
#[doc(hidden)]
pub mod text;
