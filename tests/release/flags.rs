//! Every released command takes its released flags and arguments.

use std::process::Command;

/// Lines of `COMMAND: WORD...`. A flag that needs a value ends in `=`. Any other word must be taken as it is.
const RELEASED: &str = include_str!("flags.txt");

/// Whether the command knows the flag. `--help` follows it, so the command itself never runs.
fn takes(command: &str, flag: &str) -> bool {
    let name = flag.trim_end_matches('=');
    let output = Command::new(env!("CARGO_BIN_EXE_rcp-ctl"))
        .args(command.split(' ').skip(1))
        .args([name, "--help"])
        .output()
        .unwrap();
    if name == flag {
        output.status.success()
    } else {
        String::from_utf8_lossy(&output.stderr).contains("a value is required for")
    }
}

#[test]
fn each_released_flag_is_still_taken_and_needs_a_value_only_if_it_did() {
    let lost: Vec<_> = (RELEASED.lines().map(|line| line.split_once(": ").unwrap()))
        .flat_map(|(command, flags)| flags.split(' ').map(move |flag| (command, flag)))
        .filter(|(command, flag)| !takes(command, flag))
        .collect();
    assert!(lost.is_empty(), "released flags are gone or changed: {lost:?}");
}

#[test]
fn a_flag_that_is_gone_or_changed_would_be_noticed() {
    for flag in ["--no-such-flag", "--no-such-flag=", "--gain", "--literal=", "--hook=nic"] {
        assert!(!takes("rcp-ctl router", flag), "{flag}");
    }
    assert!(!takes("rcp-ctl status", "eth0"));
    assert!(!takes("rcp-ctl no-such-command", "--debug"));
}
