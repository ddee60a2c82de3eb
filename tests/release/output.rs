//! The commands that need no privileges print their released JSON keys.

use std::{
    process::Command,
    thread,
    time::{Duration, Instant},
};

use rcp_lab::Process;
use serde_json::Value;

use crate::{keys::assert_released, scenarios::FOLDER};

fn command(args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rcp-ctl"));
    command.args(args.split(' ')).current_dir(FOLDER);
    command
}

fn json(args: &str) -> Value {
    let output = command(args).arg("--json").output().unwrap();
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{args}: {output:?}"))
}

#[test]
fn the_simulator_the_analysis_and_the_check_keep_their_keys() {
    let scenarios = ["lines", "workloads", "fluid"].map(|name| json(&format!("sim {name}.toml")));
    assert_released("sim", &scenarios.into());
    assert_released("laws", &json("sim laws.toml"));
    assert_released("sweep", &json("sim fluid.toml --sweep link.rtt=10ms,20ms"));
    let suites = ["rcp", "steered"].map(|tcp| json(&format!("sim suite --draws 1 --tcp {tcp}")));
    assert_released("suite", &suites.into());
    assert_released("analyze", &json("analyze dumbbell"));
    assert_released("check", &json("check lo"));
}

#[test]
fn the_simulators_benchmark_keeps_its_keys() {
    assert_released("bench-simulator", &json("bench --simulator"));
}

#[test]
fn the_traffic_tools_keep_their_keys() {
    for (server, client, flags) in
        [("recv", "send", "--flows 1"), ("serve", "fetch", "--size 1kB --pause 0.01")]
    {
        let server =
            Process::spawn(server, command(server).args(["--listen", "127.0.0.1:0"])).unwrap();
        let address = address_of(&server);
        let results = json(&format!("{client} {address} {flags} --time 1 --interval 0.5"));
        assert_released(client, &results);
    }
}

fn address_of(server: &Process) -> String {
    let deadline = Instant::now() + Duration::from_secs(30);
    loop {
        let log = server.stderr().unwrap();
        let line = log.split_once("listening on ").and_then(|(_, rest)| rest.split_once('\n'));
        if let Some((address, _)) = line {
            return address.to_owned();
        }
        assert!(Instant::now() < deadline, "it does not listen: {log}");
        thread::sleep(Duration::from_millis(10));
    }
}

#[test]
#[should_panic = "check.checks[] has lost fix"]
fn a_key_that_is_gone_would_be_noticed() {
    let check = serde_json::json!({ "subject": "", "level": "", "found": "" });
    assert_released("check", &serde_json::json!({ "checks": [check] }));
}
