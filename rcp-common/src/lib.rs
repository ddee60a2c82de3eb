//! RCP's wire format, the memory that eBPF programs share with userspace, and every per-packet decision.
//!
//! [`Header`] is what packets carry, [`LinkState::stamp`] what a router does with one, [`tcp`] what a
//! sender does, and [`steer`] what a router does for senders without RCP. The kernel and the simulator run this same code.
//!
//! Everything here compiles for eBPF too, so it uses no floats.
//! `docs/design/protocol.md` specifies the format.
#![no_std]
#![cfg_attr(target_arch = "bpf", feature(asm_experimental_arch))]

#[cfg(target_endian = "big")]
compile_error!(
    "rcp needs a little-endian machine: its eBPF object is compiled for one, and reads packets and \
     shared memory in that byte order"
);

#[cfg(not(any(target_has_atomic = "64", target_arch = "bpf")))]
compile_error!(
    "rcp needs 64-bit atomics, which this machine lacks: the router shares counters of that size \
     with its eBPF programs"
);

mod admission;
pub mod carrier;
mod codes;
mod counters;
mod fast_path;
mod framing;
mod header;
mod host;
mod link;
mod message;
mod route;
#[doc(hidden)]
pub mod rules;
#[doc(hidden)]
pub mod scales;
pub mod steer;
pub mod tcp;
mod word;

pub use admission::Admission;
pub use codes::{RateCode, RttCode, WeightCode};
pub use counters::{CpuCounters, Outcome, StepCounters};
#[doc(hidden)]
pub use fast_path::{HeaderBytes, usually};
pub use framing::{Cells, Framing, LinkConfig, gso_segments};
pub use header::{Flags, Header, HeaderError, Signal};
pub use host::{HostConfig, HostEvent, HostState, JumpStart};
pub use link::{LinkState, log2_steps};
pub use message::{Message, MessageKind};
pub use route::{Port, ReversePath, Route};
pub use word::{Byte, ShortWord, Word, Word32};
