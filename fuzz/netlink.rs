//! The kernel's answers about interfaces and their drivers, from the socket on.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| assert!(rcp_daemon::fuzz::netlink(bytes).is_ok()));
