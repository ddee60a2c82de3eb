//! The rates of `send`.

use std::{thread, time::Duration};

use nix::sys::signal::Signal;
use rcp_lab::{Process, QueueProbe};

use super::timed;
use crate::support::*;

#[test]
fn flows_follow_a_router_over_both_ip_versions() {
    timed(|timing| {
        let chain = Chain::new().unwrap();
        chain.shape("50mbit", 100_000).unwrap();
        let _daemons = (router(&chain.router, "out=50mbit"), receiver(&chain.receiver));
        for (host, payload) in RECEIVER.into_iter().zip([1472.0, 1452.0]) {
            let results =
                json(&mut rcp(&chain.sender, &format!("send {host} --flows 4 --time 2 --json")));
            let flows = results["flows"].as_array().unwrap();
            assert_eq!(flows.len(), 4);
            for flow in flows {
                let goodput = number(&flow["goodput_bps"]) / 1e6;
                timing.rate_near("goodput, Mbit/s", goodput, 47.5 / 4.0 * payload / 1514.0, 0.1);
                assert_eq!(flow["covered"], true);
            }
        }
        assert_eq!(status(&chain.router)["requests"], 8);
    });
}

#[test]
fn a_sender_slows_down_when_feedback_stops() {
    timed(|timing| {
        let chain = Chain::new().unwrap();
        chain.shape("50mbit", 100_000).unwrap();
        let (_router, mut receiver) =
            (router(&chain.router, "out=50mbit"), receiver(&chain.receiver));
        let mut sender = Process::spawn(
            "send",
            &mut rcp(&chain.sender, &format!("send {} --time 60 --json", RECEIVER[0])),
        )
        .unwrap();
        wait_for("full speed", || number(&status(&chain.router)["load_bps"]) > 40e6);

        receiver.signal(Signal::SIGSTOP).unwrap();
        thread::sleep(Duration::from_secs(2));
        let mut queue = QueueProbe::open(&chain.router).unwrap();
        let before = queue.read().unwrap().sent_bytes;
        thread::sleep(Duration::from_secs(1));
        let sent = queue.read().unwrap().sent_bytes - before;
        timing.below("bytes in the third second of silence", sent as f64, 50_000.0);

        receiver.signal(Signal::SIGCONT).unwrap();
        wait_for("full speed again", || number(&status(&chain.router)["load_bps"]) > 40e6);
        sender.signal(Signal::SIGINT).unwrap();
        assert!(ending(&mut sender).success());
        assert!(sender.stdout().unwrap().contains("goodput_bps"));
    });
}
