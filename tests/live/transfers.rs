//! `serve` and `fetch`, in both directions and on kept connections.

use rcp_lab::Namespace;

use crate::support::*;

fn loopback() -> Namespace {
    let namespace = Namespace::new().unwrap();
    namespace.batch("ip", "link set lo up").unwrap();
    namespace
}

#[test]
fn every_habit_moves_whole_transfers() {
    needs_root!();
    let host = loopback();
    let _server = daemon(&mut rcp(&host, "serve"), "listening");
    for direction in ["", "--upload --congestion reno"] {
        // Each habit, with whether a transfer starts with the connection.
        for (habit, is_fresh) in [("", true), ("--pause 50ms", true), ("--every 50ms", false)] {
            let args = format!("fetch 127.0.0.1 --json --size 100kB --time 2 {direction} {habit}");
            let flow = json(&mut rcp(&host, &args))["flows"][0].take();
            let repeats = flow["repeats_s"].as_array().map_or(0, Vec::len);
            assert_eq!(flow["completion_s"].is_number(), is_fresh, "{args}: {flow}");
            assert_eq!(repeats == 0, habit.is_empty(), "{args}: {flow}");
            assert!(repeats <= 40 && flow["error"].is_null(), "{args}: {flow}");
            // The end may cut one more short.
            let whole = (repeats + usize::from(is_fresh)) as f64 * 1e5;
            assert!((whole..=whole + 1e5).contains(&number(&flow["bytes"])), "{args}: {flow}");
        }
    }
}

#[test]
fn habits_that_cannot_work_are_refused() {
    needs_root!();
    let host = loopback();
    for (args, words) in [
        ("--every 0", &["at least 1ms"][..]),
        ("--upload --congestion nonesuch", &["nonesuch", "modprobe"]),
        ("--upload --size 1kB", &["rcp-ctl serve"]),
    ] {
        assert_refused(&mut rcp(&host, &format!("fetch 127.0.0.1 {args}")), words);
    }
}
