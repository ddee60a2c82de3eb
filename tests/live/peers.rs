//! Steering beside the queues that people use instead. These tests run in QEMU, whose kernels have them, and
//! with the machine to themselves.

use std::{
    thread,
    time::{Duration, Instant},
};

use rcp_lab::stats::quantile;

use crate::{access_line::AccessLine, bulk::*, record, support::*};

#[test]
#[ignore = "it needs a kernel with fq_codel and cake"]
fn steering_leaves_less_queue_and_fewer_drops_than_fq_codel_and_cake() {
    needs_root!();
    let _alone = alone();
    let scenario = r#"
        duration = "8s"
        compare = ["steered", "fq_codel", "cake"]
        link = [{ name = "l", rate = "5mbit", rtt = "80ms", buffer = "250kB" }]
        flow = [{ route = ["l"], count = 4, stagger = "100ms" }]"#;
    let results = run_lab(scenario, "");
    let [ours, peers @ ..] = [(0, "steered"), (1, "fq_codel"), (2, "cake")].map(|(run, case)| {
        let phase = &results["runs"][run]["phases"][0];
        let link = &phase["links"][0];
        let [queue, drops] = [&link["queue_delay_median_s"], &link["drops"]].map(number);
        record::figure(case, "goodput, Mbit/s", number(&phase["goodput_bps"]) / 1e6);
        record::figure(case, "median queue, ms", 1e3 * queue);
        record::figure(case, "drops", drops);
        [queue, drops]
    });
    for theirs in peers {
        assert!(ours[0] < theirs[0] && ours[1] < theirs[1]);
    }
}

/// The line's rates in Mbit/s, each for three seconds. They are an eighth of 45, 8 and 30, which emulation cannot carry.
const RATES: [f64; 3] = [5.6, 1.0, 3.75];

/// The goodput of two downloads in Mbit/s, and the median wait in the provider's queue in ms, from the second
/// second on. The home router has cake at a rate, or else runs rcp.
fn on_a_varying_line(cake_mbit: Option<f64>) -> [f64; 2] {
    let line = AccessLine::new(6.25, 6.25);
    line.change_path(|path| path.rtt *= 2);
    let _router = match cake_mbit {
        Some(mbit) => line
            .home
            .batch("tc", &format!("qdisc add dev lan0 root cake bandwidth {mbit}mbit ingress"))
            .map(|()| None)
            .unwrap(),
        None => Some(line.router("--steer --adapt")),
    };
    let (_server, [mut queue, _]) = (line.serve("cubic"), line.queues());
    let (mut client, start, mut waits) =
        (line.fetch(0, "--flows 2 --time 10.2"), Instant::now(), Vec::new());
    for (end, mbit) in [4.0, 7.0, 10.0].into_iter().zip(RATES) {
        let shaper = format!(
            "qdisc change dev line root tbf rate {mbit}mbit burst 3028 limit 156250 peakrate 100gbit mtu 2000"
        );
        line.provider.batch("tc", &shaper).unwrap();
        thread::sleep(Duration::from_secs(1).saturating_sub(start.elapsed()));
        let samples = watch(&mut queue, start, end);
        waits.extend(samples.iter().map(|(_, queue)| queue.backlog_bytes as f64 * 8e-3 / mbit));
    }
    [goodputs(&mut client, 1, 10).iter().sum::<f64>() / 1e6, quantile(&waits, 0.5)]
}

#[test]
#[ignore = "it needs a kernel with cake"]
fn adapting_beats_a_slow_cake_in_goodput_and_a_fast_one_in_delay() {
    needs_root!();
    let _alone = alone();
    let cases = [("adapting", None), ("fast cake", Some(RATES[0])), ("slow cake", Some(RATES[1]))];
    let [ours, fast, slow] = cases.map(|(case, cake_mbit)| {
        let [goodput, queue] = on_a_varying_line(cake_mbit);
        record::figure(case, "goodput, Mbit/s", goodput);
        record::figure(case, "median queue, ms", queue);
        [goodput, queue]
    });
    assert!(ours[0] > slow[0] && ours[1] < fast[1]);
}
