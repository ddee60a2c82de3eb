//! The fast path: count every packet of one link, and stamp those that carry RCP.
//!
//! Each link has its own copy of these programs and maps, so no packet looks its link up. A packet
//! goes through three steps:
//!
//! 1. A program in `hooks` finds its wire length and wraps it as a `frame::Frame`.
//! 2. `parse::find_header` walks from Ethernet to the RCP header, or to a reason for skipping it.
//!    It reads the packet in place. Only where the headers run past the linear data does it run
//!    again, on copies.
//! 3. `LinkState::stamp` counts the packet on this CPU and lowers the header's rate. The new header
//!    has the old one's sum, so no checksum changes.
//!
//! Every packet then goes on, to the next program or to the kernel. For an ordinary one, `glance` and
//! `LinkState::stamp_ordinary` reach the same result in a third of the instructions.
//!
//! `forward` routes packets in XDP, and `mark` marks ECN, where that is asked for.
//!
//! `tcp` is the other half: the programs that make a host's TCP sockets follow the stamps.
#![cfg_attr(target_arch = "bpf", no_std, feature(asm_experimental_arch))]

#[cfg(target_arch = "bpf")]
mod config;
#[cfg(target_arch = "bpf")]
mod forward;
#[cfg(target_arch = "bpf")]
mod frame;
#[cfg(target_arch = "bpf")]
mod glance;
#[cfg(target_arch = "bpf")]
mod hooks;
#[cfg(target_arch = "bpf")]
mod mark;
#[cfg(target_arch = "bpf")]
mod memory;
#[cfg(target_arch = "bpf")]
mod parse;
#[cfg(target_arch = "bpf")]
mod stamp;
#[cfg(target_arch = "bpf")]
mod tcp;
