//! What RCP promises, measured in the lab with UDP flows.

use std::process::Command;

use serde_json::Value;

use super::{Timing, timed};
use crate::support::*;

const ONE_LINK: &str =
    r#"link = [{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "45kB" }]"#;

/// A built-in scenario's text with parts replaced. Its flows settle long before it ends.
fn built_in(name: &str, replacements: &[(&str, &str)]) -> String {
    let text = stdout(Command::new(BINARY).args(["lab", name, "--print"]));
    replacements.iter().fold(text, |text, (old, new)| {
        assert!(text.contains(old), "{name} has no {old}");
        text.replace(old, new)
    })
}

/// Checks that the simulator gives every group of a scenario the rate that the lab did.
fn simulator_agrees(timing: &Timing, lab: &Value, scenario: &str, args: &str) {
    let all = |results: &Value| {
        // A comparison lists its runs.
        let results = results.pointer("/runs/0").unwrap_or(results);
        results["phases"].as_array().unwrap().iter().flat_map(rates).collect::<Vec<_>>()
    };
    let (lab, simulated) = (all(lab), all(&run_scenario("sim", scenario, args)));
    assert_eq!(lab.len(), simulated.len());
    for (lab, simulated) in lab.into_iter().zip(simulated) {
        timing.share_near("lab over simulator", lab / simulated, 1.0, 0.03);
    }
}

fn rates(phase: &Value) -> Vec<f64> {
    phase["flows"].as_array().unwrap().iter().map(|group| number(&group["rate_bps"])).collect()
}

fn dumbbell(args: &str) {
    timed(|timing| {
        let scenario = built_in("dumbbell", &[(r#""10s""#, r#""5s""#), (r#""6s""#, r#""3s""#)]);
        let results = run_lab(&scenario, args);
        let (phase, join) = (&results["phases"][0], &results["joins"][0]);
        let link = &phase["links"][0];
        assert_eq!(phase["flows"][0]["count"], 8);
        timing.rate_near("load", number(&link["utilization"]), 0.95, 0.02 / 0.95);
        timing.below("median queue, ms", 1e3 * number(&link["queue_delay_median_s"]), 1.0);
        timing.drops_at_most(number(&link["drops"]), 0.0);
        timing.at_least("Jain's index", number(&phase["jain_index"]), 0.99);
        timing.near("answer to the ninth, ms", 1e3 * number(&join["answered_after_s"]), 20.0, 0.25);
        let first_rate = number(&join["first_rtt_bps"]) / 1e6;
        timing.near("its first round trip, Mbit/s", first_rate, 95.0 / 9.0, 0.1);
        simulator_agrees(timing, &results, &scenario, &args.replace("--ipv6", ""));
    });
}

#[test]
fn dumbbell_with_tc_over_ipv4() {
    dumbbell("");
}

#[test]
fn dumbbell_with_tc_over_ipv6() {
    dumbbell("--ipv6");
}

#[test]
fn dumbbell_with_xdp_over_ipv4() {
    dumbbell("--hook xdp");
}

#[test]
fn dumbbell_with_xdp_over_ipv6() {
    dumbbell("--hook xdp --ipv6");
}

#[test]
fn alpha_sets_the_long_flows_share_of_a_parking_lot() {
    for (alpha, share) in [("1", 1.0 / 3.0), ("2", 0.414), ("max-min", 0.5)] {
        timed(|timing| {
            // In a shorter run the simulator would measure the first 200 ms as a phase, and the lab not.
            let shorter = [(r#""10s""#, r#""7s""#), (r#"stop = "6s""#, r#"stop = "4s""#)];
            let (scenario, args) = (built_in("parking-lot", &shorter), format!("--alpha {alpha}"));
            let results = run_lab(&scenario, &args);
            simulator_agrees(timing, &results, &scenario, &args);
            let rates = rates(&results["phases"][0]);
            let measured = rates[0] / (rates[0] + rates[1]);
            timing.near(&format!("share at alpha {alpha}"), measured, share, 0.03);
            timing.rate_near(
                &format!("rate at alpha {alpha}, Mbit/s"),
                rates[0] / 1e6,
                47.5 * share,
                0.03,
            );
        });
    }
}

#[test]
fn a_lone_flow_over_three_links_gets_the_whole_target() {
    timed(|timing| {
        let scenario = r#"
        duration = "4s"
        link = [
            { name = "a", rate = "50mbit", rtt = "5ms" },
            { name = "b", rate = "50mbit", rtt = "5ms" },
            { name = "c", rate = "50mbit", rtt = "5ms" },
        ]
        flow = [{ route = ["a", "b", "c"] }]"#;
        let rate = rates(&run_lab(scenario, "")["phases"][0])[0];
        timing.rate_near("rate, Mbit/s", rate / 1e6, 47.5, 0.03);
    });
}

#[test]
fn the_simulator_agrees_with_real_tcp() {
    timed(|timing| {
        let shorter = (r#""14s""#, r#""5s""#);
        let scenario = built_in("compare", &[shorter, (r#", "cubic", "bbr", "steered""#, "")]);
        simulator_agrees(timing, &run_lab(&scenario, ""), &scenario, "");
    });
}

#[test]
fn the_simulator_agrees_with_kept_connections_under_rcp_and_cubic() {
    const SCENARIO: &str = r#"duration = "3s"
        compare = ["rcp", "cubic"]
        link = [{ name = "l", rate = "500mbit", rtt = "50ms", buffer = "3MB" }]
        flow = [{ route = ["l"], size = "1MB", pause = "600ms", congestion = "bbr" }]"#;
    timed(|timing| {
        let [simulated, lab] = ["sim", "lab"].map(|command| run_scenario(command, SCENARIO, ""));
        for (run, tcp) in ["RCP", "CUBIC"].into_iter().enumerate() {
            let [simulated, lab] = [&simulated, &lab]
                .map(|results| number(&results["runs"][run]["transfers"][0]["repeat_median_s"]));
            timing.near(&format!("{tcp}, simulated seconds"), simulated, lab, 0.25);
        }
    });
}

#[test]
fn rates_follow_weights() {
    timed(|timing| {
        let flows = r#"flow = [{ route = ["l"] }, { route = ["l"], weight = 2 }, { route = ["l"], weight = 4 }]"#;
        let rates =
            rates(&run_lab(&format!("duration = '3s'\n{ONE_LINK}\n{flows}"), "")["phases"][0]);
        timing.near("weight 2 over weight 1", rates[1] / rates[0], 2.0, 0.03);
        timing.near("weight 4 over weight 1", rates[2] / rates[0], 4.0, 0.03);
    });
}

#[test]
fn round_trips_of_5_and_50_ms_get_equal_rates() {
    timed(|timing| {
        let scenario = r#"
        duration = "4s"
        link = [{ name = "l", rate = "100mbit", rtt = "5ms", buffer = "45kB" }]
        flow = [{ route = ["l"], count = 2 }, { route = ["l"], count = 2, extra_rtt = "45ms" }]"#;
        let rates = rates(&run_lab(scenario, "")["phases"][0]);
        timing.measured("near, Mbit/s", rates[0] / 1e6);
        timing.measured("far, Mbit/s", rates[1] / 1e6);
        timing.near("far over near", rates[1] / rates[0], 1.0, 0.03);
    });
}

#[test]
fn a_queue_weight_of_0_022_settles_at_90_percent() {
    for pacing in ["periodic", "poisson"] {
        timed(|timing| {
            let flows = format!(r#"flow = [{{ route = ["l"], count = 8, pacing = "{pacing}" }}]"#);
            let results =
                run_lab(&format!("duration = '4s'\n{ONE_LINK}\n{flows}"), "--queue-weight 0.022");
            let load = number(&results["phases"][0]["links"][0]["utilization"]);
            timing.rate_near(&format!("load, {pacing}"), load, 0.90, 0.02 / 0.90);
        });
    }
}

#[test]
fn loss_holds_flows_to_a_narrower_link_without_rcp() {
    timed(|timing| {
        let scenario = r#"
        duration = "6s"
        link = [{ name = "wide", rate = "400mbit", rtt = "20ms" }, { name = "plain", rate = "30mbit", rcp = false }]
        flow = [{ route = ["wide", "plain"], count = 2 }]"#;
        let results = run_lab(scenario, "");
        let link = &results["phases"][0]["links"][1];
        timing.above("load", number(&link["utilization"]), 0.85);
        // The link carries 9,000 packets in the measured time.
        timing.below("drops", number(&link["drops"]), 180.0);
    });
}

#[test]
fn the_papers_network_takes_half_as_many_flows_again() {
    timed(|timing| {
        let scenario = built_in("step-change", &[]);
        let results = run_lab(&scenario, "");
        simulator_agrees(timing, &results, &scenario, "");
        let groups = results["phases"][1]["flows"].as_array().unwrap();
        assert_eq!(groups.len(), 8);
        for group in groups {
            let share = number(&group["rate_bps"]) / number(&group["predicted_bps"]);
            timing.rate_near(&format!("{} over its prediction", group["name"]), share, 1.0, 0.1);
        }
    });
}
