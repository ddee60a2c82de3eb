//! The compiled eBPF programs, run in the kernel on described packets.
#![cfg(test)]

#[macro_use]
#[path = "../privileges.rs"]
mod privileges;
#[path = "../pcap.rs"]
mod pcap;

mod admission;
mod captures;
mod classes;
mod fast_path;
mod links;
mod marks;
mod offloads;
mod packets;
mod parsing;
mod programs;
mod rig;
mod stamping;
mod steering;
