//! The files of sqm-scripts, which `rcp-ctl init` reads.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| rcp_daemon::fuzz::sqm(text));
