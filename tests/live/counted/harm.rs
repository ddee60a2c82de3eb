//! Cases in which a rate from the routers could do worse than CUBIC or BBR.

use serde_json::Value;

use super::counted;
use crate::{bulk::*, support::*};

/// The runs of one group of flows under each of the `kinds` of TCP, with `own` beneath RCP.
fn compare(kinds: &[&str], own: &str, seconds: f64, links: &str, flow: &str) -> Vec<Value> {
    let scenario = format!(
        "duration = '{seconds}s'\ncompare = {kinds:?}\nlink = [{links}]
        flow = [{{ congestion = '{own}', {flow} }}]"
    );
    run_lab(&scenario, "")["runs"].as_array().unwrap().clone()
}

#[test]
#[ignore = "slow"]
fn a_kept_connection_resumes_at_once() {
    counted(|claims| {
        let link = "{ name = 'l', rate = '500mbit', rtt = '50ms', buffer = '3125kB' }";
        let flow = "route = ['l'], size = '1MB', pause = '600ms'";
        let runs = compare(&["rcp", "cubic", "bbr"], "cubic", 3.0, link, flow);
        let [rcp, cubic, bbr] = [(0, "RCP"), (1, "CUBIC"), (2, "BBR")].map(|(run, tcp)| {
            let time = 1e3 * number(&runs[run]["transfers"][0]["repeat_median_s"]);
            claims.measured(&format!("{tcp}, ms"), time);
            time
        });
        claims.at_most("time over the better peer's", rcp / cubic.min(bbr), 1.0);
    });
}

#[test]
#[ignore = "slow"]
fn random_loss_slows_bbr_beneath_rcp_no_more_than_bbr() {
    let lossy = "{ name = 'l', rate = '100mbit', rtt = '40ms', buffer = '500kB', loss = '0.5%' }";
    counted(|claims| {
        let links = format!(
            "{lossy}, {{ name = 'wide', rate = '150mbit', buffer = '750kB', rcp = false }}"
        );
        // A repair hands over what came before it, which in a shorter run is a tenth of all.
        let runs = compare(&["rcp", "bbr"], "bbr", 5.0, &links, "route = ['wide', 'l']");
        let [rcp, bbr] = [0, 1].map(|run| number(&runs[run]["phases"][0]["goodput_bps"]));
        claims.measured("RCP, Mbit/s", rcp / 1e6);
        claims.measured("BBR, Mbit/s", bbr / 1e6);
        claims.at_least("goodput over BBR's", rcp / bbr, 0.85);
    });
}

#[test]
#[ignore = "slow"]
fn flows_of_less_than_a_packet_in_a_round_trip_fill_the_link_and_keep_a_short_queue() {
    // Each is measured from 2 s after its last flow has started to send.
    for (rate, buffer, flows, seconds) in [
        ("20mbit", "125kB", "count = 100", 5.0),
        ("20mbit", "125kB", "count = 100, stagger = '7ms', every = '1s'", 8.2),
    ] {
        counted(|claims| {
            let link =
                format!("{{ name = 'l', rate = '{rate}', rtt = '20ms', buffer = '{buffer}' }}");
            let runs = compare(&["rcp"], "bbr", seconds, &link, &format!("route = ['l'], {flows}"));
            let link = &runs[0]["phases"][0]["links"][0];
            claims.case(&format!("{rate}, {flows}"));
            claims.at_least("load", number(&link["utilization"]), 0.88);
            claims.below("median queue, ms", 1e3 * number(&link["queue_delay_median_s"]), 5.0);
        });
    }
}

#[test]
#[ignore = "slow"]
fn writers_that_keep_little_unsent_join_once_or_twice() {
    counted(|claims| {
        let (_, testbed) = testbed(SHARED_LINK);
        let mut serve = exec(testbed.senders(), "--debug", BINARY);
        let mut server = daemon(serve.args(["serve", "--notsent-lowat=16kB"]), "listening");
        let mut flows = fetch(&testbed, "--flows 4 --stagger 0.2 --time 2 --interval 1");
        claims.near("rate, Mbit/s", wire_rate(&mut flows, 1, 2) / 1e6, 95.0, 0.03);
        server.signal(nix::sys::signal::Signal::SIGTERM).unwrap();
        ending(&mut server);
        let log = server.stderr().unwrap();
        let counts: Value =
            serde_json::from_str(log.rsplit_once("connections: ").unwrap().1).unwrap();
        // A flow learns from one false release that its writer goes on.
        claims.near("joins", number(&counts["joins"]), 6.0, 0.34);
    });
}
