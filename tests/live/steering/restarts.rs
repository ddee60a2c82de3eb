//! Open connections stay steered, whatever becomes of the router.

use std::{fs, sync::atomic::Ordering::Relaxed, thread, time::Duration};

use nix::sys::signal::Signal;
use serde_json::Value;

use super::transfer::Connection;
use crate::{access_line::*, support::*};

const LEN: usize = 1_000_000;

/// The counts of the packets that have come in, by how they were held.
fn held(line: &AccessLine) -> Value {
    line.link("in")["steering"]["packets"].take()
}

#[track_caller]
fn assert_still_steered(line: &AccessLine, connection: &Connection) {
    let before = number(&held(line)["window"]);
    connection.exchange(LEN / 2, Duration::ZERO);
    let held = held(line);
    assert!(number(&held["window"]) > before + 50.0 && held["no_handshake"] == 0, "{held}");
}

fn stop(router: &mut Watched, signal: Signal) {
    router.signal(signal).unwrap();
    ending(router);
}

#[test]
fn past_a_router_that_is_frozen_killed_and_started_again_where_kernels_differ() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0).with_nat());
    let mut first = line.router("--steer");
    let connection = Connection::open(&line, SERVER[0]);
    let goes_on = |what: &str| {
        let before = connection.progress.load(Relaxed);
        wait_for(what, || connection.progress.load(Relaxed) > before + LEN / 2);
    };
    let lowered = || number(&line.link("in")["steering"]["lowered_windows"]);
    thread::scope(|scope| {
        let transfer = scope.spawn(|| connection.exchange(10 * LEN, Duration::ZERO));
        goes_on("a steered transfer");
        first.signal(Signal::SIGSTOP).unwrap();
        thread::sleep(Duration::from_secs(1));
        goes_on("a transfer past a frozen router");
        first.signal(Signal::SIGCONT).unwrap();
        goes_on("a transfer past a router that has woken");
        stop(&mut first, Signal::SIGKILL);
        goes_on("a transfer past a killed router");

        let _second = line.router("--steer");
        let before = lowered();
        transfer.join().unwrap();
        assert!(lowered() > before && held(&line)["no_handshake"] == 0, "{}", held(&line));
    });
}

#[test]
fn through_restarts_with_other_settings_and_a_start_that_fails() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0));
    let mut router = line.router("--steer");
    let connections = [(); 3].map(|()| Connection::open(&line, SERVER[1]));
    for (flags, connection) in ["", "--adapt", "--udp-port 7000"].into_iter().zip(&connections) {
        stop(&mut router, Signal::SIGTERM);
        assert_refused(&mut rcp(&line.home, "router wan0=1mbit none=1mbit --steer"), &["none"]);
        router = line.router(&format!("--steer {flags}"));
        assert_still_steered(&line, connection);
    }
}

#[test]
fn through_a_reload_that_is_refused() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0));
    let file = tempfile::NamedTempFile::new().unwrap();
    let write = |settings: &str, more: &str| {
        let text = format!(
            "[router]\n{settings}\n[[link]]\ninterface = 'wan0'\nrate = '20mbit'\n\
             [[link]]\ninterface = 'wan0'\ndirection = 'in'\nrate = '20mbit'\n{more}"
        );
        fs::write(&file, text).unwrap();
    };
    write("steer = true", "");
    let _router = router(&line.home, &format!("--config {}", file.path().display()));
    let connections = [(); 2].map(|()| Connection::open(&line, SERVER[0]));
    // Only attaching shows that a bridge has no XDP.
    line.home.batch("ip", "link add name lan2 up type bridge").unwrap();
    let bad =
        "[[link]]\ninterface = 'lan2'\nrate = '1gbit'\nhook = 'xdp'\nforce = true\nsteer = false";
    for (settings, connection) in
        ["", "steer = true\nmax_flows = 4096"].into_iter().zip(&connections)
    {
        write(settings, bad);
        assert_refused(&mut rcp(&line.home, "set --reload"), &["lan2"]);
        assert_still_steered(&line, connection);
    }
}

#[test]
fn nothing_is_left_once_no_router_has_come() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0));
    let keepers =
        || stdout(&mut command(&line.home, "cat", "/proc/net/unix")).matches("keeper").count();
    for (signal, is_kept) in [(Signal::SIGQUIT, false), (Signal::SIGTERM, true)] {
        let mut router = line.router("--steer");
        let connection = Connection::open(&line, SERVER[0]);
        stop(&mut router, signal);
        assert_eq!(keepers(), usize::from(is_kept));
        wait_for("the keeper's end", || keepers() == 0);
        let _router = line.router("--steer");
        connection.exchange(LEN / 2, Duration::ZERO);
        assert!(number(&held(&line)["no_handshake"]) > 0.0 && held(&line)["window"] == 0);
    }
}
