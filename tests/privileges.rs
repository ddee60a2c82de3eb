//! Skipping a test, aloud, where it cannot run.

use std::io::Write;

/// Returns from the test unless it runs as root.
macro_rules! needs_root {
    () => {
        if !nix::unistd::geteuid().is_root() {
            return crate::privileges::skip("it needs root; `cargo xtask test` uses sudo");
        }
    };
}

/// Skips this test for want of privileges, or fails it where it must have them.
pub fn skip(why: &str) {
    let forbidden = ["CI", "RCP_TEST_NO_SKIP"].iter().any(|name| std::env::var_os(name).is_some());
    assert!(!forbidden, "this test may not be skipped here: {why}");
    announce_skip(why);
}

/// Says that this test is skipped.
pub fn announce_skip(why: &str) {
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    // Not `eprintln!`, whose output the harness hides.
    writeln!(std::io::stderr(), "SKIPPED {test}: {why}").unwrap();
}
