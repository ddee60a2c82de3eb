//! Many flows that are short, idle or simultaneous.

use std::{
    env,
    net::UdpSocket,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use rcp_common::{Flags, Header, carrier};
use rcp_ctl::frames;
use rcp_lab::Testbed;
use serde_json::Value;

use super::{Timing, iperf::iperf3, timed};
use crate::{bulk::*, support::*};

const SMALL_BUFFER: &str =
    r#"link = [{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "45kB" }]"#;

/// Holds the drops of a crowd under RCP to a tenth of CUBIC's. `run` gives those of a kind of TCP.
fn drops_next_to_nothing(run: impl Fn(&str, &Timing) -> f64) {
    needs_root!();
    // Apart from the tries, so that stalls under CUBIC earn RCP no allowance.
    let cubic = {
        let _alone = alone();
        run("cubic", &Timing::default())
    };
    timed(|timing| {
        let rcp = run("rcp", timing);
        timing.measured("CUBIC's drops", cubic);
        timing.drops_at_most(rcp, cubic / 10.0);
        // Whatever the allowance for stalls comes to.
        timing.at_most("drops over CUBIC's", rcp / cubic, 0.5);
    });
}

#[test]
fn sixteen_downloads_that_start_together_drop_next_to_nothing() {
    drops_next_to_nothing(|tcp, timing| {
        let flows = format!("flow = [{{ route = ['l'], count = 16, tcp = '{tcp}' }}]");
        let results = run_lab(&format!("duration = '2s'\n{SMALL_BUFFER}\n{flows}"), "");
        if tcp == "rcp" {
            let load = number(&results["phases"][0]["links"][0]["utilization"]);
            timing.rate_near("load", load, 0.95, 0.02);
        }
        number(&results["drops"])
    });
}

/// iperf3 connects its streams one by one, and starts their data together much later.
#[test]
fn so_do_sixteen_uploads_whose_grants_have_lapsed() {
    let network = format!("{SMALL_BUFFER}\nflow = [{{ route = ['l'] }}]");
    drops_next_to_nothing(|tcp, _| iperf3(&network, tcp, 16).drops);
}

/// Checks that two long flows keep what is left of the target while `crowd` runs, for 3 s.
fn two_flows_keep_the_rest<T>(timing: &Timing, crowd: impl FnOnce(&Testbed) -> T) -> Value {
    let (_, testbed) = testbed(SHARED_LINK);
    let _server = server(&testbed);
    let mut long = fetch(&testbed, "--flows 2 --time 4 --interval 1");
    let mut queue = testbed.queues().unwrap().remove(0);
    thread::sleep(Duration::from_secs(1));
    let (_crowd, carried) = thread::scope(|scope| {
        let carried = scope.spawn(|| carried(&watch(&mut queue, Instant::now(), 3.0)));
        (crowd(&testbed), carried.join().unwrap())
    });
    let rate = wire_rate(&mut long, 1, 4);
    let left = 95e6 - (carried - rate).max(0.0);
    timing.rate_at_least("share of what is left", rate / left, 0.9);
    status(testbed.link(0))
}

#[test]
fn long_flows_keep_their_rate_beside_300_tiny_connections_a_second() {
    timed(|timing| {
        let status = two_flows_keep_the_rest(timing, |testbed| {
            ending(&mut fetch(testbed, "--flows 900 --stagger 3333us --size 1kB --time 10"))
        });
        assert!(number(&status["requests"]) > 850.0, "{status}");
    });
}

#[test]
fn long_flows_keep_their_rate_beside_10_000_empty_requests_a_second() {
    timed(|timing| {
        let status = two_flows_keep_the_rest(timing, |testbed| {
            let socket =
                testbed.senders().enter(|| Ok(UdpSocket::bind((testbed.source(0), 0))?)).unwrap();
            let request = frames::udp_payload(&Header { flags: Flags::REQUEST, ..Header::new(64) });
            let start = Instant::now();
            for sent in 0..30_000 {
                thread::sleep((Duration::from_micros(100) * sent).saturating_sub(start.elapsed()));
                socket.send_to(&request, (testbed.destination(0), carrier::UDP_PORT)).unwrap();
            }
        });
        assert!(number(&status["limited"]["requests"]) > 10_000.0, "{status}");
    });
}

#[test]
fn long_flows_keep_their_rate_beside_1000_idle_connections() {
    timed(|timing| {
        let status = two_flows_keep_the_rest(timing, |testbed| {
            // Each shell opens 20 connections that ask for nothing.
            let open = format!(
                "for _ in {{1..20}}; do exec {{fd}}<>/dev/tcp/{}/21059; done",
                testbed.source(0)
            );
            let script = format!("for _ in {{1..50}}; do ({open}; read -t 3 <&$fd) & done; wait");
            let mut shells =
                Watched::spawn(exec(testbed.receivers(), "", "bash").args(["-c", &script]));
            thread::sleep(Duration::from_millis(2700));
            let sockets = stdout(&mut command(testbed.receivers(), "ss", "-Ht state established"));
            timing.at_least("connections open at once", sockets.lines().count() as f64, 1000.0);
            ending(&mut shells)
        });
        assert!(number(&status["requests"]) >= 1000.0, "{status}");
    });
}

#[test]
fn web_search_flows_finish_sooner_than_with_cubic_or_bbr() {
    /// By class of size. Flows over 10 MB take 12 to 22% longer than under the better peer, whose slow
    /// start leaves them the room that RCP gives to short flows.
    const MOST_SLOWDOWN_OVER_PEERS: [f64; 5] = [1.1, 1.1, 1.1, 1.1, 1.3];
    let Some(folder) = env::var_os("RCP_TEST_WORKLOADS") else {
        return crate::privileges::announce_skip(
            "set RCP_TEST_WORKLOADS to a folder with WebSearch_distribution.txt",
        );
    };
    let sizes = Path::new(&folder).join("WebSearch_distribution.txt");
    timed(|timing| {
        let scenario = format!(
            r#"duration = "20s"
            compare = ["rcp", "cubic", "bbr"]
            link = [{{ name = "l", rate = "200mbit", rtt = "40ms", buffer = "1MB" }}]
            flow = [{{ route = ["l"], load = 0.6, sizes = {sizes:?} }}]"#
        );
        let results = run_lab(&scenario, "");
        let lead = |class: &str| {
            let slowdown = |run| {
                number(
                    &results
                        .pointer(&format!("/runs/{run}/workloads/0/{class}/slowdown_mean"))
                        .unwrap()
                        .clone(),
                )
            };
            println!("{class}: {:.2}, {:.2}, {:.2}", slowdown(0), slowdown(1), slowdown(2));
            slowdown(1).min(slowdown(2)) / slowdown(0)
        };
        timing.at_least("lead in the mean slowdown", lead("all"), 1.5);
        for (class, most) in MOST_SLOWDOWN_OVER_PEERS.into_iter().enumerate() {
            let behind = 1.0 / lead(&format!("classes/{class}"));
            timing.at_most(
                &format!("class {class}, slowdown over the better peer's"),
                behind,
                most,
            );
        }
    });
}
