//! Long TCP flows on a scenario's network.

use std::{
    path::Path,
    sync::atomic::AtomicBool,
    thread,
    time::{Duration, Instant},
};

use rcp_lab::{Overrides, Process, QueueCounters, QueueProbe, Scenario, Testbed, stats::quantile};
use rcp_laws::equilibrium::jain_index;

use crate::support::*;

pub const SHARED_LINK: &str = r#"
    link = [{ name = "l", rate = "100mbit", rtt = "20ms", buffer = "250kB" }]
    flow = [{ route = ["l"] }]"#;

pub fn testbed(network: &str) -> (Scenario, Testbed) {
    let scenario =
        Scenario::parse("test", &format!("duration = '1s'\n{network}"), &Overrides::default())
            .unwrap();
    let testbed = Testbed::start(&scenario, Path::new(BINARY), &AtomicBool::new(false)).unwrap();
    (scenario, testbed)
}

#[derive(Debug)]
pub struct Figures {
    /// Of each flow of each group, in bit/s.
    pub goodputs: Vec<Vec<f64>>,
    /// At the last link, once the flows have settled.
    pub median_delay_ms: f64,
    /// At the last link, from the start.
    pub drops: u64,
}

impl Figures {
    pub fn goodput(&self) -> f64 {
        self.goodputs.iter().flatten().sum()
    }
}

/// Runs iperf3 with `streams` for each of the network's groups: two seconds to settle, four to measure.
pub fn iperf3(network: &str, tcp: &str, streams: u32) -> Figures {
    let (scenario, testbed) = testbed(network);
    let ports = (5201..).take(scenario.flows.len());
    let serve = |port: u16| {
        let mut server = under(tcp, testbed.receivers(), "iperf3");
        let server =
            Process::spawn("iperf3", server.args(["-s", "-p", &port.to_string()])).unwrap();
        wait_for_port(testbed.receivers(), port);
        server
    };
    let _servers: Vec<_> = ports.clone().map(serve).collect();
    let start = |(index, port): (usize, u16)| {
        let weight = format!("--weight {}", scenario.flows[index].weight.get());
        let mut client = if tcp == "rcp" {
            exec(testbed.senders(), &weight, "iperf3")
        } else {
            command(testbed.senders(), "iperf3", &format!("-C {tcp}"))
        };
        client.args(
            format!("-c {} -p {port} -P {streams} -O 2 -t 4 -J", testbed.destination(index))
                .split(' '),
        );
        Process::spawn("iperf3", &mut client).unwrap()
    };
    let mut clients: Vec<_> = ports.enumerate().map(start).collect();

    let mut queue = testbed.queues().unwrap().pop().unwrap();
    let capacity = scenario.links.last().unwrap().settings.capacity;
    thread::sleep(Duration::from_millis(2500));
    let sample = |_| {
        thread::sleep(Duration::from_micros(4937));
        1e3 * capacity.time_for(queue.read().unwrap().backlog_bytes as f64).as_secs_f64()
    };
    let delays: Vec<_> = (0..650).map(sample).collect();
    let goodputs = clients.iter_mut().map(|client| {
        assert!(ending(client).success(), "{}", client.stdout().unwrap());
        let result: serde_json::Value = serde_json::from_str(&client.stdout().unwrap()).unwrap();
        result["end"]["streams"]
            .as_array()
            .unwrap()
            .iter()
            .map(|stream| number(&stream["receiver"]["bits_per_second"]))
            .collect()
    });
    let figures = Figures {
        goodputs: goodputs.collect(),
        median_delay_ms: quantile(&delays, 0.5),
        drops: queue.read().unwrap().drops,
    };
    println!(
        "{tcp}: {:.2} Mbit/s, Jain's index {:.3}, median queue {:.2} ms, {} drops",
        figures.goodput() / 1e6,
        jain_index(&figures.goodputs.concat()),
        figures.median_delay_ms,
        figures.drops
    );
    figures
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
pub fn server(testbed: &Testbed) -> Process {
    daemon(exec(testbed.senders(), "", BINARY).arg("serve"), "listening")
}

/// `fetch` from it, under RCP.
pub fn fetch(testbed: &Testbed, args: &str) -> Process {
    let mut command = exec(testbed.receivers(), "", BINARY);
    command.args(["fetch", "--json", &testbed.source(0).to_string()]).args(args.split(' '));
    Process::spawn("fetch", &mut command).unwrap()
}

/// The wire rate of a `fetch --interval 1` from one whole second to another, once it has ended.
pub fn wire_rate(fetch: &mut Process, from: usize, to: usize) -> f64 {
    assert!(ending(fetch).success());
    let result: serde_json::Value = serde_json::from_str(&fetch.stdout().unwrap()).unwrap();
    let flows = result["flows"].as_array().unwrap().iter().map(|flow| &flow["delivered_bytes"]);
    let bytes: f64 = flows.map(|totals| number(&totals[to]) - number(&totals[from])).sum();
    bytes * 8.0 / (to - from) as f64 * 1514.0 / 1432.0
}
