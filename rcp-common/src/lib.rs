//! RCP's wire format and the memory that the fast path shares with its controller.
//!
//! Everything here compiles for eBPF too, so it uses no floats.
//! `docs/protocol.md` specifies the format.
#![no_std]
#![cfg_attr(target_arch = "bpf", feature(asm_experimental_arch))]

mod admission;
pub mod carrier;
mod codes;
mod counters;
mod framing;
mod header;
mod host;
mod link;
mod message;
mod ordinary;
mod route;
mod word;

pub use admission::Admission;
pub use codes::{RateCode, RttCode, WeightCode};
pub use counters::{CpuCounters, Outcome, StepCounters};
pub use framing::{Cells, Framing, LinkConfig};
pub use header::{Flags, Header, HeaderError, Signal};
pub use host::{HostConfig, HostEvent, HostState, JumpStart};
pub use link::{LinkState, log2_steps};
pub use message::{Message, MessageKind};
pub use route::{Port, Route};
pub use word::{ShortWord, Word};
