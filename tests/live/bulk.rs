//! Long TCP flows on a scenario's network.

use std::{
    path::Path,
    sync::atomic::AtomicBool,
    thread,
    time::{Duration, Instant},
};

use rcp_lab::{Overrides, Process, QueueCounters, QueueProbe, Scenario, Testbed};

use crate::support::*;

pub const SHARED_LINK: &str = r#"
    link = [{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "250kB" }]
    flow = [{ route = ["l"] }]"#;

pub fn testbed(network: &str) -> (Scenario, Watched<Testbed>) {
    let scenario =
        Scenario::parse("test", &format!("duration = '1s'\n{network}"), &Overrides::default())
            .unwrap();
    let testbed = Testbed::start(&scenario, Path::new(BINARY), &AtomicBool::new(false)).unwrap();
    (scenario, Watched(testbed))
}

/// A queue's counters for some seconds, with their times since `start`.
pub fn watch(queue: &mut QueueProbe, start: Instant, seconds: f64) -> Vec<(f64, QueueCounters)> {
    let sample = |_| {
        thread::sleep(Duration::from_millis(2));
        let counters = queue.read().unwrap();
        (start.elapsed().as_secs_f64(), counters)
    };
    (0..).map(sample).take_while(|&(time, _)| time < seconds).collect()
}

/// The rate at which it sent meanwhile, in bit/s.
pub fn carried(samples: &[(f64, QueueCounters)]) -> f64 {
    let [(from, first), .., (to, last)] = samples else { panic!("too few samples") };
    (last.sent_bytes - first.sent_bytes) as f64 * 8.0 / (to - from)
}

/// `serve` under RCP at the first group's source.
pub fn server(testbed: &Testbed) -> Watched {
    daemon(exec(testbed.senders(), "", BINARY).arg("serve"), "listening")
}

/// `fetch` from it, under RCP.
pub fn fetch(testbed: &Testbed, args: &str) -> Watched {
    ready_to_fetch(testbed, args).start()
}

pub fn ready_to_fetch(testbed: &Testbed, args: &str) -> Ready {
    let args = format!("fetch --json {} {args}", testbed.source(0));
    Ready::new(
        testbed.receivers(),
        "",
        &Vec::from_iter([BINARY].into_iter().chain(args.split(' '))),
    )
}

/// The goodput of each flow of a `fetch --interval 1` from one whole second to another, once it has ended.
pub fn goodputs(fetch: &mut Process, from: usize, to: usize) -> Vec<f64> {
    assert!(ending(fetch).success());
    let result: serde_json::Value = serde_json::from_str(&fetch.stdout().unwrap()).unwrap();
    let flows = result["flows"].as_array().unwrap().iter().map(|flow| &flow["delivered_bytes"]);
    flows
        .map(|totals| (number(&totals[to]) - number(&totals[from])) * 8.0 / (to - from) as f64)
        .collect()
}

/// The wire rate of all of them, under RCP.
pub fn wire_rate(fetch: &mut Process, from: usize, to: usize) -> f64 {
    goodputs(fetch, from, to).iter().sum::<f64>() * 1514.0 / 1432.0
}
