//! Listeners and clients whose handshakes are not the usual one.

use std::{
    io::{Read, Write},
    sync::atomic::Ordering::Relaxed,
};

use socket2::{Protocol, Socket};

use crate::{sockets::*, support::*};

fn set_tcp(socket: &Socket, name: i32, value: u32) {
    set_option(socket, libc::IPPROTO_TCP, name, &value.to_ne_bytes()).unwrap();
}

/// The client speaks first, and then each in turn.
fn converse(mut client: &Socket, listener: &Socket) -> Socket {
    client.connect(&address().into()).unwrap();
    client.write_all(b"?").unwrap();
    let mut server = listener.accept().unwrap().0;
    for _ in 0..3 {
        server.read_exact(&mut [0]).unwrap();
        server.write_all(b"!").unwrap();
        client.read_exact(&mut [0]).unwrap();
        client.write_all(b"?").unwrap();
    }
    server
}

#[test]
fn a_listener_that_defers_accepting_gets_rcp_even_if_it_is_older_than_the_daemon() {
    needs_root!();
    let (_alone, mut hosts) = (alone(), Hosts::without_daemon());
    let older = hosts.listener(Protocol::TCP);
    set_tcp(&older, libc::TCP_DEFER_ACCEPT, 5);
    hosts.start_daemon();
    converse(&hosts.client(Protocol::TCP), &older);
    assert_eq!(hosts.counts()["negotiated"], 2);
    wait_for("the log", || hosts.log().contains("was listening before rcp attached"));

    let newer = hosts.listener_on(5002);
    set_tcp(&newer, libc::TCP_DEFER_ACCEPT, 5);
    let mut client = hosts.client(Protocol::TCP);
    client.connect(&newer.local_addr().unwrap()).unwrap();
    client.write_all(b"?").unwrap();
    let _server = newer.accept().unwrap();
    assert_eq!(hosts.counts()["jump_starts"], 2);
}

#[test]
fn fast_open_gets_rcp_while_it_asks_for_a_cookie_and_is_named_once_it_has_one() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::new());
    // The client's is Linux's default.
    for (namespace, role) in [(&hosts.chain.sender, "1"), (&hosts.chain.receiver, "2")] {
        namespace.sysctl("ipv4/tcp_fastopen", role).unwrap();
    }
    let listener = hosts.listener(Protocol::TCP);
    set_tcp(&listener, libc::TCP_FASTOPEN, 16);
    let open_fast = || {
        let client = hosts.client(Protocol::TCP);
        set_tcp(&client, libc::TCP_FASTOPEN_CONNECT, 1);
        converse(&client, &listener);
    };
    open_fast();
    assert_eq!([&hosts.counts()["negotiated"], &hosts.counts()["jump_starts"]], [2, 0]);
    hosts.wait_for_cause("no_room", open_fast);
    let found = stdout(&mut rcp(&hosts.chain.sender, "check"));
    assert!([found, hosts.log()].iter().all(|text| text.contains("Fast Open cookie")));
    assert_eq!(hosts.counts()["negotiated"], 2);

    // The namespace has the cookie by now.
    let script = format!(
        "socket S, AF_INET, SOCK_STREAM, 0; send S, '?', {}, pack_sockaddr_in {}, inet_aton '{}' or die",
        libc::MSG_FASTOPEN,
        address().port(),
        address().ip()
    );
    let output = exec(&hosts.chain.sender, "", "perl").args(["-MSocket", "-e", &script]).output();
    let log = String::from_utf8(output.unwrap().stderr).unwrap();
    assert!(log.contains("1 of the command's connections") && log.contains("Fast Open"), "{log}");
}

#[test]
fn the_room_that_a_late_buffer_would_shrink_is_named_and_can_be_turned_off() {
    needs_root!();
    let _alone = alone();
    for (flags, has_room) in [("", true), ("--receive-window 0", false)] {
        let mut hosts = Hosts::without_daemon();
        hosts.start_daemon_with(flags);
        let plain = hosts.chain.receiver.enter(|| Ok(std::net::TcpListener::bind(address())?));
        let (client, server) = connect(hosts.client(Protocol::TCP), &plain.unwrap().into());
        let [own, stock] = [client, server].map(|end| end.recv_buffer_size().unwrap());
        assert_eq!(
            [own > stock, hosts.log().contains("SO_RCVBUF")],
            [has_room; 2],
            "{own}, {stock}"
        );
        assert!(!has_room || stdout(&mut rcp(&hosts.chain.sender, "check")).contains("SO_RCVBUF"));
    }
}

#[test]
fn a_client_that_connects_again_after_a_refusal_offers_rcp_again() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::new());
    let client = hosts.client(Protocol::TCP);
    client.connect(&address().into()).unwrap_err();
    let upload = Upload::start(client, &hosts.listener(Protocol::TCP));
    wait_for("data", || upload.received.load(Relaxed) > 0);
    assert_eq!([&hosts.counts()["jump_starts"], &hosts.counts()["syn_lost"]], [2, 0]);
}

#[test]
fn check_names_the_ports_that_the_first_process_listens_on() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let listener = chain.router.enter(|| Ok(std::net::TcpListener::bind("0.0.0.0:8022")?));
    let mut check = command(&chain.router, "unshare", "--pid --fork --mount-proc");
    let report =
        stdout(check.args([BINARY, "check"]).stdin(std::os::fd::OwnedFd::from(listener.unwrap())));
    assert!(report.contains("process 1 listens on port 8022, which"), "{report}");
}
