//! `serve` and `fetch`, in both directions and on kept connections.

use std::{
    io::{self, Read},
    net::TcpListener,
    thread,
};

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
        ("--every 2 --time 1", &["lower --every"]),
        ("--upload --congestion nonesuch", &["nonesuch", "modprobe"]),
        ("--upload --size 1kB", &["rcp-ctl serve"]),
    ] {
        assert_refused(&mut rcp(&host, &format!("fetch 127.0.0.1 {args}")), words);
    }
}

#[test]
fn a_server_that_takes_every_request_for_a_download_is_found_out() {
    needs_root!();
    let host = loopback();
    let listener = host.enter(|| Ok(TcpListener::bind("127.0.0.1:21059")?)).unwrap();
    for habit in ["--upload --size 1kB", "--pause 0 --size 1kB", "--every 10ms --size 1kB"] {
        let listener = listener.try_clone().unwrap();
        let server = thread::spawn(move || {
            io::copy(&mut io::repeat(0).take(1 << 30), &mut listener.accept().unwrap().0)
        });
        let output = rcp(&host, &format!("fetch 127.0.0.1 {habit}")).output().unwrap();
        let all = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(all.contains("too old"), "{habit}: {all}");
        assert!(server.join().unwrap().is_err());
    }
}
