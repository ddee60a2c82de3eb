//! The real binary on real packets, in network namespaces that end with each test.
#![cfg(test)]

#[macro_use]
#[path = "../privileges.rs"]
mod privileges;

mod bulk;
mod changes;
mod crowds;
mod endpoints;
mod exec;
mod figures;
mod lab;
mod rivals;
mod router;
mod support;
mod tcp_figures;
mod tcp_paths;
mod tcp_sockets;
mod web;
mod wire;
