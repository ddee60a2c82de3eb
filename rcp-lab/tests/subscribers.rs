//! Plans under a site, whose line lies beyond the router.
#![cfg(test)]

#[expect(dead_code, reason = "it serves other tests too")]
mod figures;

use std::sync::atomic::AtomicBool;

use rcp_lab::{Overrides, Scenario, simulate};
use serde_json::{Value, json};

use self::figures::at;

/// Downloads through a router of 10 Gbit/s, and then through a site's line with 50 ms of buffer. Each subscriber has a
/// plan, a minimum and the keys of its flows.
fn run(
    shapes: bool,
    (site_mbit, seconds): (u32, u32),
    subscribers: &[(u32, u32, String)],
) -> Value {
    let (mut classes, mut flows) = (String::new(), String::new());
    for (at, (plan, minimum, keys)) in subscribers.iter().enumerate() {
        let weight = f64::from(*plan) / 64.0;
        classes += &format!(
            "{{ name = '{at}', parent = 'site', max_down = '{plan}mbit', min_down = '{minimum}mbit', weight = {weight} }},\n"
        );
        flows += &format!("{{ class = '{at}', route = ['up', 'site'], {keys} }},\n");
    }
    let text = format!(
        "duration = '{seconds}s'\nrouter = {{ steer = true, shape = {shapes} }}
        link = [{{ name = 'up', rate = '10gbit', rtt = '10ms', direction = 'in' }},
                {{ name = 'site', rate = '{site_mbit}mbit', rcp = false, buffer = {} }}]
        class = [{classes} {{ name = 'site', site = true, max_down = '{site_mbit}mbit' }}]
        flow = [{flows}]",
        site_mbit * 6250
    );
    let scenario = Scenario::parse("test.toml", &text, &Overrides::default()).unwrap();
    json!(simulate(&scenario, &AtomicBool::new(false)).unwrap())
}

fn mbit(run: &Value, group: usize) -> f64 {
    let rates = run["phases"][0]["flows"][group]["rates_bps"].as_array().unwrap();
    rates.iter().map(|rate| rate.as_f64().unwrap()).sum::<f64>() / 1e6
}

/// The share of the site's line that is used, and its median queue in ms.
fn site(run: &Value) -> [f64; 2] {
    let of = |key| at(run, &format!("/phases/0/links/1/{key}"));
    [of("utilization"), 1e3 * of("queue_delay_median_s")]
}

/// A plan of 10 Mbit/s or less has under a packet for each of 30 connections in a round trip, and falls short.
#[test]
fn a_speed_test_shows_the_plan() {
    let cases = [(5, 1), (5, 4), (25, 1), (25, 4), (25, 30), (150, 1), (150, 30)];
    for (shapes, congestion) in [(false, "cubic"), (false, "bbr"), (true, "cubic"), (true, "bbr")] {
        for (plan, count) in cases {
            let flows = format!(
                "tcp = 'steered', congestion = '{congestion}', count = {count}, extra_rtt = '10ms'"
            );
            let run = run(shapes, (1000, 10), &[(plan, 1, flows)]);
            let share = at(&run, "/phases/0/goodput_bps") / 1e6 / f64::from(plan);
            assert!(
                (0.93..=1.0).contains(&share),
                "shape {shapes}, {count} of {congestion} on {plan}: {share}"
            );
        }
    }
}

#[test]
fn a_full_site_goes_by_plans_and_minimums() {
    for shapes in [false, true] {
        for (minimums, expected) in
            [([1, 1, 1], [13.6, 27.1, 54.3]), ([40, 1, 1], [40.0, 18.3, 36.7])]
        {
            let flows = [12, 1, 4]
                .map(|count| format!("tcp = 'steered', count = {count}, extra_rtt = '10ms'"));
            let all: Vec<_> =
                (0..3).map(|at| (50 << at, minimums[at], flows[at].clone())).collect();
            let run = run(shapes, (100, 6), &all);
            let (rates, [_, queue_ms]) = ([0, 1, 2].map(|at| mbit(&run, at)), site(&run));
            let is_near = rates
                .iter()
                .zip(expected)
                .all(|(rate, expected)| (rate / expected - 1.0).abs() < 0.05);
            assert!(
                is_near && queue_ms < 2.0,
                "shape {shapes}, {minimums:?}: {rates:?}, {queue_ms} ms"
            );
        }
    }
}

/// Each fetches 0.2 to 20 MB by one or two connections, and pauses for about 20 s. One has a download without end.
#[test]
fn a_thousand_subscribers_that_come_and_go_fill_a_site_and_leave_no_queue() {
    const SECONDS: u32 = 15;
    let kinds = ["tcp = 'steered'", "tcp = 'steered', congestion = 'bbr'", "udp = 'quic'"];
    for shapes in [true, false] {
        let mut random = fastrand::Rng::with_seed(shapes.into());
        let subscriber = |_| {
            let (kind, size) =
                (kinds[random.usize(..3)], (2e5 * 100_f64.powf(random.f64())) as u32);
            let (pause, start) = (random.u32(10..30), random.u32(..1000 * SECONDS));
            let (count, rtt) = (random.u32(1..=2), random.u32(..50));
            let keys = format!(
                "{kind}, count = {count}, size = {size}, pause = '{pause}s', reconnect = true, start = '{start}ms', extra_rtt = '{rtt}ms'"
            );
            ([25, 50, 100, 200][random.usize(..4)], 1, keys)
        };
        let all: Vec<_> = (1..1000).map(subscriber).chain([(25, 1, kinds[0].to_owned())]).collect();
        let [used, queue_ms] = site(&run(shapes, (1000, SECONDS), &all));
        println!("shape {shapes}: {used:.3} used, a median queue of {queue_ms:.2} ms");
        assert!(used >= 0.9 && queue_ms < 2.0, "shape {shapes}: {used}, {queue_ms} ms");
    }
}
