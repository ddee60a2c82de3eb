//! What RCP promises for UDP flows, and that the simulator agrees. `rcp-lab/tests/claims.rs` has more cases.

use std::{process::Command, thread, time::Duration};

use nix::sys::signal::Signal;
use rcp_lab::{Process, QueueProbe};
use serde_json::Value;

use super::{Claims, counted};
use crate::support::*;

/// A built-in scenario's text with parts replaced. Its flows settle long before it ends.
fn built_in(name: &str, replacements: &[(&str, &str)]) -> String {
    let text = stdout(Command::new(BINARY).args(["lab", name, "--print"]));
    replacements.iter().fold(text, |text, (old, new)| {
        assert!(text.contains(old), "{name} has no {old}");
        text.replace(old, new)
    })
}

/// Checks that the simulator gives every group of a scenario the rate that the lab did.
fn simulator_agrees(claims: &Claims, lab: &Value, scenario: &str, args: &str) {
    let all = |results: &Value| {
        // A comparison lists its runs.
        let results = results.pointer("/runs/0").unwrap_or(results);
        results["phases"].as_array().unwrap().iter().flat_map(rates).collect::<Vec<_>>()
    };
    let (lab, simulated) = (all(lab), all(&run_scenario("sim", scenario, args)));
    assert_eq!(lab.len(), simulated.len());
    for (lab, simulated) in lab.into_iter().zip(simulated) {
        claims.near("lab over simulator", lab / simulated, 1.0, 0.01);
    }
}

fn rates(phase: &Value) -> Vec<f64> {
    phase["flows"].as_array().unwrap().iter().map(|group| number(&group["rate_bps"])).collect()
}

fn dumbbell(args: &str) {
    counted(|claims| {
        let scenario = built_in("dumbbell", &[(r#""10s""#, r#""2.2s""#), (r#""6s""#, r#""1.4s""#)]);
        let results = run_lab(&scenario, args);
        let (phase, join) = (&results["phases"][0], &results["joins"][0]);
        let link = &phase["links"][0];
        assert_eq!(phase["flows"][0]["count"], 8);
        claims.near("load", number(&link["utilization"]), 0.95, 0.005);
        claims.below("median queue, ms", 1e3 * number(&link["queue_delay_median_s"]), 0.25);
        claims.at_most("drops", number(&link["drops"]), 0.0);
        claims.at_least("Jain's index", number(&phase["jain_index"]), 0.999);
        claims.near("answer to the ninth, ms", 1e3 * number(&join["answered_after_s"]), 20.0, 0.05);
        let first_rate = number(&join["first_rtt_bps"]) / 1e6;
        claims.near("its first round trip, Mbit/s", first_rate, 95.0 / 9.0, 0.05);
        simulator_agrees(claims, &results, &scenario, &args.replace("--ipv6", ""));
    });
}

#[test]
fn dumbbell_with_tc_over_ipv4() {
    dumbbell("");
}

#[test]
#[ignore = "slow"]
fn dumbbell_with_xdp_over_ipv6() {
    dumbbell("--hook xdp --ipv6");
}

#[test]
#[ignore = "slow"]
fn alpha_sets_the_long_flows_share_of_a_parking_lot() {
    counted(|claims| {
        let shorter = [(r#""10s""#, r#""3s""#), (r#"stop = "6s""#, r#"stop = "2s""#)];
        let scenario = built_in("parking-lot", &shorter);
        let results = run_lab(&scenario, "--alpha 2");
        let simulated = run_scenario("sim", &scenario, "--alpha 2");
        // Only the simulator measures a phase as short as the first.
        let [lab, simulated] = [&results, &simulated].map(|results| {
            let mut phases = results["phases"].as_array().unwrap().iter().map(rates);
            phases.find(|rates| rates.len() == 3).unwrap()
        });
        claims.near("share", lab[0] / (lab[0] + lab[1]), 0.414, 0.02);
        claims.near("lab over simulator", lab[0] / simulated[0], 1.0, 0.01);
    });
}

#[test]
#[ignore = "slow"]
fn the_simulator_agrees_with_real_tcp() {
    counted(|claims| {
        let shorter = (r#""14s""#, r#""3s""#);
        let scenario = built_in("compare", &[shorter, (r#", "cubic", "bbr", "steered""#, "")]);
        simulator_agrees(claims, &run_lab(&scenario, ""), &scenario, "");
    });
}

#[test]
#[ignore = "slow"]
fn a_sender_slows_down_when_feedback_stops() {
    counted(|claims| {
        let chain = Chain::new().unwrap();
        chain.shape("50mbit", 100_000).unwrap();
        let (_router, mut receiver) =
            (router(&chain.router, "out=50mbit"), receiver(&chain.receiver));
        let mut sender = Process::spawn(
            "send",
            &mut rcp(&chain.sender, &format!("send {} --time 60 --json", RECEIVER[0])),
        )
        .unwrap();
        wait_for("full speed", || number(&status(&chain.router)["load_bps"]) > 40e6);

        receiver.signal(Signal::SIGSTOP).unwrap();
        thread::sleep(Duration::from_secs(2));
        let mut queue = QueueProbe::open(&chain.router).unwrap();
        let before = queue.read().unwrap().sent_bytes;
        thread::sleep(Duration::from_secs(1));
        let sent = queue.read().unwrap().sent_bytes - before;
        claims.below("bytes in the third second of silence", sent as f64, 50_000.0);

        receiver.signal(Signal::SIGCONT).unwrap();
        wait_for("full speed again", || number(&status(&chain.router)["load_bps"]) > 40e6);
        sender.signal(Signal::SIGINT).unwrap();
        assert!(ending(&mut sender).success());
        assert!(sender.stdout().unwrap().contains("goodput_bps"));
    });
}
