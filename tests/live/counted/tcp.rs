//! What RCP promises for unmodified programs, beside CUBIC and BBR.

use std::process::Command;

use rcp_laws::equilibrium::jain_index;

use super::{counted, iperf::iperf3};
use crate::{bulk::*, support::*, web::Site};

#[test]
#[ignore = "slow"]
fn eight_iperf3_flows_share_a_link_without_a_queue() {
    counted(|claims| {
        let [rcp, cubic] = ["rcp", "cubic"].map(|tcp| iperf3(SHARED_LINK, tcp, 8));
        claims.at_most("median queue, ms", rcp.median_delay_ms, cubic.median_delay_ms / 30.0);
        claims.at_least("goodput over CUBIC's", rcp.goodput() / cubic.goodput(), 0.92);
        claims.at_least("Jain's index", jain_index(&rcp.goodputs[0]), 0.99);
        let fuller = iperf3(&format!("router.utilization = 0.99\n{SHARED_LINK}"), "rcp", 8);
        // It stays short only while the link really carries 99%.
        claims.measured("at 0.99, median queue, ms", fuller.median_delay_ms);
        claims.at_least("at 0.99, goodput over CUBIC's", fuller.goodput() / cubic.goodput(), 0.97);
    });
}

#[test]
fn curl_gets_a_megabyte_from_nginx_three_times_sooner() {
    counted(|claims| {
        let [rcp, cubic, bbr] = ["rcp", "cubic", "bbr"].map(|tcp| {
            let (_, testbed) = testbed(
                r#"link = [{ name = "l", rate = "500mbit", rtt = "50ms", buffer = "3MB" }]
                   flow = [{ route = ["l"] }]"#,
            );
            let site = Site::start(testbed.senders(), tcp, testbed.source(0), 1_000_000);
            let seconds = site.fetch(testbed.receivers(), tcp).seconds;
            claims.measured(&format!("{tcp}, ms"), 1e3 * seconds);
            seconds
        });
        claims.at_least("times sooner", cubic.min(bbr) / rcp, 3.0);
    });
}

#[test]
#[ignore = "slow"]
fn alpha_sets_the_long_flows_share_of_a_parking_lot() {
    counted(|claims| {
        let network = r#"router.alpha = 2
                   link = [{ name = "a", rate = "50mbit", rtt = "10ms" }, { name = "b", rate = "50mbit", rtt = "10ms" }]
                   flow = [{ route = ["a", "b"] }, { route = ["a"] }, { route = ["b"] }]"#;
        let goodputs = iperf3(network, "rcp", 1).goodputs.concat();
        let measured = goodputs[0] / (goodputs[0] + goodputs[1]);
        claims.near("share", measured, 0.414, 0.03);
    });
}

#[test]
#[ignore = "slow"]
fn rates_follow_weights_over_ipv6() {
    counted(|claims| {
        let network = r#"ip = 6
            link = [{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "250kB" }]
            flow = [{ route = ["l"] }, { route = ["l"], weight = 2 }, { route = ["l"], weight = 4 }]"#;
        let goodputs = iperf3(network, "rcp", 1).goodputs.concat();
        claims.near("weight 2 over weight 1", goodputs[1] / goodputs[0], 2.0, 0.03);
        claims.near("weight 4 over weight 1", goodputs[2] / goodputs[0], 4.0, 0.03);
    });
}

#[test]
#[ignore = "slow"]
fn a_narrower_link_without_rcp_fares_as_with_cubic() {
    counted(|claims| {
        let network = r#"
            link = [{ name = "wide", rate = "400mbit", rtt = "20ms" }, { name = "plain", rate = "30mbit", buffer = "75kB", rcp = false }]
            flow = [{ route = ["wide", "plain"], tcp = "rcp", congestion = "cubic" }]"#;
        let [rcp, cubic] = ["rcp", "cubic"].map(|tcp| iperf3(network, tcp, 1));
        claims.measured("goodput, Mbit/s", rcp.goodput() / 1e6);
        claims.measured("CUBIC's goodput, Mbit/s", cubic.goodput() / 1e6);
        claims.measured("CUBIC's drops", cubic.drops);
        claims.at_least("goodput over CUBIC's", rcp.goodput() / cubic.goodput(), 0.9);
        // Slow start may end just before the buffer's 50 packets overflow, or a round trip later.
        claims.at_most("drops", rcp.drops, cubic.drops + 50.0);
    });
}

/// There, only the window keeps Linux from sending 64 kB at once.
#[test]
#[ignore = "slow"]
fn a_slow_link_with_next_to_no_round_trip_is_filled() {
    counted(|claims| {
        let network = r#"link = [{ name = "l", rate = "40mbit", buffer = "250kB" }]
            flow = [{ route = ["l"] }]"#;
        let figures = iperf3(network, "rcp", 1);
        claims.near("goodput, Mbit/s", figures.goodput() / 1e6, 38.0 * 1432.0 / 1514.0, 0.07);
        // Such a packet would take 13 ms of this link.
        claims.at_most("median queue, ms", figures.median_delay_ms, 3.0);
    });
}

#[test]
#[ignore = "slow"]
fn the_lab_compares_kinds_of_tcp() {
    counted(|claims| {
        let folder = tempfile::tempdir().unwrap();
        let scenario = r#"
            duration = "2s"
            compare = ["rcp", "cubic", "bbr", "reno"]
            link = [{ name = "l", rate = "50mbit", rtt = "20ms", buffer = "125kB" }]
            flow = [{ route = ["l"], size = "200kB" }, { route = ["l"], count = 4, start = "500ms" }]"#;
        let report = folder.path().join("report.html");
        let results = run_lab(scenario, &format!("--report {}", report.display()));
        let runs = results["runs"].as_array().unwrap();
        assert_eq!(
            runs.iter().map(|run| &run["tcp"]).collect::<Vec<_>>(),
            ["rcp", "cubic", "bbr", "reno"]
        );
        let delay =
            |run: &serde_json::Value| number(&run["phases"][0]["links"][0]["queue_delay_median_s"]);
        let time = |run: &serde_json::Value| number(&run["transfers"][0]["completion_median_s"]);
        let goodput = number(&runs[0]["phases"][0]["goodput_bps"]) / 1e6;
        claims.near("goodput, Mbit/s", goodput, 47.5 * 1432.0 / 1514.0, 0.03);
        for peer in &runs[1..] {
            let name = &peer["tcp"];
            claims.above(&format!("queue of {name}, s"), delay(peer), 3.0 * delay(&runs[0]));
            claims.above(&format!("download under {name}, s"), time(peer), time(&runs[0]));
        }
        assert!(std::fs::read_to_string(report).unwrap().contains("Each flow under Reno"));
        assert!(stdout(Command::new(BINARY).args(["lab", "compare", "--print"])).contains("cubic"));
    });
}
