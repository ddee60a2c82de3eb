//! Stock hosts behind a steering router, in the lab. It stands behind the queue unless a test says otherwise.

use std::{thread, time::Duration};

use rcp_lab::stats::quantile;
use serde_json::Value;

use super::counted;
use crate::{bulk::*, support::*};

/// 100 Mbit/s, 20 ms, and 100 ms of buffer.
const LINE: &str = r#"rate = "100mbit", rtt = "20ms", buffer = "1250kB""#;

/// The steered run of these flows, and then their run under `peer` alone.
fn beside(peer: &str, link: &str, seconds: u32, flows: &[&str]) -> [Value; 2] {
    let flows =
        flows.iter().map(|flow| format!(r#"{{ route = ["l"], congestion = "{peer}", {flow} }}"#));
    let scenario = format!(
        "duration = '{seconds}s'\ncompare = ['steered', '{peer}']\nlink = [{{ name = 'l', {link} }}]\nflow = [{}]",
        flows.collect::<Vec<_>>().join(", ")
    );
    let mut results = run_lab(&scenario, "");
    [0, 1].map(|run| results["runs"][run].take())
}

fn goodput(run: &Value) -> f64 {
    number(&run["phases"][0]["goodput_bps"])
}

fn queue_ms(run: &Value) -> f64 {
    1e3 * number(&run["phases"][0]["links"][0]["queue_delay_median_s"])
}

#[test]
#[ignore = "slow"]
fn stock_flows_share_the_line_with_no_queue_and_no_drops() {
    for (peer, count) in [("cubic", 1), ("bbr", 8)] {
        counted(|claims| {
            let [steered, plain] = beside(peer, LINE, 2, &[&format!("count = {count}")]);
            claims.case(&format!("{count} of {peer}"));
            claims.measured("unsteered goodput, Mbit/s", goodput(&plain) / 1e6);
            claims.measured("unsteered median queue, ms", queue_ms(&plain));
            claims.at_least("goodput over unsteered", goodput(&steered) / goodput(&plain), 0.9);
            claims.at_most("median queue, ms", queue_ms(&steered), 1.0);
            claims.at_least("Jain's index", number(&steered["phases"][0]["jain_index"]), 0.99);
            claims.at_most("drops", number(&steered["phases"][0]["links"][0]["drops"]), 0.0);
        });
    }
}

#[test]
#[ignore = "slow"]
fn round_trips_of_10_and_80_ms_get_one_rate() {
    counted(|claims| {
        let scenario = r#"duration = "3s"
            link = [{ name = "l", rate = "100mbit", rtt = "10ms", buffer = "1250kB" }]
            flow = [{ route = ["l"], tcp = "steered", count = 2 }, { route = ["l"], tcp = "steered", count = 2, extra_rtt = "70ms" }]"#;
        claims.near(
            "the rate at 10 ms over that at 80",
            number(&run_lab(scenario, "")["phases"][0]["rtt_bias"]),
            1.0,
            0.15,
        );
    });
}

#[test]
#[ignore = "slow"]
fn a_small_download_beside_four_large_ones_arrives_three_times_sooner() {
    counted(|claims| {
        let small = r#"size = "100kB", start = "1s", count = 3, stagger = "200ms""#;
        let runs = beside(
            "cubic",
            &LINE.replace("100mbit", "50mbit").replace("1250kB", "625kB"),
            3,
            &["count = 4", small],
        );
        let [steered, plain] =
            runs.map(|run| 1e3 * number(&run["transfers"][0]["completion_median_s"]));
        claims.measured("steered, ms", steered);
        claims.measured("unsteered, ms", plain);
        claims.at_least("times sooner", plain / steered, 3.0);
    });
}

#[test]
#[ignore = "slow"]
fn no_transfer_on_an_idle_line_is_much_slower() {
    let sizes = [("20kB", 0), ("100kB", 300), ("400kB", 600), ("1MB", 1000), ("3MB", 1400)];
    let flows = sizes.map(|(size, start)| format!("size = '{size}', start = '{start}ms'"));
    for peer in ["cubic", "bbr"] {
        counted(|claims| {
            let runs = beside(peer, LINE, 2, &flows.each_ref().map(String::as_str));
            for (at, (size, _)) in sizes.iter().enumerate() {
                let [steered, plain] =
                    runs.each_ref().map(|run| number(&run["transfers"][at]["completion_median_s"]));
                claims.at_most(
                    &format!("{size} under {peer}: time over unsteered"),
                    steered / plain,
                    1.08,
                );
            }
        });
    }
}

#[test]
#[ignore = "slow"]
fn a_hundred_flows_on_a_slow_line_keep_a_short_queue() {
    counted(|claims| {
        let scenario = r#"duration = "10s"
            link = [{ name = "l", rate = "20mbit", rtt = "20ms", buffer = "250kB" }]
            flow = [{ route = ["l"], tcp = "steered", count = 100 }]"#;
        let run = run_lab(scenario, "");
        claims.at_most("median queue, ms", queue_ms(&run), 15.0);
        claims.at_least("goodput, Mbit/s", goodput(&run) / 1e6, 17.0);
    });
}

#[test]
#[ignore = "slow"]
fn ahead_of_the_queue_rcp_and_stock_flows_keep_their_shares_beside_a_flood() {
    counted(|claims| {
        let network = format!(
            "router = {{ steer = true }}\nlink = [{{ name = 'l', {LINE} }}]\nflow = [{{ route = ['l'] }}]"
        );
        let (_, testbed) = testbed(&network);
        let _servers = (
            server(&testbed),
            daemon(
                &mut rcp(testbed.senders(), "serve --listen 0.0.0.0:5000 --congestion cubic"),
                "listening",
            ),
            Watched::spawn(&mut command(testbed.receivers(), "iperf3", "-s")),
        );
        wait_for_port(testbed.receivers(), 5201);
        let args = format!("-c {} -u -b 87.5M -l 1472 -t 2", testbed.destination(0));
        let mut ours = fetch(&testbed, "--flows 2 --time 2 --interval 1");
        let mut flood = Watched::spawn(&mut command(testbed.senders(), "iperf3", &args));
        let args = format!("fetch {}:5000 --time 2 --interval 1 --json", testbed.source(0));
        let mut stock = Watched::spawn(&mut rcp(testbed.receivers(), &args));

        thread::sleep(Duration::from_secs(1));
        let samples = watch(&mut testbed.queues().unwrap()[0], std::time::Instant::now(), 0.9);
        let backlogs: Vec<_> =
            samples.iter().map(|(_, queue)| queue.backlog_bytes as f64).collect();
        claims.at_most("median queue, ms", quantile(&backlogs, 0.5) * 8.0 / 100e3, 3.0);
        for (name, client) in [("RCP", &mut ours), ("stock", &mut stock)] {
            for goodput in goodputs(client, 1, 2) {
                claims.at_least(
                    &format!("{name} flow over a quarter of the link"),
                    goodput / 25e6,
                    0.8,
                );
            }
        }
        assert!(ending(&mut flood).success());
    });
}
