//! Steering beside the queues that people use instead, on the home's router.

use std::{fs, process::Command};

use serde_json::Value;

use super::{Claims, counted};
use crate::support::*;

/// Runs a built-in household with parts of its text replaced, and returns its runs.
fn run<const N: usize>(name: &str, replacements: &[(&str, &str)], args: &str) -> [Value; N] {
    let households = || {
        let mut command = Command::new(BINARY);
        command.args(["lab", "households"]);
        command
    };
    let text = replacements.iter().fold(
        stdout(households().args([name, "--print"])),
        |text, (old, new)| {
            assert!(text.contains(old), "{name} has no {old}");
            text.replace(old, new)
        },
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    let mut results = json(households().arg(file.path()).arg("--json").args(args.split(' ')));
    assert_eq!(results["clock"], "counted");
    Vec::try_into(serde_json::from_value(results["households"][0]["runs"].take()).unwrap()).unwrap()
}

fn ms(run: &Value, delay: &str, quantile: &str) -> f64 {
    1e3 * number(&run[format!("{delay}_delay_s")][quantile])
}

fn mbit(run: &Value, way: &str) -> f64 {
    number(&run[format!("{way}_goodput_bps")]) / 1e6
}

#[test]
fn steering_gives_downloads_the_goodput_of_fq_codel_and_cake_with_less_delay_and_no_loss() {
    counted(|claims| {
        let [none, fq_codel, cake, rcp] =
            run("downloads", &[(r#""5s""#, r#""2s""#)], "--treatments none,fq_codel,cake,rcp");
        claims.within("the FIFO's delay at p95, ms", ms(&none, "call", "p95"), 80.0..=101.0);
        claims.at_most("the call's delay at p95, ms", ms(&rcp, "call", "p95"), 5.0);
        claims.at_most("the loaded delay at p50, ms", ms(&rcp, "loaded", "p50"), 1.0);
        assert!(rcp["retransmissions"] == 0 && rcp["call_loss"] == 0.0, "{rcp}");
        let instructions = |run: &Value| number(&run["router_instructions_per_packet"]);
        for (name, peer) in [("fq_codel", &fq_codel), ("cake", &cake)] {
            claims.case(name);
            claims.at_least("goodput over its", mbit(&rcp, "down") / mbit(peer, "down"), 0.96);
            claims.at_most("its call's delay at p50, ms", ms(peer, "call", "p50"), 1.0);
            claims.at_least("its loaded delay at p50, ms", ms(peer, "loaded", "p50"), 3.0);
            claims.at_least("its retransmissions", number(&peer["retransmissions"]), 10.0);
            claims.within(
                "its instructions over none's",
                instructions(peer) / instructions(&none),
                1.3..=2.5,
            );
        }
    });
}

/// Holds rcp to cake's delay, loss, goodput and page time, in a built-in household.
fn compare_with_cake(claims: &Claims, name: &str) {
    let [cake, rcp] = run(name, &[], "--treatments cake,rcp");
    claims.case(name);
    // Over one tunnel, a call waits behind the downloads under both.
    for (quantile, most) in [("p50", 1.5), ("p95", 5.0)].into_iter().filter(|_| name != "vpn") {
        let excess = ms(&rcp, "call", quantile) - ms(&cake, "call", quantile);
        claims.at_most(&format!("the call's delay over cake's at {quantile}, ms"), excess, most);
    }
    claims.at_most(
        "the call's loss",
        number(&rcp["call_loss"]),
        0.02_f64.min(number(&cake["call_loss"]) + 0.005),
    );
    if name == "television" {
        claims.below("the stream's loss", number(&rcp["stream_loss"]), 0.01);
        return claims.below("the call's delay at p95, ms", ms(&rcp, "call", "p95"), 5.0);
    }
    for way in ["down", "up"].into_iter().filter(|way| mbit(&cake, way) > 0.0) {
        claims.at_least(
            &format!("goodput {way} over cake's"),
            mbit(&rcp, way) / mbit(&cake, way),
            0.95,
        );
    }
    if let Some(theirs) = cake["page_s"]["p50"].as_f64() {
        claims.at_most("a page's time over cake's", number(&rcp["page_s"]["p50"]) / theirs, 1.1);
    }
}

#[test]
fn shaping_keeps_up_with_cake_on_a_crowded_uplink() {
    counted(|claims| compare_with_cake(claims, "slow-uplink"));
}

#[test]
#[ignore = "slow"]
fn shaping_keeps_up_with_cake_on_quic_a_tunnel_pages_a_stream_and_both_ways() {
    counted(|claims| {
        for name in
            ["quic-cubic", "quic-bbr", "quic-upload", "vpn", "pages", "television", "both-ways"]
        {
            compare_with_cake(claims, name);
        }
    });
}

/// With no treatment, each figure follows from the line.
#[test]
fn quic_a_tunnel_pages_and_a_stream_are_measured_as_the_line_carries_them() {
    counted(|claims| {
        let idle = r#"udp = "call"
            every = "5ms"
            [[flow]]
            route = ["down"]
            udp = "quic"
            count = 2
            size = "1kB"
            every = "500ms"
            reconnect = true"#;
        let only_a_stream =
            [(r#""8s""#, r#""2s""#), ("count = 4", "size = 1"), (r#""8mbit""#, r#""48.3mbit""#)];
        let [flooded] = run("television", &only_a_stream, "--treatments none");
        // Twice the line's rate, less the buffer and the call's share.
        claims.near("a flood's loss", number(&flooded["stream_loss"]), 0.485, 0.03);
        claims.near("the call's delay beside it, ms", ms(&flooded, "call", "p50"), 100.0, 0.01);

        let pages = [
            (r#""5s""#, r#""2s""#),
            ("count = 4", "size = 1"),
            ("udp = \"call\"\nevery = \"5ms\"", idle),
        ];
        let [quiet] = run("downloads", &pages, "--treatments none");
        claims.at_most("an idle line's delay, ms", ms(&quiet, "call", "p95"), 0.2);
        claims.within(
            "a tiny page, in round trips",
            number(&quiet["page_s"]["p50"]) / 0.02,
            2.0..=2.7,
        );

        let [tunnelled] = run("vpn", &[(r#""8s""#, r#""2s""#)], "--treatments none");
        // A frame of 1,494 bytes has 1,368 of payload.
        claims.near(
            "goodput in a tunnel, Mbit/s",
            mbit(&tunnelled, "down"),
            24.5 * 1368.0 / 1494.0,
            0.07,
        );
    });
}

/// The line has 45, 8 and 30 Mbit/s, for three seconds each. Returns the goodput and the call's median delay.
fn on_a_varying_line(claims: &Claims, case: &str, mbit_told: u32, args: &str) -> [f64; 2] {
    let steps = [45, 8, 30].map(|mbit| format!("{{ rate = '{mbit}mbit', for = '3s' }}")).join(", ");
    let line = format!("rate = '{mbit_told}mbit'\nsteps = [{steps}]");
    let changes = [
        (r#""5s""#, r#""9s""#),
        (r#""20ms""#, r#""40ms""#),
        ("count = 4", "count = 2"),
        (r#"rate = "50mbit""#, &line),
    ];
    let [run] = run("downloads", &changes, args);
    let [goodput, delay] = [mbit(&run, "down"), ms(&run, "call", "p50")];
    claims.case(case);
    claims.measured("goodput, Mbit/s", goodput);
    claims.measured("the call's delay at p50, ms", delay);
    claims.measured("the call's delay at p95, ms", ms(&run, "call", "p95"));
    [goodput, delay]
}

#[test]
#[ignore = "slow"]
fn adapting_beats_a_slow_cake_in_goodput_and_a_fast_one_in_delay() {
    counted(|claims| {
        let fast = on_a_varying_line(claims, "fast cake", 45, "--treatments cake");
        let slow = on_a_varying_line(claims, "slow cake", 8, "--treatments cake");
        let ours = on_a_varying_line(claims, "adapting", 45, "--treatments rcp --adapt");
        claims.at_least("goodput over the slow cake's", ours[0] / slow[0], 2.7);
        claims.at_least("goodput over the fast cake's", ours[0] / fast[0], 0.8);
        claims.at_most("delay, ms", ours[1], 15.0_f64.min(fast[1] / 4.0));
    });
}
