//! The list in which clients find a daemon's control socket, and the requests that come over that.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rcp_daemon::fuzz::control(bytes));
