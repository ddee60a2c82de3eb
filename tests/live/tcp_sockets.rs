//! `rcp-ctl host`, seen from inside the sockets that it controls.

mod cgroups;
mod handshakes;
mod neighbours;

use std::{
    io::{Read, Write},
    net::SocketAddr,
    sync::atomic::Ordering::Relaxed,
    time::Duration,
};

use nix::sys::{
    resource::{Resource, getrlimit, setrlimit},
    signal::Signal,
};
use rcp_lab::Process;
use socket2::{Protocol, Socket};

use crate::{record, sockets::*, support::*};

#[test]
fn a_listener_that_is_older_than_the_daemon_still_negotiates() {
    needs_root!();
    let _alone = alone();
    let mut hosts = Hosts::without_daemon();
    let listener = hosts.listener(Protocol::TCP);
    hosts.start_daemon();
    let upload = Upload::start(hosts.client(Protocol::TCP), &listener);
    upload.wait_to_follow();
    assert_eq!(hosts.counts()["negotiated"], 2);
}

#[test]
fn connections_without_room_for_the_option_keep_their_own_control() {
    needs_root!();
    let _alone = alone();
    let with_md5 = |socket: &Socket, peer: &str| {
        // struct tcp_md5sig: an address, flags and a prefix, the key's length, an interface, the key.
        let mut option = [0; 216];
        option[..2].copy_from_slice(&(libc::AF_INET as u16).to_ne_bytes());
        option[4..8].copy_from_slice(&peer.parse::<std::net::Ipv4Addr>().unwrap().octets());
        option[130..132].copy_from_slice(&8_u16.to_ne_bytes());
        set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, &option)
    };
    for protocol in [Protocol::MPTCP, Protocol::TCP] {
        let hosts = Hosts::new();
        // Some kernels make namespaces with it switched off.
        for host in [&hosts.chain.sender, &hosts.chain.receiver] {
            host.sysctl("mptcp/enabled", "1").unwrap();
        }
        let (listener, client) = (hosts.listener(protocol), hosts.client(protocol));
        if protocol == Protocol::TCP
            && with_md5(&listener, SENDER[0]).and(with_md5(&client, RECEIVER[0])).is_err()
        {
            return crate::privileges::announce_skip("its second half: this kernel has no TCP MD5");
        }
        let upload = Upload::start(client, &listener);
        wait_for("20 MB to arrive", || upload.received.load(Relaxed) > 20_000_000);
        wait_for("nothing to follow a rate", || {
            hosts.counts()["follows"] == hosts.counts()["fallbacks"]
        });
        assert_eq!(hosts.counts()["no_room"], u64::from(protocol == Protocol::TCP));
    }
}

#[test]
fn ten_thousand_connections_work_and_leave_nothing_behind() {
    needs_root!();
    const COUNT: usize = 10_000;
    let _alone = alone();
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    // Raising the hard limit takes a privilege that some containers withhold.
    let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most).and(setrlimit(
        Resource::RLIMIT_NOFILE,
        most.max(25_000),
        most.max(25_000),
    ));
    let hosts = Hosts::new();
    let mut server =
        Process::spawn("serve", exec(&hosts.chain.sender, "", BINARY).arg("serve")).unwrap();
    wait_for_port(&hosts.chain.sender, 21059);

    let clients = hosts.sockets(&hosts.chain.receiver, COUNT, Protocol::TCP);
    for client in &clients {
        client.connect(&SocketAddr::new(SENDER[0].parse().unwrap(), 21059).into()).unwrap();
        client.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    }
    assert_eq!(hosts.counts()["negotiated"], COUNT);
    let sockets = stdout(&mut command(&hosts.chain.receiver, "ss", "-Htm state established"));
    // Linux counts a program's storage as the socket's option memory: `skmem:(…,o368,…)`.
    let option_memory = sockets.split(',').find_map(|field| field.strip_prefix('o')?.parse().ok());
    record::figure("", "option memory, bytes", option_memory.unwrap());
    // All at once, their first windows would be a hundred times the buffer, for any TCP.
    for batch in clients.chunks(50) {
        batch.iter().for_each(|mut client| client.write_all(&3000_u64.to_be_bytes()).unwrap());
        batch
            .iter()
            .for_each(|mut client| assert_eq!(client.read_to_end(&mut Vec::new()).unwrap(), 3000));
    }
    drop(clients);

    // A connection's state is freed with its socket, and TIME-WAIT keeps no socket.
    wait_for("every connection to end", || hosts.counts()["finished"] == COUNT);
    for namespace in [&hosts.chain.sender, &hosts.chain.receiver] {
        wait_for("every socket to go", || {
            stdout(&mut command(namespace, "ss", "-Ht state connected exclude time-wait"))
                .is_empty()
        });
    }
    server.signal(Signal::SIGTERM).unwrap();
    assert!(ending(&mut server).success());
}
