//! A link's programs: count every packet, and stamp those that carry RCP.
//!
//! Each link has its own copy of these programs and maps, unless a router has many. A packet
//! goes through three steps:
//!
//! 1. A program in `hooks` finds its wire length and wraps it as a `frame::Frame`.
//! 2. `parse::find_header` walks from Ethernet to the RCP header, or to a reason for skipping it.
//!    It reads the packet in place. Only where the headers run past the linear data does it run
//!    again, on copies.
//! 3. `LinkState::stamp` counts the packet on this CPU and lowers the header's rate. The new header
//!    has the old one's sum, so no checksum changes.
//!
//! Every packet then goes on, to the next program or to the kernel. That is the slow path, and the
//! definition. For the usual layouts, `fast_path` and `LinkState::stamp_in_place` reach the same result
//! in a third of the instructions.
//!
//! `forward` routes packets in XDP, and `ecn` marks them, where that is asked for.

pub mod arriving;
pub mod config;
mod ecn;
mod fast_path;
mod forward;
pub mod frame;
mod hooks;
pub mod memory;
pub mod parse;
pub mod stamp;
