//! RCP in one FIFO with traffic that ignores it.

use std::{thread, time::Duration};

use rcp_lab::Process;

use super::timed;
use crate::{bulk::*, support::*};

/// Checks that each side gets at least so many of the link's 100 Mbit/s.
fn four_against_four(rival: &str, least_mbit: f64) {
    timed(|timing| {
        let scenario = format!(
            r#"duration = "9s"
            link = [{{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "250kB" }}]
            flow = [{{ route = ["l"], count = 4, tcp = "rcp" }}, {{ route = ["l"], count = 4, tcp = "{rival}", start = "1s", stop = "7s" }}]"#
        );
        let results = run_lab(&scenario, "");
        let (shared, after) = (&results["phases"][1], &results["phases"][2]["links"][0]);
        for (group, side) in ["rcp", rival].into_iter().enumerate() {
            let mbit = 4.0 * number(&shared["flows"][group]["rate_bps"]) / 1e6;
            timing.rate_at_least(&format!("{side}, Mbit/s"), mbit, least_mbit);
        }
        timing.below("median queue after, ms", 1e3 * number(&after["queue_delay_median_s"]), 1.0);
        timing.rate_near("load after", number(&after["utilization"]), 0.95, 0.03);
    });
}

#[test]
fn rcp_and_cubic_each_keep_about_half_of_the_link() {
    four_against_four("cubic", 42.0);
}

#[test]
fn rcp_and_bbr_each_keep_a_third_of_the_link() {
    four_against_four("bbr", 100.0 / 3.0);
}

#[test]
fn rcp_keeps_about_a_third_beside_a_udp_stream_that_ignores_the_field() {
    // A full FIFO gives each side its share of the arrivals, and RCP sends 47.5 Mbit/s. That comes to
    // 43 Mbit/s beside 60, and 34 beside 90, where calm runs give 33.0 to 38.2.
    for (mbit, least_mbit) in [(60, 100.0 / 3.0), (90, 30.0)] {
        timed(|timing| {
            let (_, testbed) = testbed(SHARED_LINK);
            let _servers = (
                server(&testbed),
                Process::spawn("iperf3", &mut command(testbed.receivers(), "iperf3", "-s"))
                    .unwrap(),
            );
            wait_for_port(testbed.receivers(), 5201);
            let mut ours = fetch(&testbed, "--flows 4 --time 7 --interval 1");
            thread::sleep(Duration::from_millis(500));
            let args = format!("-c {} -u -b {mbit}M -l 1472 -t 4 -J", testbed.destination(0));
            let stream = json(&mut command(testbed.senders(), "iperf3", &args));
            let theirs = number(&stream["end"]["sum_received"]["bits_per_second"]);
            let (during, after) = (wire_rate(&mut ours, 2, 4), wire_rate(&mut ours, 6, 7));
            timing.rate_at_least(&format!("RCP beside {mbit}, Mbit/s"), during / 1e6, least_mbit);
            timing.at_least(&format!("UDP at {mbit}, Mbit/s"), theirs / 1e6, 100.0 / 3.0);
            timing.rate_near("RCP after, Mbit/s", after / 1e6, 95.0, 0.03);
        });
    }
}
