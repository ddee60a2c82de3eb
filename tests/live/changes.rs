//! Flows that leave, and a capacity that changes. The figures are printed too.

use std::{
    thread,
    time::{Duration, Instant},
};

use rcp_lab::QueueCounters;

use crate::{bulk::*, support::*};

const RTT: f64 = 0.020;

#[test]
fn when_half_of_the_flows_leave_the_rest_fill_the_link_in_five_round_trips() {
    // Downloads that reach their end release their room. Those that are broken off cannot.
    for ending in ["--size 2.7MB", "--time 2"] {
        measure(|| {
            let (_, testbed) = testbed(SHARED_LINK);
            let _server = server(&testbed);
            let _flows = (
                fetch(&testbed, "--flows 4 --time 4"),
                fetch(&testbed, &format!("--flows 4 {ending}")),
            );
            let fair_rate = || number(&status(testbed.link(0))["rate_bps"]);
            thread::sleep(Duration::from_millis(1800));
            assert_near(fair_rate(), 95e6 / 8.0, 0.1);
            let samples = watch(&mut testbed.queues().unwrap().remove(0), Instant::now(), 0.55);
            // Each window is about a round trip long, and counts at its middle.
            let windows =
                samples.windows(10).filter(|window| (carried(window) / 95e6 - 1.0).abs() > 0.05);
            let off: Vec<_> = windows.map(|window| window[0].0.midpoint(window[9].0)).collect();
            let round_trips = off.last().map_or(0.0, |last| last - off[0]) / RTT;
            println!("{ending}: more than 5% off for {round_trips:.1} round trips");
            assert!(round_trips <= 5.0, "{off:.3?}");
            assert_near(fair_rate(), 95e6 / 4.0, 0.1);
        });
    }
}

#[test]
fn when_the_capacity_is_halved_unannounced_the_queue_is_gone_in_ten_round_trips() {
    measure(|| {
        let (_, testbed) = testbed(SHARED_LINK);
        let _server = server(&testbed);
        let _flows = fetch(&testbed, "--flows 8 --time 12");
        let mut queue = testbed.queues().unwrap().remove(0);
        let shape = |rate| {
            let line = format!(
                "qdisc change dev link0 root tbf rate {rate} burst 6250 limit 250000 peakrate 100gbit mtu 2000"
            );
            testbed.link(0).batch("tc", &line).unwrap();
        };
        thread::sleep(Duration::from_millis(1500));
        shape("50mbit");
        let samples = watch(&mut queue, Instant::now(), 2.0);
        let is_gone = |(_, queue): &&(f64, QueueCounters)| queue.backlog_bytes <= 6250;
        let gone = samples.iter().skip_while(|(time, _)| *time < RTT).find(is_gone).unwrap().0;
        let later = &samples[samples.len() / 4..];
        let empty = later.iter().filter(is_gone).count() as f64 / later.len() as f64;
        println!(
            "gone after {:.1} round trips; then {:.1} Mbit/s, under 1 ms {:.0}% of the time",
            gone / RTT,
            carried(later) / 1e6,
            100.0 * empty
        );
        assert!(gone <= 10.0 * RTT && empty > 0.5);
        assert_near(carried(later), 47.5e6, 0.05);

        shape("100mbit");
        wait_for("the capacity to be found again", || {
            status(testbed.link(0))["measured_capacity_bps"] == 100e6
        });
        assert_near(carried(&watch(&mut queue, Instant::now(), 0.5)[50..]), 95e6, 0.05);
    });
}
