//! The traffic tools: RCP flows over UDP, and ordinary TCP downloads.

mod address;
mod client;
pub mod fetch;
mod flow;
mod inbox;
pub mod recv;
pub(crate) mod request;
mod results;
mod schedule;
pub mod send;
pub mod serve;
mod template;

#[doc(hidden)]
pub use self::request::Request;
