//! Lines whose rate varies: 40 ms, two downloads, five round trips of buffer, and a router that is told 50 Mbit/s.

use std::{env, fs, thread, time::Duration};

use rcp_lab::stats::quantile;
use serde_json::Value;

use super::{
    Claims, counted,
    one_box::{TIME, mbit, queues_ms},
};
use crate::{access_line::*, support::*};

const RCP: &str = "tcp = 'rcp', congestion = 'bbr'";
const SILENT: &str = "follow_shaper = false";

/// The figures of the link, in the last 60% of so many seconds.
fn link(seconds: f64, router: &str, line: &str, flows: &str) -> Value {
    let scenario = format!(
        "duration = '{seconds}s'\nrouter = {{ {router} }}
        link = [{{ name = 'l', rate = '50mbit', rtt = '40ms', buffer = '1250kB', {line} }}]
        flow = [{{ route = ['l'], count = 2, {flows} }}]"
    );
    run_lab(&scenario, "")["phases"][0]["links"][0].take()
}

fn steps(rates_mbit: &[u32], seconds: f64) -> String {
    let steps =
        rates_mbit.iter().map(|mbit| format!("{{ rate = '{mbit}mbit', for = '{seconds}s' }}"));
    format!("steps = [{}]", steps.collect::<Vec<_>>().join(", "))
}

fn assert_holds(claims: &Claims, link: &Value, least_share: f64, most_ms: f64) {
    claims.at_least("share of the line", number(&link["utilization"]), least_share);
    claims.at_most("median queue, ms", 1e3 * number(&link["queue_delay_median_s"]), most_ms);
}

#[test]
#[ignore = "slow"]
fn a_queue_in_the_router_is_followed_with_no_word_from_its_shaper() {
    counted(|claims| {
        assert_holds(claims, &link(10.0, SILENT, &steps(&[50, 10], 1.5), RCP), 0.85, 10.0)
    });
}

#[test]
#[ignore = "slow"]
fn real_cellular_traces_are_followed() {
    let Some(folder) = env::var_os("RCP_TEST_TRACES") else {
        return crate::privileges::announce_skip(
            "set RCP_TEST_TRACES to a folder of mahimahi's traces",
        );
    };
    let traces: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!traces.is_empty());
    for trace in traces {
        // Seconds 10 to 16.
        let line =
            format!("trace = '{}', trace_start = '6s'", trace.canonicalize().unwrap().display());
        counted(|claims| assert_holds(claims, &link(10.0, "", &line, RCP), 0.8, 10.0));
    }
}

#[test]
#[ignore = "slow"]
fn a_queue_upstream_is_found_and_a_tenth_of_the_rate_within_two_seconds() {
    for (seconds, line) in [(10.0, steps(&[30, 45, 8], 3.0)), (5.0, steps(&[5], 5.0))] {
        counted(|claims| {
            assert_holds(
                claims,
                &link(seconds, "adapt = true", &line, "tcp = 'steered'"),
                0.75,
                15.0,
            )
        });
    }
}

#[test]
#[ignore = "slow"]
fn adapting_costs_nothing_on_a_fixed_line_and_a_longer_route_is_no_queue() {
    counted(|claims| {
        let line = AccessLine::new(50.0, 10.0).with_nat();
        let _daemons = (line.router("--steer --adapt"), line.serve("cubic"));
        let mut client = line.fetch(0, "--flows 2 --time 5.2");
        thread::sleep(Duration::from_secs(2));
        line.change_path(|path| path.rtt *= 2);
        assert!(ending(&mut client).success());
        let result: Value = serde_json::from_str(&client.stdout().unwrap()).unwrap();
        let mbit = |second: usize| {
            let totals =
                result["flows"].as_array().unwrap().iter().map(|flow| &flow["delivered_bytes"]);
            totals.map(|total| number(&total[second + 1]) - number(&total[second])).sum::<f64>()
                * 8e-6
        };
        // The target load has 45.4 Mbit/s of payload.
        claims.at_least("goodput before, Mbit/s", mbit(1), 0.97 * 45.4);
        claims.at_least("goodput on the longer route, Mbit/s", mbit(4), 0.95 * 45.4);
    });
}

#[test]
#[ignore = "slow"]
fn each_direction_finds_its_own_line_in_a_modem() {
    counted(|claims| {
        let line = AccessLine::new(50.0, 8.0).with_nat();
        // With a framing the router reads no qdisc, so its own tbf stands for a modem.
        let flags = "wan0=40mbit --ingress wan0=50mbit --steer --adapt --framing ethernet";
        let _daemons = (router(&line.home, flags), line.serve("bbr"));
        let mut clients =
            [line.fetch(0, TIME), line.fetch(1, &format!("--upload --congestion bbr {TIME}"))];
        let (queues, estimates) = thread::scope(|scope| {
            let queues = scope.spawn(|| queues_ms(&line));
            thread::sleep(Duration::from_secs(1));
            let estimate = |way| number(&line.link(way)["measured_capacity_bps"]) / 1e6;
            let sample = |_| {
                thread::sleep(Duration::from_millis(200));
                ["in", "out"].map(estimate)
            };
            let estimates: Vec<_> = (0..9).map(sample).collect();
            (queues.join().unwrap(), estimates)
        });
        let [down, up] = [0, 1]
            .map(|way| quantile(&estimates.iter().map(|both| both[way]).collect::<Vec<_>>(), 0.5));
        claims.near("the estimate upwards, Mbit/s", up, 8.0, 0.4);
        claims.at_least("the estimate downwards, Mbit/s", down, 42.5);
        claims.at_most("both median queues, ms", queues[0] + queues[1], 15.0);
        let [down, up] = clients.each_mut().map(mbit);
        claims.at_least("down, Mbit/s", down, 30.0);
        claims.at_least("up, Mbit/s", up, 4.0);
    });
}
