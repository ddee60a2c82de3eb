//! What `status` and `tune` say of a line, beside what it really does.

use std::{sync::atomic::AtomicU64, thread, time::Duration};

use serde_json::Value;

use super::{Claims, counted, quic, urgently};
use crate::{access_line::*, support::*};

fn standing_queue(link: &Value) -> Option<&str> {
    let mut causes = link["no_effect"].as_array().unwrap().iter();
    causes.find(|why| why["cause"] == "standing_queue")?["reason"].as_str()
}

/// A line of 10 Mbit/s is this `share` of what the router is told.
fn slower_line(claims: &Claims, share: f64, direction: &str, flags: &str) {
    claims.case(&format!("{direction} at {share} {flags}"));
    let (line, told) = (urgently(|| AccessLine::new(10.0, 10.0)), 10.0 / share);
    let _router = router(
        &line.home,
        &format!("wan0={told}mbit --ingress wan0={told}mbit --steer --max-flows 4096 {flags}"),
    );
    assert!(line.link("in")["added_delay_ms"].is_null() && line.link("in")["mean_rtt_s"] == 0.0);
    let (_server, how) = (line.serve("cubic"), if direction == "in" { "" } else { "--upload" });
    let _client = line.fetch(0, &format!("--flows 4 --time 17 {how}"));
    thread::sleep(Duration::from_secs(12));
    let mut queue = line.queues().into_iter().nth(usize::from(direction != "in")).unwrap();
    let mut waits = [(); 30].map(|()| {
        thread::sleep(Duration::from_millis(100));
        queue.read().unwrap().backlog_bytes as f64 / 1250.0
    });
    waits.sort_by(f64::total_cmp);
    let link = line.link(direction);
    claims.near("median ms", number(&link["added_delay_ms"]["p50"]), waits[15], 0.3);
    let reason = standing_queue(&link).unwrap_or_else(|| panic!("{link}"));
    let said = reason.split("carry ").nth(1).and_then(|rest| rest.split(' ').next());
    claims.near("the Mbit/s that it names", said.unwrap().parse().unwrap(), 10.0, 0.05);
    assert_eq!(standing_queue(&line.link(if direction == "in" { "out" } else { "in" })), None);
}

#[test]
fn a_line_that_is_slower_than_its_rate_is_not_green() {
    counted(|claims| slower_line(claims, 0.9, "in", ""));
}

#[test]
#[ignore = "slow"]
fn nor_is_a_far_slower_one_or_one_that_is_observed() {
    counted(|claims| {
        slower_line(claims, 0.5, "in", "--shape=auto");
        slower_line(claims, 0.7, "in", "--observe");
        slower_line(claims, 0.7, "out", "--observe");
    });
}

#[test]
#[ignore = "slow"]
fn a_correct_line_with_a_far_server_and_a_jittery_host_stays_green() {
    counted(|_| {
        let line = urgently(|| AccessLine::new(10.0, 3.0).with_nat());
        line.change_path(|path| (path.rtt, path.reordering) = (Duration::from_millis(180), 0.01));
        for (namespace, device) in [(&line.home, "lan0"), (&line.clients[0], "eth0")] {
            namespace
                .batch("tc", &format!("qdisc add dev {device} root netem slot 2ms 40ms"))
                .unwrap();
        }
        let (_router, _server) = (line.router("--steer --max-flows 4096"), line.serve("cubic"));
        let tests =
            ["--flows 1", "--upload", "--flows 8", "--upload --flows 8", "--size 2MB --pause 2s"];
        for (how, other) in tests.iter().zip(tests.iter().cycle().skip(1)).cycle().take(10) {
            let mut clients = vec![line.fetch(0, &format!("{how} --time 60"))];
            for second in 0..60 {
                clients
                    .extend((second == 30).then(|| line.fetch(1, &format!("{other} --time 30"))));
                thread::sleep(Duration::from_secs(1));
                for link in ["in", "out"].map(|direction| line.link(direction)) {
                    assert_eq!(standing_queue(&link), None, "{how}, second {second}: {link}");
                }
            }
        }
    });
}

fn tune(line: &AccessLine, args: &str) -> Watched {
    daemon(&mut rcp(&line.home, &format!("tune --json {args}")), "speed test")
}

fn report(tune: &mut Watched) -> Value {
    assert!(ending(tune).success());
    serde_json::from_str(&tune.stdout().unwrap()).unwrap()
}

#[test]
#[ignore = "slow"]
fn tune_finds_both_rates_behind_nat_and_a_better_grade() {
    counted(|claims| {
        let (line, folder) =
            (urgently(|| AccessLine::new(12.0, 2.0).with_nat()), tempfile::tempdir().unwrap());
        let (_server, file) = (line.serve("cubic"), folder.path().join("router.toml"));
        let mut tune = tune(&line, &format!("--time 70 --output {}", file.display()));
        for how in ["", "--upload", "", "--upload"] {
            let _test = line.fetch(0, &format!("--flows 4 --time 12 {how}"));
            thread::sleep(Duration::from_secs(14));
        }
        let report = report(&mut tune);
        for (side, mbit) in [("down", 12.0), ("up", 2.0)] {
            claims.case(side);
            claims.near("Mbit/s", number(&report[side]["rate_bps"]) / 1e6, mbit, 0.05);
            claims.above("ms before", number(&report[side]["before_ms"]), 60.0);
            claims.below("ms after", number(&report[side]["after_ms"]), 30.0);
        }
        let _router = router(&line.home, &format!("--config {}", file.display()));
        assert_eq!(line.link("in")["capacity_bps"], report["down"]["rate_bps"]);
    });
}

#[test]
#[ignore = "slow"]
fn tune_finds_a_rate_from_quic_and_says_what_it_cannot() {
    counted(|claims| {
        let line = urgently(|| AccessLine::new(8.0, 2.0).with_nat());
        let mut tune = tune(&line, "--time 11");
        quic::download(&line, Duration::from_secs(10), &AtomicU64::default());
        let report = report(&mut tune);
        claims.near("Mbit/s", number(&report["down"]["rate_bps"]) / 1e6, 8.0, 0.05);
        assert!(
            report["down"]["remark"].as_str().unwrap().contains("cannot time QUIC"),
            "{report}"
        );
        assert!(report["up"]["rate_bps"].is_null(), "{report}");
    });
}
