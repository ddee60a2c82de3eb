//! A transfer's rate while its router is frozen or killed.

use std::{
    thread,
    time::{Duration, Instant},
};

use nix::sys::signal::Signal;
use rcp_lab::QueueProbe;

use super::counted;
use crate::{bulk::*, support::*};

#[test]
#[ignore = "slow"]
fn a_transfer_rides_out_a_frozen_a_killed_and_a_restarted_router() {
    counted(|claims| {
        let (_, testbed) = testbed(
            &SHARED_LINK.replace("rtt =", "rcp = false, rtt =").replace("100mbit", "20mbit"),
        );
        let (link, args) = (testbed.link(0), "link0=20mbit");
        let mut process = router(link, args);
        let _server = server(&testbed);
        let mut download = fetch(&testbed, "--time 30");
        let mut queue = QueueProbe::open(link).unwrap();
        thread::sleep(Duration::from_secs(1));
        // Bounds the link's load in each half of a second, and returns that of the last.
        let mut observe = |what: &str, halves: usize| {
            let load = |_| carried(&watch(&mut queue, Instant::now(), 0.5)) / 20e6;
            let loads: Vec<_> = (0..halves).map(load).collect();
            let lowest = loads.iter().copied().fold(f64::INFINITY, f64::min);
            claims.at_least(&format!("lowest load, {what}"), lowest, 0.8);
            loads[halves - 1]
        };
        claims.near("load, running", observe("running", 1), 0.95, 0.02);
        process.signal(Signal::SIGSTOP).unwrap();
        observe("frozen", 5);
        process.signal(Signal::SIGCONT).unwrap();
        claims.near("load, thawed", observe("thawed", 4), 0.95, 0.02);
        process.signal(Signal::SIGKILL).unwrap();
        observe("killed", 4);
        let _next = Watched::spawn(&mut rcp(link, &format!("router {args}")));
        claims.near("load, restarted", observe("restarted", 6), 0.95, 0.02);

        stdout(&mut rcp(link, "set link0=10mbit"));
        thread::sleep(Duration::from_millis(250));
        let after = carried(&watch(&mut queue, Instant::now(), 0.5));
        claims.near("0.25 to 0.75 s after `set`, Mbit/s", after / 1e6, 9.5, 0.03);
        assert_eq!(download.status().unwrap(), None, "the transfer broke off");
    });
}
