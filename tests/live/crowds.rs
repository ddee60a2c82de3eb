//! Many flows that are short, idle or simultaneous. The figures are printed too.

use std::{
    env,
    net::UdpSocket,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use rcp_common::{Flags, Header, carrier};
use rcp_ctl::frames;
use rcp_lab::{Process, Testbed};
use serde_json::Value;

use crate::{bulk::*, support::*};

const SMALL_BUFFER: &str =
    r#"link = [{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "45kB" }]"#;

#[test]
fn sixteen_downloads_that_start_together_drop_next_to_nothing() {
    measure(|| {
        let flows = r#"flow = [{ route = ["l"], count = 16 }]"#;
        let results = run_lab(
            &format!("duration = '2s'\ncompare = ['rcp', 'cubic']\n{SMALL_BUFFER}\n{flows}"),
            "",
        );
        let [rcp, cubic] = [0, 1].map(|run| number(&results["runs"][run]["drops"]));
        println!("drops: RCP {rcp}, CUBIC {cubic}");
        assert!(rcp <= cubic / 10.0);
        assert_near(
            number(&results["runs"][0]["phases"][0]["links"][0]["utilization"]),
            0.95,
            0.02,
        );
    });
}

/// iperf3 connects its streams one by one, and starts their data together much later.
#[test]
fn so_do_sixteen_uploads_whose_grants_have_lapsed() {
    measure(|| {
        let network = format!("{SMALL_BUFFER}\nflow = [{{ route = ['l'] }}]");
        let [rcp, cubic] = ["rcp", "cubic"].map(|tcp| iperf3(&network, tcp, 16));
        assert!(rcp.drops <= cubic.drops / 10);
    });
}

/// Checks that two long flows keep what is left of the target while `crowd` runs, for 3 s.
fn two_flows_keep_the_rest<T>(crowd: impl FnOnce(&Testbed) -> T + Send) -> Value {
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
    println!("{:.1} of {:.1} Mbit/s: {:.1}%", rate / 1e6, left / 1e6, 100.0 * rate / left);
    assert!(rate >= 0.9 * left);
    status(testbed.link(0))
}

#[test]
fn long_flows_keep_their_rate_beside_300_tiny_connections_a_second() {
    measure(|| {
        let status = two_flows_keep_the_rest(|testbed| {
            fetch(testbed, "--flows 900 --stagger 3333us --size 1kB --time 3.1")
        });
        assert!(number(&status["requests"]) > 850.0, "{status}");
    });
}

#[test]
fn long_flows_keep_their_rate_beside_10_000_empty_requests_a_second() {
    measure(|| {
        let status = two_flows_keep_the_rest(|testbed| {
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
    measure(|| {
        let status = two_flows_keep_the_rest(|testbed| {
            // Each shell opens 20 connections that ask for nothing.
            let open = format!(
                "for _ in {{1..20}}; do exec {{fd}}<>/dev/tcp/{}/21059; done",
                testbed.source(0)
            );
            let script = format!("for _ in {{1..50}}; do ({open}; read -t 3 <&$fd) & done; wait");
            let mut shells =
                Process::spawn("bash", exec(testbed.receivers(), "", "bash").args(["-c", &script]))
                    .unwrap();
            thread::sleep(Duration::from_millis(2900));
            let sockets = stdout(&mut command(testbed.receivers(), "ss", "-Ht state established"));
            assert!(sockets.lines().count() >= 1000);
            ending(&mut shells)
        });
        assert!(number(&status["requests"]) >= 1000.0, "{status}");
    });
}

#[test]
fn web_search_flows_finish_sooner_than_with_cubic_or_bbr() {
    let Some(folder) = env::var_os("RCP_TEST_WORKLOADS") else {
        return crate::privileges::announce_skip(
            "set RCP_TEST_WORKLOADS to a folder with WebSearch_distribution.txt",
        );
    };
    let sizes = Path::new(&folder).join("WebSearch_distribution.txt");
    measure(|| {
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
        let classes = (0..5).map(|class| lead(&format!("classes/{class}"))).collect::<Vec<_>>();
        assert!(lead("all") >= 1.5);
        // Flows over 10 MB miss this bound: `docs/figures.md` gives the figure and the reason.
        assert!(classes[..4].iter().all(|&lead| lead >= 1.0 / 1.1), "{classes:?}");
    });
}
