//! Steering, with no demand on speed: what it must never break, and what it tells the operator.

mod classes;
mod commands;
mod flood;
mod intact;
mod merging;
mod restarts;
pub mod subscribers;
pub mod transfer;
