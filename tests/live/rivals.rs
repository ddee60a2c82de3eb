//! RCP in one FIFO with traffic that ignores it. The figures are printed too.

use std::{thread, time::Duration};

use rcp_lab::Process;

use crate::{bulk::*, support::*};

fn four_against_four(rival: &str) {
    measure(|| {
        let scenario = format!(
            r#"duration = "10s"
            link = [{{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "250kB" }}]
            flow = [{{ route = ["l"], count = 4, tcp = "rcp" }}, {{ route = ["l"], count = 4, tcp = "{rival}", start = "1s", stop = "8s" }}]"#
        );
        let results = run_lab(&scenario, "");
        let (shared, after) = (&results["phases"][1], &results["phases"][2]["links"][0]);
        let [ours, theirs] = [0, 1].map(|group| 4.0 * number(&shared["flows"][group]["rate_bps"]));
        println!(
            "RCP {:.1} Mbit/s, {rival} {:.1}, {} drops\nafter: {after}",
            ours / 1e6,
            theirs / 1e6,
            shared["links"][0]["drops"]
        );
        assert!(ours.min(theirs) >= 25e6);
        assert!(number(&after["queue_delay_median_s"]) < 1e-3);
        assert_near(number(&after["utilization"]), 0.95, 0.03);
    });
}

#[test]
fn rcp_and_cubic_each_keep_half_of_their_share() {
    four_against_four("cubic");
}

#[test]
fn rcp_and_bbr_each_keep_half_of_their_share() {
    four_against_four("bbr");
}

#[test]
fn so_does_rcp_beside_a_udp_stream_that_ignores_the_field() {
    measure(|| {
        for mbit in [60, 90] {
            let (_, testbed) = testbed(SHARED_LINK);
            let _servers = (
                server(&testbed),
                Process::spawn("iperf3", &mut command(testbed.receivers(), "iperf3", "-s"))
                    .unwrap(),
            );
            wait_for_port(testbed.receivers(), 5201);
            let mut ours = fetch(&testbed, "--flows 4 --time 8 --interval 1");
            thread::sleep(Duration::from_millis(500));
            let args = format!("-c {} -u -b {mbit}M -l 1472 -t 5 -J", testbed.destination(0));
            let stream = json(&mut command(testbed.senders(), "iperf3", &args));
            let theirs = number(&stream["end"]["sum_received"]["bits_per_second"]);
            let (during, after) = (wire_rate(&mut ours, 2, 5), wire_rate(&mut ours, 7, 8));
            println!(
                "beside {mbit} Mbit/s: RCP {:.1}, UDP {:.1}, RCP after {:.1}",
                during / 1e6,
                theirs / 1e6,
                after / 1e6
            );
            assert!(during.min(theirs) >= 25e6);
            assert_near(after, 95e6, 0.03);
        }
    });
}
