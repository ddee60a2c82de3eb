//! The real binary on real packets, in network namespaces that end with each test.
#![cfg(test)]

#[macro_use]
#[path = "../privileges.rs"]
mod privileges;
#[path = "../pcap.rs"]
mod pcap;

mod bench;
mod bulk;
mod changes;
mod coexistence;
mod configuration;
mod crowds;
mod datagrams;
mod endpoints;
mod exec;
mod faults;
mod figures;
mod forwarding;
mod hooks;
mod kernels;
mod lab;
mod laws;
mod links;
mod rivals;
mod router;
mod support;
mod tcp_figures;
mod tcp_paths;
mod tcp_sockets;
mod visibility;
mod web;
mod wire;
