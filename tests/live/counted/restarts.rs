//! What a household feels of a router that restarts or stops.

use std::{
    net::UdpSocket,
    thread,
    time::{Duration, Instant},
};

use nix::sys::signal::Signal;
use rcp_lab::stats::quantile;

use super::{counted, urgently};
use crate::{access_line::*, support::*};

/// A quantile of the round trips of one datagram after another, for so long, in ms.
fn ping_ms(line: &AccessLine, time: Duration, share: f64) -> f64 {
    let bind = || Ok(UdpSocket::bind(("0.0.0.0", 7))?);
    let (client, server) = (line.clients[1].enter(bind).unwrap(), line.server.enter(bind).unwrap());
    let (start, mut times) = (Instant::now(), Vec::new());
    while start.elapsed() < time {
        let sent = Instant::now();
        client.send_to(&[0], (SERVER[0], 7)).unwrap();
        server.send_to(&[0], server.recv_from(&mut [0]).unwrap().1).unwrap();
        client.recv(&mut [0]).unwrap();
        times.push(sent.elapsed().as_secs_f64() * 1e3);
    }
    quantile(&times, share)
}

#[test]
fn a_restart_under_eight_downloads_hardly_shows_in_a_ping() {
    counted(|claims| {
        let line = urgently(|| AccessLine::new(20.0, 10.0)).with_nat();
        let (mut router, _server) = (line.router("--steer"), line.serve("cubic"));
        let _client = line.fetch(0, "--flows 8 --time 6");
        thread::sleep(Duration::from_secs(1));
        let before = urgently(|| ping_ms(&line, Duration::from_secs(1), 0.95));
        let (during, _router) = thread::scope(|scope| {
            let ping = scope.spawn(|| urgently(|| ping_ms(&line, Duration::from_secs(3), 0.95)));
            router.signal(Signal::SIGTERM).unwrap();
            ending(&mut router);
            let router = line.router("--steer");
            (ping.join().unwrap(), router)
        });
        claims.at_most("the rise of a ping's p95, ms", during - before, 5.0);
        let flows = json(&mut rcp(&line.home, "flows --json"));
        let held = flows["flows"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|flow| flow["held_by"] == "window" && flow["direction"] == "in");
        assert_eq!(held.count(), 8, "{flows}");
    });
}

/// The home's own shaper stays, so only what arrives has rcp's queue.
#[test]
fn queues_keep_a_ping_short_while_the_router_is_stopped() {
    counted(|claims| {
        let line = urgently(|| AccessLine::new(10.0, 10.0)).with_nat();
        let (mut router, _server) = (line.router("--steer --shape=auto"), line.serve("cubic"));
        let idle = urgently(|| ping_ms(&line, Duration::from_millis(200), 0.5));
        let _client = line.fetch(0, "--flows 4 --time 8");
        thread::sleep(Duration::from_secs(1));
        router.signal(Signal::SIGSTOP).unwrap();
        let (stopped, before) = (Instant::now(), line.queues()[0].read().unwrap());
        let _newcomers = line.fetch(1, "--flows 4 --time 6");
        let during = urgently(|| ping_ms(&line, Duration::from_secs(5), 0.5));
        let bytes = line.queues()[0].read().unwrap().sent_bytes - before.sent_bytes;
        claims.at_most("the ping's median added delay, ms", during - idle, 10.0);
        claims.at_least(
            "the line's load",
            bytes as f64 * 8.0 / stopped.elapsed().as_secs_f64() / 10e6,
            0.9,
        );
        router.signal(Signal::SIGCONT).unwrap();
        assert_eq!(line.link("in")["steering"]["shapes"], true);
    });
}
