//! The traffic tools: RCP flows over UDP, and ordinary TCP downloads.

mod address;
pub mod fetch;
mod flow;
mod inbox;
pub mod recv;
mod results;
mod schedule;
pub mod send;
pub mod serve;
