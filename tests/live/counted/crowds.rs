//! Many flows that are short, idle or simultaneous.

use std::{
    net::UdpSocket,
    thread,
    time::{Duration, Instant},
};

use rcp_common::{Flags, Header, carrier};
use rcp_ctl::frames;
use rcp_lab::Testbed;
use serde_json::Value;

use super::{Claims, counted, iperf::iperf3};
use crate::{bulk::*, support::*};

const SMALL_BUFFER: &str =
    r#"link = [{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "45kB" }]"#;

/// Holds the drops of a crowd under RCP to a tenth of CUBIC's. `run` gives those of a kind of TCP.
fn drops_next_to_nothing(run: impl Fn(&str, &Claims) -> f64) {
    counted(|claims| {
        let [rcp, cubic] = ["rcp", "cubic"].map(|tcp| run(tcp, claims));
        claims.measured("CUBIC's drops", cubic);
        claims.at_most("drops", rcp, cubic / 10.0);
    });
}

#[test]
#[ignore = "slow"]
fn sixteen_downloads_that_start_together_drop_next_to_nothing() {
    drops_next_to_nothing(|tcp, claims| {
        let flows = format!("flow = [{{ route = ['l'], count = 16, tcp = '{tcp}' }}]");
        let results = run_lab(&format!("duration = '1s'\n{SMALL_BUFFER}\n{flows}"), "");
        if tcp == "rcp" {
            let load = number(&results["phases"][0]["links"][0]["utilization"]);
            claims.near("load", load, 0.95, 0.02);
        }
        number(&results["drops"])
    });
}

/// iperf3 connects its streams one by one, and starts their data together much later.
#[test]
#[ignore = "slow"]
fn so_do_sixteen_uploads_whose_grants_have_lapsed() {
    let network = format!("{SMALL_BUFFER}\nflow = [{{ route = ['l'] }}]");
    drops_next_to_nothing(|tcp, _| iperf3(&network, tcp, 16).drops);
}

/// Checks that two long flows keep what is left of the target for 2 s, while a crowd runs. `prepare` gets
/// that ready.
fn two_flows_keep_the_rest<C: FnOnce() -> T, T>(
    claims: &Claims,
    prepare: impl FnOnce(&Testbed) -> C,
) -> Value {
    let (_, testbed) = testbed(SHARED_LINK);
    let (_server, crowd) = (server(&testbed), prepare(&testbed));
    let mut long = fetch(&testbed, "--flows 2 --time 3 --interval 1");
    let mut queue = testbed.queues().unwrap().remove(0);
    thread::sleep(Duration::from_secs(1));
    let (_crowd, carried) = thread::scope(|scope| {
        let carried = scope.spawn(|| carried(&watch(&mut queue, Instant::now(), 2.0)));
        (crowd(), carried.join().unwrap())
    });
    let rate = wire_rate(&mut long, 1, 3);
    let left = 95e6 - (carried - rate).max(0.0);
    claims.at_least("share of what is left", rate / left, 0.9);
    status(testbed.link(0))
}

#[test]
#[ignore = "slow"]
fn long_flows_keep_their_rate_beside_300_tiny_connections_a_second() {
    counted(|claims| {
        let status = two_flows_keep_the_rest(claims, |testbed| {
            let crowd =
                ready_to_fetch(testbed, "--flows 600 --stagger 3333us --size 1kB --time 10");
            || ending(&mut crowd.start())
        });
        assert!(number(&status["requests"]) >= 600.0, "{status}");
    });
}

#[test]
#[ignore = "slow"]
fn long_flows_keep_their_rate_beside_10_000_empty_requests_a_second() {
    counted(|claims| {
        let status = two_flows_keep_the_rest(claims, |testbed| {
            let socket =
                testbed.senders().enter(|| Ok(UdpSocket::bind((testbed.source(0), 0))?)).unwrap();
            let request = frames::udp_payload(&Header { flags: Flags::REQUEST, ..Header::new(64) });
            let destination = (testbed.destination(0), carrier::UDP_PORT);
            move || {
                let start = Instant::now();
                for sent in 0..20_000 {
                    thread::sleep(
                        (Duration::from_micros(100) * sent).saturating_sub(start.elapsed()),
                    );
                    socket.send_to(&request, destination).unwrap();
                }
            }
        });
        assert!(number(&status["limited"]["requests"]) > 7_000.0, "{status}");
    });
}

#[test]
#[ignore = "slow"]
fn long_flows_keep_their_rate_beside_1000_idle_connections() {
    counted(|claims| {
        let status = two_flows_keep_the_rest(claims, |testbed| {
            // Each shell opens 20 connections that ask for nothing.
            let open = format!(
                "for _ in {{1..20}}; do exec {{fd}}<>/dev/tcp/{}/21059; done",
                testbed.source(0)
            );
            let script = format!("for _ in {{1..50}}; do ({open}; read -t 2 <&$fd) & done; wait");
            let (hosts, shells) = (
                testbed.receivers().clone(),
                Ready::new(testbed.receivers(), "", &["bash", "-c", &script]),
            );
            move || {
                let mut shells = shells.start();
                thread::sleep(Duration::from_millis(1950));
                let sockets = stdout(&mut command(&hosts, "ss", "-Ht state established"));
                claims.at_least("connections open at once", sockets.lines().count() as f64, 1000.0);
                ending(&mut shells)
            }
        });
        assert!(number(&status["requests"]) >= 1000.0, "{status}");
    });
}
