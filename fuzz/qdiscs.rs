//! The kernel's messages about qdiscs, classes and filters.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rcp_daemon::fuzz::qdiscs(bytes));
