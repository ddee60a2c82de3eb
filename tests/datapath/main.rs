//! The compiled eBPF programs, run in the kernel on described packets.
#![cfg(test)]

#[macro_use]
#[path = "../privileges.rs"]
mod privileges;

mod admission;
mod packets;
mod parsing;
mod rig;
mod stamping;
