//! RCP in one FIFO with traffic that ignores it. Its hosts have BBR: CUBIC gives way to the FIFO's drops.

use std::{thread, time::Duration};

use rcp_lab::Process;

use super::counted;
use crate::{bulk::*, support::*};

/// Checks that each side gets at least so many of the link's 100 Mbit/s.
fn four_against_four(rival: &str, least_mbit: f64) {
    counted(|claims| {
        let scenario = format!(
            r#"duration = "5s"
            link = [{{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "250kB" }}]
            flow = [{{ route = ["l"], count = 4, tcp = "rcp", congestion = "bbr" }}, {{ route = ["l"], count = 4, tcp = "{rival}", start = "500ms", stop = "4s" }}]"#
        );
        let results = run_lab(&scenario, "");
        let [.., shared, after] = &results["phases"].as_array().unwrap()[..] else {
            panic!("{results}")
        };
        let after = &after["links"][0];
        for (group, side) in ["rcp", rival].into_iter().enumerate() {
            let mbit = 4.0 * number(&shared["flows"][group]["rate_bps"]) / 1e6;
            claims.at_least(&format!("{side}, Mbit/s"), mbit, least_mbit);
        }
        claims.below("median queue after, ms", 1e3 * number(&after["queue_delay_median_s"]), 1.0);
        claims.near("load after", number(&after["utilization"]), 0.95, 0.03);
    });
}

#[test]
#[ignore = "slow"]
fn rcp_and_cubic_each_keep_about_half_of_the_link() {
    four_against_four("cubic", 42.0);
}

#[test]
#[ignore = "slow"]
fn rcp_and_bbr_each_keep_a_third_of_the_link() {
    four_against_four("bbr", 100.0 / 3.0);
}

#[test]
#[ignore = "slow"]
fn rcp_keeps_about_a_third_beside_a_udp_stream_that_ignores_the_field() {
    // A full FIFO gives each side its share of the arrivals, and RCP sends 47.5 Mbit/s. That comes to
    // 34 Mbit/s beside 90.
    counted(|claims| {
        let (_, testbed) = testbed(SHARED_LINK);
        let _servers = (
            daemon(
                exec(testbed.senders(), "", BINARY).args(["serve", "--congestion", "bbr"]),
                "listening",
            ),
            Process::spawn("iperf3", &mut command(testbed.receivers(), "iperf3", "-s")).unwrap(),
        );
        wait_for_port(testbed.receivers(), 5201);
        let mut ours = fetch(&testbed, "--flows 4 --time 4 --interval 1");
        thread::sleep(Duration::from_millis(300));
        let args = format!("-c {} -u -b 90M -l 1472 -t 2 -J", testbed.destination(0));
        let stream = json(&mut command(testbed.senders(), "iperf3", &args));
        let theirs = number(&stream["end"]["sum_received"]["bits_per_second"]);
        let (during, after) = (wire_rate(&mut ours, 1, 2), wire_rate(&mut ours, 3, 4));
        claims.at_least("RCP, Mbit/s", during / 1e6, 30.0);
        claims.at_least("UDP, Mbit/s", theirs / 1e6, 100.0 / 3.0);
        claims.near("RCP after, Mbit/s", after / 1e6, 95.0, 0.03);
    });
}
