//! The real binary on real packets, in network namespaces that end with each test.
#![cfg(test)]

#[macro_use]
#[path = "../privileges.rs"]
mod privileges;

mod endpoints;
mod figures;
mod lab;
mod router;
mod support;
mod wire;
