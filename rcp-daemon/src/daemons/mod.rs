//! The running daemons.

pub mod host;
pub mod router;
