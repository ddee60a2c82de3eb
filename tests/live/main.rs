//! The real binary on real packets, in network namespaces that end with each test.
#![cfg(test)]

#[macro_use]
#[path = "../privileges.rs"]
mod privileges;
#[path = "../release/keys.rs"]
mod keys;
#[path = "../pcap.rs"]
mod pcap;

mod access_line;
mod belief;
mod bench;
mod bulk;
mod coexistence;
mod configuration;
mod counted;
mod datagrams;
mod effect;
mod endpoints;
mod exec;
mod faults;
mod first_screen;
mod forwarding;
mod hooks;
mod init;
mod kernels;
mod lab;
mod laws;
mod links;
mod many_links;
mod monitoring;
mod patterns;
mod preflight;
mod record;
mod router;
mod shapers;
mod shipped;
mod soak;
mod sockets;
mod steering;
mod strangers;
mod support;
mod tcp_paths;
mod tcp_sockets;
mod transfers;
mod tune;
mod visibility;
mod watched;
mod web;
mod wire;
