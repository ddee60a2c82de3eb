//! Cases in which a rate from the routers could do worse than CUBIC or BBR.

use serde_json::Value;

use super::{Timing, timed};
use crate::{bulk::*, support::*};

/// The runs of one group of flows under each of the `kinds` of TCP, with BBR beneath RCP.
fn compare(kinds: &[&str], seconds: f64, links: &str, flow: &str) -> Vec<Value> {
    let scenario = format!(
        "duration = '{seconds}s'\ncompare = {kinds:?}\nlink = [{links}]
        flow = [{{ congestion = 'bbr', {flow} }}]"
    );
    run_lab(&scenario, "")["runs"].as_array().unwrap().clone()
}

/// RCP's time for a kind of transfer, over the better peer's.
fn over_better_peer(timing: &Timing, seconds: f64, link: &str, flow: &str, figure: &str) -> f64 {
    let runs = compare(&["rcp", "cubic", "bbr"], seconds, link, flow);
    let [rcp, cubic, bbr] = [(0, "RCP"), (1, "CUBIC"), (2, "BBR")].map(|(run, tcp)| {
        let time = 1e3 * number(&runs[run]["transfers"][0][figure]);
        timing.measured(&format!("{tcp}, ms"), time);
        timing.measured(&format!("{tcp}, drops"), number(&runs[run]["drops"]));
        time
    });
    rcp / cubic.min(bbr)
}

#[test]
fn a_kept_connection_resumes_at_once() {
    timed(|timing| {
        let link = "{ name = 'l', rate = '500mbit', rtt = '50ms', buffer = '3125kB' }";
        let flow = "route = ['l'], size = '1MB', pause = '600ms'";
        timing.at_most(
            "time over the better peer's",
            over_better_peer(timing, 3.0, link, flow, "repeat_median_s"),
            1.1,
        );
    });
}

#[test]
fn kept_connections_that_answer_together_are_done_as_soon() {
    timed(|timing| {
        let link = "{ name = 'l', rate = '500mbit', rtt = '2ms', buffer = '125kB' }";
        let flow = "route = ['l'], count = 48, size = '64kB', every = '300ms'";
        // This load takes most of two cores, whose speed changes between one kind's run and the next.
        let mut ratios =
            [(); 3].map(|()| over_better_peer(timing, 3.0, link, flow, "slowest_median_s"));
        ratios.sort_by(f64::total_cmp);
        timing.at_most("median time over the better peer's", ratios[1], 1.15);
    });
}

#[test]
fn random_loss_slows_bbr_beneath_rcp_no_more_than_bbr() {
    let lossy = "{ name = 'l', rate = '100mbit', rtt = '40ms', buffer = '500kB', loss = '0.5%' }";
    for stamps in [true, false] {
        timed(|timing| {
            let links = format!(
                "{lossy}, {{ name = 'wide', rate = '150mbit', buffer = '750kB', rcp = {stamps} }}"
            );
            let runs = compare(&["rcp", "bbr"], 4.0, &links, "route = ['wide', 'l']");
            let [rcp, bbr] = [0, 1].map(|run| number(&runs[run]["phases"][0]["goodput_bps"]));
            timing.case(if stamps { "both stamp" } else { "one stamps" });
            timing.measured("RCP, Mbit/s", rcp / 1e6);
            timing.measured("BBR, Mbit/s", bbr / 1e6);
            timing.rate_at_least("goodput over BBR's", rcp / bbr, 0.85);
        });
    }
}

#[test]
fn flows_of_less_than_a_packet_in_a_round_trip_fill_the_link_and_keep_a_short_queue() {
    // Each is measured from 2 s after its last flow has started to send.
    for (rate, buffer, flows, seconds) in [
        ("20mbit", "125kB", "count = 40", 5.0),
        ("20mbit", "125kB", "count = 100", 5.0),
        ("100mbit", "625kB", "count = 128", 5.0),
        ("20mbit", "125kB", "count = 100, stagger = '7ms', every = '1s'", 8.2),
    ] {
        timed(|timing| {
            let link =
                format!("{{ name = 'l', rate = '{rate}', rtt = '20ms', buffer = '{buffer}' }}");
            let runs = compare(&["rcp"], seconds, &link, &format!("route = ['l'], {flows}"));
            let link = &runs[0]["phases"][0]["links"][0];
            timing.case(&format!("{rate}, {flows}"));
            timing.rate_at_least("load", number(&link["utilization"]), 0.88);
            timing.below("median queue, ms", 1e3 * number(&link["queue_delay_median_s"]), 5.0);
        });
    }
}

#[test]
fn writers_that_keep_little_unsent_join_once_or_twice() {
    timed(|timing| {
        let (_, testbed) = testbed(SHARED_LINK);
        let mut serve = exec(testbed.senders(), "--debug", BINARY);
        let mut server = daemon(serve.args(["serve", "--notsent-lowat=16kB"]), "listening");
        let mut flows = fetch(&testbed, "--flows 4 --stagger 0.2 --time 3 --interval 1");
        timing.rate_near("rate, Mbit/s", wire_rate(&mut flows, 1, 3) / 1e6, 95.0, 0.03);
        server.signal(nix::sys::signal::Signal::SIGTERM).unwrap();
        ending(&mut server);
        let log = server.stderr().unwrap();
        let counts: Value =
            serde_json::from_str(log.rsplit_once("connections: ").unwrap().1).unwrap();
        // A flow learns from one false release that its writer goes on.
        timing.near("joins", number(&counts["joins"]), 6.0, 0.34);
    });
}

#[test]
fn the_suite_runs_a_cell_four_times_on_real_packets() {
    timed(|timing| {
        let folder = tempfile::tempdir().unwrap();
        let report = folder.path().join("report.html");
        let mut suite = std::process::Command::new(BINARY);
        let suite =
            json(suite.args(["lab", "suite", "--cell=30", "--json", "--report"]).arg(&report));
        let cell = &suite["cells"][0];
        assert_eq!([0, 1].map(|hosts| &cell["hosts"][hosts]["congestion"]), ["cubic", "bbr"]);
        assert!(std::fs::read_to_string(report).unwrap().contains("background: hsl("));
        timing.rate_at_least("speed over that without rcp", number(&cell["speed_ratio"]), 0.85);
    });
}
