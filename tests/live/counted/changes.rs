//! Flows that leave, and a capacity that changes.

use std::{
    io::{BufRead, BufReader, Write},
    ops::Range,
    os::unix::net::UnixStream,
    thread,
    time::{Duration, Instant},
};

use rcp_lab::{Namespace, QueueCounters, router_address};
use serde_json::Value;

use super::{Claims, counted};
use crate::{bulk::*, support::*};

const RTT: f64 = 0.020;

/// Four flows stay, and four more come and leave. The times are seconds from when those come.
const LEAVING_TIME: f64 = 0.5;
/// The link is watched from five round trips before they leave, to twenty after.
const WATCHED: Range<f64> = 0.38..0.94;
/// The resolution of the load in that time.
const STEP: f64 = RTT / 10.0;
/// What an eighth of the link delivers until then, after the handshake and the request.
const LEAVING_SIZE: &str = "650kB";
const SETTLING_TIME: Duration = Duration::from_millis(400);

/// Flows of one size leave together only if they start on a full link. On an idle one the first is
/// granted all of it, and ends eight round trips before the others.
fn half_of_the_flows_leave(claims: &Claims, end: &str) {
    let (_, testbed) = testbed(SHARED_LINK);
    let _server = server(&testbed);
    let leaving = ready_to_fetch(&testbed, &format!("--flows 4 {end}"));
    let _staying = fetch(&testbed, "--flows 4 --time 60");
    let mut queue = testbed.queues().unwrap().remove(0);
    thread::sleep(SETTLING_TIME);
    let (start, mut leaving) = (Instant::now(), leaving.start());
    thread::sleep(Duration::from_secs_f64(WATCHED.start));
    let before = fair_rate(testbed.link(0)) / 1e6;
    let load = load_over_time(&watch(&mut queue, start, WATCHED.end));
    let after = fair_rate(testbed.link(0)) / 1e6;
    let off: Vec<_> =
        (0..load.len()).filter(|&step| (load[step] / 95e6 - 1.0).abs() > 0.05).collect();
    // The load still ripples from their coming, so the time runs from the start of its deepest dip.
    let lowest = (0..load.len()).min_by(|&a, &b| load[a].total_cmp(&load[b])).unwrap();
    let left = (0..=lowest).rev().take_while(|step| off.contains(step)).last();
    let round_trips =
        left.zip(off.last()).map_or(0.0, |(left, last)| (last - left) as f64 * STEP / RTT);
    claims.near("R before, Mbit/s", before, 95.0 / 8.0, 0.05);
    claims.at_most("round trips more than 5% off", round_trips, 5.0);
    claims.near("R after, Mbit/s", after, 95.0 / 4.0, 0.05);
    assert!(ending(&mut leaving).success());
}

/// The load in bit/s over each round trip of the watched time, in steps.
fn load_over_time(samples: &[(f64, QueueCounters)]) -> Vec<f64> {
    let sent_by = |time: f64| {
        let next = samples.partition_point(|&(at, _)| at < time);
        let [(from, before), (to, after)] = [samples[next - 1], samples[next]];
        let meanwhile = (after.sent_bytes - before.sent_bytes) as f64;
        before.sent_bytes as f64 + meanwhile * (time - from) / (to - from)
    };
    // The first and the last round trip are left for the samples to begin and end in.
    let steps = ((WATCHED.end - WATCHED.start - 3.0 * RTT) / STEP) as u32;
    let times = (0..steps).map(|step| WATCHED.start + RTT + f64::from(step) * STEP);
    times.map(|time| 8.0 * (sent_by(time + RTT) - sent_by(time)) / RTT).collect()
}

/// R in bit/s. To start `rcp-ctl status` for it would keep the delay line from its CPU.
fn fair_rate(link: &Namespace) -> f64 {
    let mut router = link.enter(|| Ok(UnixStream::connect_addr(&router_address()?)?)).unwrap();
    router.write_all(b"status\n").unwrap();
    let reply = BufReader::new(router).lines().next().unwrap().unwrap();
    number(&serde_json::from_str::<Value>(&reply).unwrap()["links"][0]["rate_bps"])
}

#[test]
#[ignore = "slow"]
fn when_half_of_the_flows_leave_the_rest_fill_the_link_in_five_round_trips() {
    // Downloads that reach their end release their room. Those that are broken off cannot.
    for (case, end) in [
        ("released", format!("--size {LEAVING_SIZE}")),
        ("broken off", format!("--time {LEAVING_TIME}")),
    ] {
        counted(|claims| {
            claims.case(case);
            half_of_the_flows_leave(claims, &end);
        });
    }
}

#[test]
#[ignore = "slow"]
fn when_the_capacity_is_halved_unannounced_the_queue_is_gone_in_ten_round_trips() {
    /// A millisecond of the halved link.
    const NO_QUEUE_BYTES: u64 = 6250;
    counted(|claims| {
        let (_, testbed) = testbed(&format!("router = {{ follow_shaper = false }}\n{SHARED_LINK}"));
        let _server = server(&testbed);
        let _flows = fetch(&testbed, "--flows 8 --time 130");
        let mut queue = testbed.queues().unwrap().remove(0);
        let shape = |rate| {
            let line = format!(
                "qdisc change dev link0 root tbf rate {rate} burst 6250 limit 250000 peakrate 100gbit mtu 2000"
            );
            testbed.link(0).batch("tc", &line).unwrap();
        };
        thread::sleep(SETTLING_TIME);
        shape("50mbit");
        let samples = watch(&mut queue, Instant::now(), 1.5);
        let is_gone = |(_, queue): &&(f64, QueueCounters)| queue.backlog_bytes <= NO_QUEUE_BYTES;
        let gone = samples.iter().skip_while(|(time, _)| *time < RTT).find(is_gone);
        let gone = gone.map_or(f64::INFINITY, |(time, _)| *time);
        claims.at_most("round trips until the queue is gone", gone / RTT, 10.0);
        let later = &samples[samples.len() / 4..];
        let empty = later.iter().filter(is_gone).count() as f64 / later.len() as f64;
        claims.above("share of the time with no queue", empty, 0.5);
        claims.near("load when halved, Mbit/s", carried(later) / 1e6, 47.5, 0.05);

        shape("100mbit");
        wait_for("the capacity to be found again", || {
            status(testbed.link(0))["measured_capacity_bps"] == 100e6
        });
        thread::sleep(Duration::from_millis(100));
        let restored = carried(&watch(&mut queue, Instant::now(), 0.4));
        claims.near("load when restored, Mbit/s", restored / 1e6, 95.0, 0.05);
    });
}
