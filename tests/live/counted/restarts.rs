//! What a household feels of a router's restart.

use std::{
    net::UdpSocket,
    thread,
    time::{Duration, Instant},
};

use nix::sys::signal::Signal;
use rcp_lab::stats::quantile;

use super::counted;
use crate::{access_line::*, support::*};

/// Does some work in a thread that comes before all processes, as do the threads that it starts. The line and the ping
/// stand for other machines, and must not wait while the one CPU verifies the router's programs.
fn urgently<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let work = || {
        // SAFETY: all its fields are numbers.
        let mut priority: libc::sched_param = unsafe { std::mem::zeroed() };
        priority.sched_priority = 1;
        // SAFETY: the call only reads the parameter, and concerns this thread.
        let status = unsafe {
            libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &priority)
        };
        assert_eq!(status, 0);
        work()
    };
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

/// The 95th percentile of the round trips of one datagram after another, for so long, in ms.
fn ping_ms(line: &AccessLine, time: Duration) -> f64 {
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
    quantile(&times, 0.95)
}

#[test]
fn a_restart_under_eight_downloads_hardly_shows_in_a_ping() {
    counted(|claims| {
        let line = urgently(|| AccessLine::new(20.0, 10.0)).with_nat();
        let (mut router, _server) = (line.router("--steer"), line.serve("cubic"));
        let _client = line.fetch(0, "--flows 8 --time 6");
        thread::sleep(Duration::from_secs(1));
        let before = urgently(|| ping_ms(&line, Duration::from_secs(1)));
        let (during, _router) = thread::scope(|scope| {
            let ping = scope.spawn(|| urgently(|| ping_ms(&line, Duration::from_secs(3))));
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
