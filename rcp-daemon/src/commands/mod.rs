//! The commands that prepare for a daemon, or talk to one.

pub mod check;
pub mod classes;
pub mod classify;
pub mod flows;
pub mod init;
pub mod set;
pub mod status;
pub mod top;
pub mod tune;
