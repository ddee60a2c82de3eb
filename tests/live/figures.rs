//! What RCP promises, measured in the lab with UDP flows.

use std::process::Command;

use serde_json::Value;

use crate::support::*;

const ONE_LINK: &str =
    r#"link = [{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "45kB" }]"#;

fn built_in(args: &str) -> Value {
    json(Command::new(BINARY).args(["lab", "--json"]).args(args.split_whitespace()))
}

/// Checks that the simulator gives every group of a built-in scenario the rate that the lab did.
fn assert_simulator_agrees(lab: &Value, args: &str) {
    let simulated =
        json(Command::new(BINARY).args(["sim", "--json"]).args(args.split_whitespace()));
    let all = |results: &Value| {
        results["phases"].as_array().unwrap().iter().flat_map(rates).collect::<Vec<_>>()
    };
    assert_eq!(all(lab).len(), all(&simulated).len());
    let errors = all(lab)
        .into_iter()
        .zip(all(&simulated))
        .map(|(lab, simulated)| (lab / simulated - 1.0).abs());
    let worst = errors.reduce(f64::max).unwrap();
    println!("{args}: lab and simulator differ by {:.2}%", 100.0 * worst);
    assert!(worst <= 0.03);
}

fn rates(phase: &Value) -> Vec<f64> {
    phase["flows"].as_array().unwrap().iter().map(|group| number(&group["rate_bps"])).collect()
}

fn dumbbell(args: &str) {
    measure(|| {
        let results = built_in(&format!("dumbbell {args}"));
        let (phase, join) = (&results["phases"][0], &results["joins"][0]);
        let link = &phase["links"][0];
        assert_eq!(phase["flows"][0]["count"], 8);
        assert!((number(&link["utilization"]) - 0.95).abs() <= 0.02, "{link}");
        assert!(number(&link["queue_delay_median_s"]) < 1e-3, "{link}");
        assert_eq!(link["drops"], 0, "{link}");
        assert!(number(&phase["jain_index"]) >= 0.99, "{phase}");
        assert_near(number(&join["answered_after_s"]), 0.020, 0.25);
        assert_near(number(&join["first_rtt_bps"]), 95e6 / 9.0, 0.1);
        println!("{link}\n{join}");
        assert_simulator_agrees(&results, &format!("dumbbell {}", args.replace("--ipv6", "")));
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
    measure(|| {
        for (alpha, share) in [("1", 1.0 / 3.0), ("2", 0.414), ("max-min", 0.5)] {
            let args = format!("parking-lot --alpha {alpha}");
            let results = built_in(&args);
            assert_simulator_agrees(&results, &args);
            let rates = rates(&results["phases"][0]);
            println!("share at alpha {alpha}: {:.4}", rates[0] / (rates[0] + rates[1]));
            assert_near(rates[0] / (rates[0] + rates[1]), share, 0.03);
            assert_near(rates[0], 47.5e6 * share, 0.03);
        }
    });
}

#[test]
fn a_lone_flow_over_three_links_gets_the_whole_target() {
    measure(|| {
        let scenario = r#"
        duration = "5s"
        link = [
            { name = "a", rate = "50mbit", rtt = "5ms" },
            { name = "b", rate = "50mbit", rtt = "5ms" },
            { name = "c", rate = "50mbit", rtt = "5ms" },
        ]
        flow = [{ route = ["a", "b", "c"] }]"#;
        let rate = rates(&run_lab(scenario, "")["phases"][0])[0];
        println!("{rate}");
        assert_near(rate, 47.5e6, 0.03);
    });
}

#[test]
fn the_simulator_agrees_with_real_tcp() {
    measure(|| {
        let scenario = stdout(Command::new(BINARY).args(["lab", "compare", "--print"]));
        assert_simulator_agrees(
            &run_lab(&scenario.replace(r#", "cubic", "bbr""#, ""), "")["runs"][0],
            "compare",
        );
    });
}

#[test]
fn rates_follow_weights() {
    measure(|| {
        let flows = r#"flow = [{ route = ["l"] }, { route = ["l"], weight = 2 }, { route = ["l"], weight = 4 }]"#;
        let rates =
            rates(&run_lab(&format!("duration = '6s'\n{ONE_LINK}\n{flows}"), "")["phases"][0]);
        println!("{rates:?}");
        assert_near(rates[1] / rates[0], 2.0, 0.03);
        assert_near(rates[2] / rates[0], 4.0, 0.03);
    });
}

#[test]
fn round_trips_of_5_and_50_ms_get_equal_rates() {
    measure(|| {
        let scenario = r#"
        duration = "6s"
        link = [{ name = "l", rate = "100mbit", rtt = "5ms", buffer = "45kB" }]
        flow = [{ route = ["l"], count = 2 }, { route = ["l"], count = 2, extra_rtt = "45ms" }]"#;
        let rates = rates(&run_lab(scenario, "")["phases"][0]);
        println!("{rates:?}");
        assert_near(rates[1], rates[0], 0.03);
    });
}

#[test]
fn a_queue_weight_of_0_022_settles_at_90_percent() {
    measure(|| {
        for pacing in ["periodic", "poisson"] {
            let flows = format!(r#"flow = [{{ route = ["l"], count = 8, pacing = "{pacing}" }}]"#);
            let results =
                run_lab(&format!("duration = '6s'\n{ONE_LINK}\n{flows}"), "--queue-weight 0.022");
            let link = &results["phases"][0]["links"][0];
            println!("{link}");
            assert!((number(&link["utilization"]) - 0.90).abs() <= 0.02, "{link}");
        }
    });
}

#[test]
fn loss_holds_flows_to_a_narrower_link_without_rcp() {
    measure(|| {
        let scenario = r#"
        duration = "6s"
        link = [{ name = "wide", rate = "400mbit", rtt = "20ms" }, { name = "plain", rate = "30mbit", rcp = false }]
        flow = [{ route = ["wide", "plain"], count = 2 }]"#;
        let results = run_lab(scenario, "");
        let link = &results["phases"][0]["links"][1];
        // The link carries 9,000 packets in the measured time.
        assert!(number(&link["utilization"]) > 0.85 && number(&link["drops"]) < 180.0, "{link}");
    });
}

#[test]
fn the_papers_network_takes_half_as_many_flows_again() {
    measure(|| {
        let results = built_in("step-change");
        assert_simulator_agrees(&results, "step-change");
        let groups = results["phases"][1]["flows"].as_array().unwrap();
        assert_eq!(groups.len(), 8);
        for group in groups {
            assert_near(number(&group["rate_bps"]), number(&group["predicted_bps"]), 0.1);
        }
    });
}
