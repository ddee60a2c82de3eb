//! A model of Linux's TCP, under the decisions of `rcp_common::tcp` that real hosts run.
//!
//! It has what those decisions lean on or trip over: the handshake, windows, internal pacing, offloaded
//! packets, the first ten segments, delayed acknowledgements, loss recovery, the send buffer and the
//! restart after idle. Data flows one way. QUIC is the same model, but for what `quic` has.

mod bbr;
mod cubic;
mod delivery_rate;
mod endpoint;
mod flow;
mod handshake;
mod headers;
mod kernel;
mod quic;
mod receiver;
mod rtt;
mod scoreboard;
mod sender;
#[cfg(test)]
mod tests;
mod window;
mod wire;
mod writer;

pub use self::{
    flow::TcpFlow,
    wire::{Framing, Outbox, Reply, Segment},
};
use crate::Tcp;

/// Times here are nanoseconds.
const MILLISECOND: u64 = 1_000_000;
const SECOND: u64 = 1000 * MILLISECOND;
/// Debian's kernels count 250 a second.
const JIFFY: u64 = 4 * MILLISECOND;

/// Whether there is a model of this kind of TCP.
pub fn has_model(tcp: Tcp) -> bool {
    matches!(tcp, Tcp::Rcp | Tcp::Cubic | Tcp::Bbr | Tcp::Reno)
}
