//! `--help`, the completions and the man pages list the same commands, with and without the lab.
#![cfg(test)]

use std::{collections::BTreeSet, fs, process::Command};

const OPERATING: [&str; 14] = [
    "router",
    "host",
    "exec",
    "status",
    "flows",
    "classes",
    "classify",
    "top",
    "set",
    "init",
    "tune",
    "check",
    "completions",
    "help",
];
const LAB: [&str; 9] =
    ["lab", "sim", "analyze", "reproduce", "bench", "send", "recv", "serve", "fetch"];

fn stdout(args: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_rcp-ctl")).args(args).output().unwrap();
    assert!(output.status.success(), "{args:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// The first word of each row under a heading. Each row must also have a description.
fn listed<'a>(help: &'a str, heading: &str) -> Vec<&'a str> {
    let rows = help.lines().skip_while(|&line| line != heading).skip(1);
    rows.take_while(|row| !row.is_empty())
        .map(|row| row.trim().split_once("  ").unwrap().0)
        .collect()
}

#[test]
fn help_groups_the_commands() {
    for flag in ["--help", "-h", "help"] {
        let help = stdout(&[flag]);
        assert_eq!(listed(&help, "Operating commands:"), OPERATING, "{help}");
        if cfg!(feature = "lab") {
            assert_eq!(listed(&help, "Lab commands:"), LAB, "{help}");
        } else {
            assert!(!help.contains("Lab commands"), "{help}");
        }
        assert!(listed(&help, "Options:").contains(&"--debug"), "{help}");
        assert!(!help.contains('\x1b'), "a pipe gets no colours: {help:?}");
    }
}

#[test]
fn each_listed_command_has_help_a_man_page_and_completions_and_no_other_has_a_page() {
    let (help, completions) = (stdout(&["--help"]), stdout(&["completions", "fish"]));
    let folder = tempfile::tempdir().unwrap();
    stdout(&["manual", folder.path().to_str().unwrap()]);

    let mut pages = BTreeSet::from(["rcp-ctl.1".to_owned()]);
    let commands = [listed(&help, "Operating commands:"), listed(&help, "Lab commands:")].concat();
    for name in commands.into_iter().filter(|&name| name != "help") {
        assert!(stdout(&[name, "--help"]).contains(&format!("Usage: rcp-ctl {name}")), "{name}");
        assert!(completions.contains(&format!("-a \"{name}\"")), "{name}");
        pages.insert(format!("rcp-ctl-{name}.1"));
        if ["lab", "sim"].contains(&name) {
            let inner = ["suite", "households"];
            assert_eq!(listed(&stdout(&[name, "-h"]), "Commands:"), inner, "{name}");
            pages.extend(inner.map(|inner| format!("rcp-ctl-{name}-{inner}.1")));
        }
    }
    let written = fs::read_dir(&folder).unwrap();
    let written = written.map(|page| page.unwrap().file_name().into_string().unwrap());
    assert_eq!(written.collect::<BTreeSet<_>>(), pages);
}

#[test]
#[cfg(feature = "lab")]
fn only_the_simulator_does_without_a_rule_and_its_debug_log_names_those_that_act() {
    let log = |args: &str| {
        let output = Command::new(env!("CARGO_BIN_EXE_rcp-ctl")).args(args.split(' ')).output();
        String::from_utf8(output.unwrap().stderr).unwrap()
    };
    assert!(log("sim cellular --json --debug").contains("draining"));
    let without = log("sim cellular --json --debug --without Draining,crowds");
    assert!(without.contains("rules: ") && !without.contains("draining"), "{without}");
    assert!(log("sim cellular --without drain").contains("'draining'"));
    assert!(log("lab suite --without draining").contains("only the simulator"));
}
