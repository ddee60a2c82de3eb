//! iperf3 on a scenario's network.

use std::{thread, time::Duration};

use rcp_lab::stats::quantile;
use rcp_laws::equilibrium::jain_index;

use crate::{bulk::*, support::*};

/// Slow start is over by then, and RCP has settled for many round trips.
const SETTLING_SECONDS: u64 = 1;
const MEASURED_SECONDS: u64 = 1;
/// What iperf3 takes to connect its streams.
const START_TIME: Duration = Duration::from_millis(400);
/// No divisor of the usual gaps between packets, so that samples do not fall into step with them.
const SAMPLE_TIME: Duration = Duration::from_micros(4937);
/// They end before the flows do.
const SAMPLES: u32 = 120;

#[derive(Debug)]
pub struct Figures {
    /// Of each flow of each group, in bit/s.
    pub goodputs: Vec<Vec<f64>>,
    /// At the last link, once the flows have settled.
    pub median_delay_ms: f64,
    /// At the last link, from the start.
    pub drops: f64,
}

impl Figures {
    pub fn goodput(&self) -> f64 {
        self.goodputs.iter().flatten().sum()
    }
}

/// Runs iperf3 with `streams` for each of the network's groups. Under RCP, a group may set `congestion`.
pub fn iperf3(network: &str, tcp: &str, streams: u32) -> Figures {
    let (scenario, testbed) = testbed(network);
    let ports = (5201..).take(scenario.flows.len());
    let serve = |port: u16| {
        let mut server = under(tcp, testbed.receivers(), "iperf3");
        let server = Watched::spawn(server.args(["-s", "-p", &port.to_string()]));
        wait_for_port(testbed.receivers(), port);
        server
    };
    let _servers: Vec<_> = ports.clone().map(serve).collect();
    let args = |(index, port): (usize, u16)| {
        let own = scenario.flows[index]
            .congestion
            .map(|own| own.name())
            .or((tcp != "rcp").then_some(tcp));
        let own = own.map(|name| format!(" -C {name}")).unwrap_or_default();
        let (host, times) =
            (testbed.destination(index), format!("-O {SETTLING_SECONDS} -t {MEASURED_SECONDS}"));
        format!("-c {host} -p {port} -P {streams} {times} -J{own}")
    };
    let all = ports.enumerate().map(args);
    let mut clients: Vec<_> = if tcp == "rcp" {
        let ready = all.zip(&scenario.flows).map(|(args, group)| {
            let words = Vec::from_iter(["iperf3"].into_iter().chain(args.split(' ')));
            Ready::new(testbed.senders(), &format!("--weight {}", group.weight.get()), &words)
        });
        // All are ready before the first starts.
        Vec::from_iter(ready).into_iter().map(Ready::start).collect()
    } else {
        all.map(|args| Watched::spawn(&mut command(testbed.senders(), "iperf3", &args))).collect()
    };

    let mut queue = testbed.queues().unwrap().pop().unwrap();
    let capacity = scenario.links.last().unwrap().settings.capacity;
    thread::sleep(START_TIME + Duration::from_secs(SETTLING_SECONDS));
    let sample = |_| {
        thread::sleep(SAMPLE_TIME);
        1e3 * capacity.time_for(queue.read().unwrap().backlog_bytes as f64).as_secs_f64()
    };
    let delays: Vec<_> = (0..SAMPLES).map(sample).collect();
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
        drops: queue.read().unwrap().drops as f64,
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
