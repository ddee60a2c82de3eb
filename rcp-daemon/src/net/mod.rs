//! The network namespace, as netlink tells of it.

#[cfg(test)]
pub mod canned;
pub mod conntrack;
pub mod flowtables;
pub mod interfaces;
pub mod neighbours;
#[doc(hidden)]
pub mod netlink;
pub mod qdiscs;
pub mod survey;
