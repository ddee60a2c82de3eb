//! The traffic tools: RCP flows over UDP.

mod address;
mod flow;
mod inbox;
pub mod recv;
mod results;
pub mod send;
