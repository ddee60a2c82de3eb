//! No limit outlives the daemon that set it.

use std::{
    io::{Read, Write},
    thread,
};

use nix::sys::signal::Signal;
use socket2::{Protocol, Socket};

use crate::{sockets::*, support::*};

const OWN_LIMIT: u32 = 50_000_000;

fn transfer(mut from: &Socket, mut to: &Socket, bytes: usize) {
    thread::scope(|scope| {
        scope.spawn(move || from.write_all(&vec![0; bytes]).unwrap());
        to.read_exact(&mut vec![0; bytes]).unwrap();
    });
    wait_for("the last acknowledgement", || info(from).tcpi_unacked == 0);
}

#[test]
fn busy_idle_and_stalled_connections_are_free_once_the_daemon_is_stopped_or_killed() {
    needs_root!();
    let (_alone, mut hosts) = (alone(), Hosts::without_daemon());
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        hosts.start_daemon();
        let listener = hosts.listener_on(5000 + signal as u16);
        let [hello, used, own] = [(); 3].map(|()| connect(hosts.client(Protocol::TCP), &listener));
        limit_pacing(&own.0, OWN_LIMIT);
        for ((client, server), bytes) in [(&hello, 1), (&used, 200_000), (&own, 200_000)] {
            transfer(client, server, bytes);
            transfer(server, client, bytes);
        }
        let small = hosts.listener_on(6000 + signal as u16);
        small.set_recv_buffer_size(50_000).unwrap();
        let stalled = connect(hosts.client(Protocol::TCP), &small);
        stalled.0.set_nonblocking(true).unwrap();
        wait_for("a shut window", || {
            while (&stalled.0).write(&[0; 65_536]).is_ok() {}
            let now = info(&stalled.0);
            now.tcpi_snd_wnd == 0 && now.tcpi_unacked == 0
        });
        let busy = Upload::start(hosts.client(Protocol::TCP), &listener);
        wait_for("a limit", || busy.control().1 != UNLIMITED);
        assert_eq!(hosts.counts()["jump_starts"], 10);

        let mut daemon = hosts.daemon.take().unwrap();
        let guardian = guardian_of(&daemon);
        daemon.signal(signal).unwrap();
        ending(&mut daemon);
        wait_for("the second process to end", || !is_running(guardian));
        let sockets = [&hello.0, &hello.1, &used.0, &used.1, &own.1, &stalled.0, &busy.client];
        assert_eq!(sockets.map(pacing_limit), [UNLIMITED; 7], "{signal}: {:?}", daemon.stderr());
        // A successor takes the application's limit for no leftover.
        hosts.start_daemon();
        transfer(&own.0, &own.1, 200_000);
        assert_eq!(pacing_limit(&own.0), OWN_LIMIT, "{signal}");
        hosts.daemon = None;
    }
}

#[test]
fn a_new_daemon_frees_what_an_earlier_one_left_and_not_what_a_living_one_holds() {
    needs_root!();
    let (_alone, mut hosts) = (alone(), Hosts::new());
    let upload = Upload::start(hosts.client(Protocol::TCP), &hosts.listener(Protocol::TCP));
    let own = upload.control().0;
    let (mut first, is_limited) =
        (hosts.daemon.take().unwrap(), || upload.control().1 != UNLIMITED);
    let carry_on = || {
        let before = info(&upload.client).tcpi_bytes_acked;
        wait_for("more data", || info(&upload.client).tcpi_bytes_acked > before + 500_000);
    };

    // Version 0.1.0 leaves the same flags and limit, and this congestion control.
    upload.client.set_tcp_congestion(b"reno").unwrap();
    hosts.start_daemon();
    carry_on();
    wait_for("a limit", is_limited);
    assert_eq!(upload.control().0, "reno");
    hosts.daemon = None;

    // A socket that has just sent all that was written has no limit.
    wait_for("a backlog", || info(&upload.client).tcpi_notsent_bytes > 0);
    hosts.chain.shape("1mbit", 250_000).unwrap();
    wait_for("a limit", is_limited);
    nix::sys::signal::kill(guardian_of(&first), Signal::SIGKILL).unwrap();
    first.signal(Signal::SIGKILL).unwrap();
    ending(&mut first);
    hosts.chain.shape("100mbit", 250_000).unwrap();
    carry_on();
    assert!(is_limited());

    hosts.start_daemon();
    wait_for("the socket to be freed", || upload.control() == (own.clone(), UNLIMITED));
    wait_for("the log", || hosts.log().contains("an earlier daemon has left"));
}
