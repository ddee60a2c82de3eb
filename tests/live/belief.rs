//! What a host gives away on its peer's word, and what it leaves alone.

use std::{
    io::{Read, Write},
    net::{Ipv4Addr, SocketAddr, TcpListener},
};

use rcp_common::{Flags, Header, RateCode, carrier};
use rcp_lab::{Namespace, Testbed};
use rcp_laws::Rate;
use socket2::Protocol;

use crate::{bulk::testbed, record, sockets::*, support::*};

/// No router is on it.
const PLAIN_LINK: &str = r#"
    link = [{ name = "l", rate = "20mbit", rtt = "20ms", buffer = "50kB", rcp = false }]
    flow = [{ route = ["l"] }]"#;

/// Makes the clients of a namespace say that every link has stamped a rate, and answers for its losses.
fn echo_falsely(clients: &Namespace, echo: RateCode) {
    let flags = Flags::COVERED.with(Flags::PROTECTED, true);
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let (prefix, header) =
        (hex(&carrier::TCP_PREFIX), hex(&Header { flags, echo, ..Header::new(64) }.to_bytes()));
    // The option follows the timestamps, and perhaps one SACK block. All headers have the same sum.
    let rules = [32, 44].map(|byte| {
        format!(
            "tcp flags & syn == 0 @th,{},32 0x{prefix} @th,{},96 set 0x{header};",
            8 * byte,
            8 * byte + 32
        )
    });
    let hook = "type filter hook output priority 0";
    stdout(
        clients
            .command("nft")
            .arg(format!("table ip test {{ chain test {{ {hook}; {} }}; }}", rules.concat())),
    );
}

/// Downloads for 3 s from a server with these flags, and returns the drops and the server's log.
fn download(testbed: &Testbed, flags: &str, congestion: &str) -> (u64, String) {
    let mut serve = exec(testbed.senders(), &format!("--debug {flags}"), BINARY);
    let mut server = daemon(serve.args(["serve", "--congestion", congestion]), "listening");
    assert!(ending(&mut crate::bulk::fetch(testbed, "--time 3")).success());
    server.signal(nix::sys::signal::Signal::SIGTERM).unwrap();
    ending(&mut server);
    (testbed.queues().unwrap()[0].read().unwrap().drops, server.stderr().unwrap())
}

#[test]
fn a_false_echo_costs_at_most_a_thousand_more_drops() {
    needs_root!();
    let _alone = alone();
    for congestion in ["cubic", "bbr"] {
        let (honest, _) = download(&testbed(PLAIN_LINK).1, "", congestion);
        record::figure(congestion, "drops, honest", honest as f64);
        // The second is just low enough for the path to seem to carry it.
        for (name, echo) in [("highest", RateCode::MAX), ("35mbit", Rate::from_bps(35e6).code())] {
            let (_, testbed) = testbed(PLAIN_LINK);
            echo_falsely(testbed.receivers(), echo);
            let (drops, log) = download(&testbed, "", congestion);
            record::figure(congestion, &format!("drops, {name}"), drops as f64);
            assert!(log.contains(r#""jump_starts":1"#) && drops <= honest + 1000, "{drops}: {log}");
        }
    }
}

#[test]
fn a_first_window_is_at_most_the_max_jump_unless_the_peer_is_trusted() {
    needs_root!();
    let _alone = alone();
    let elsewhere = "--trust 2001:db8::/32,192.0.2.0/24";
    let trusting = format!("{elsewhere} --trust {}", crate::support::SENDER[0]);
    for (flags, windows) in [
        ("", 732..=732),
        (elsewhere, 732..=732),
        ("--max-jump 143200", 100..=100),
        ("--max-jump 0", 10..=10),
        (&trusting, 10_000..=u32::MAX),
    ] {
        let mut hosts = Hosts::without_daemon();
        hosts.start_daemon_with(flags);
        // A slow handshake makes it a path on which a round trip holds more than the bound.
        hosts.chain.shape("1mbit", 250_000).unwrap();
        hosts
            .chain
            .router
            .batch("tc", "qdisc replace dev in root tbf rate 20kbit burst 100 limit 10000")
            .unwrap();
        echo_falsely(&hosts.chain.sender, RateCode::MAX);
        let listener = hosts.listener(Protocol::TCP);
        let (_client, server) = connect(hosts.client(Protocol::TCP), &listener);
        assert!(
            windows.contains(&info(&server).tcpi_snd_cwnd),
            "{flags}: {}",
            info(&server).tcpi_snd_cwnd
        );
    }
}

#[test]
fn a_prefix_that_is_no_network_is_refused() {
    for (flag, fix) in [
        ("--trust=10.1.2.3/8", "10.0.0.0/8"),
        ("--trust=lan", "such as"),
        ("--max-jump=2GiB", "1GiB"),
    ] {
        assert_refused(
            std::process::Command::new(BINARY).args(["exec", flag, "--", "true"]),
            &[fix],
        );
    }
}

#[test]
fn a_socket_keeps_the_control_that_its_application_sets_at_any_time() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::new());
    let (listener, client) = (hosts.listener(Protocol::TCP), hosts.client(Protocol::TCP));
    client.set_tcp_congestion(b"cubic").unwrap();
    let upload = Upload::start(client, &listener);
    filter(&hosts.chain, FORWARDED, "numgen inc mod 200 == 0 drop");
    for name in ["cubic", "bbr", "reno"] {
        upload.client.set_tcp_congestion(name.as_bytes()).unwrap();
        let losses = info(&upload.client).tcpi_total_retrans;
        wait_for("losses", || info(&upload.client).tcpi_total_retrans > losses + 20);
        assert_eq!(upload.control().0, name);
    }
    assert_eq!(hosts.counts()["jump_starts"], 2);
}

#[test]
fn both_ends_make_room_for_a_peer_that_has_rcp_unless_the_application_clamps_its_window() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::new());
    let (listener, clamped) = (hosts.listener(Protocol::TCP), hosts.client(Protocol::TCP));
    let stock = listener.recv_buffer_size().unwrap();
    let (mut client, mut server) = connect(hosts.client(Protocol::TCP), &listener);
    client.write_all(b"?").unwrap();
    server.read_exact(&mut [0]).unwrap();
    assert!([client, server].iter().all(|end| end.recv_buffer_size().unwrap() >= 3_000_000));

    set_option(&clamped, libc::IPPROTO_TCP, libc::TCP_WINDOW_CLAMP, &20_000_u32.to_ne_bytes())
        .unwrap();
    let (clamped, _server) = connect(clamped, &listener);
    let clamp = u32::from_ne_bytes(get_option(&clamped, libc::IPPROTO_TCP, libc::TCP_WINDOW_CLAMP));
    assert_eq!((clamp, clamped.recv_buffer_size().unwrap()), (20_000, stock));
}

#[test]
fn a_connection_within_the_host_is_left_alone() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::new());
    let namespace = &hosts.chain.sender;
    let plain = namespace.enter(|| Ok(TcpListener::bind((Ipv4Addr::UNSPECIFIED, 0))?)).unwrap();
    let stock_buffer = socket2::SockRef::from(&plain).recv_buffer_size().unwrap();
    // NAT might send the last elsewhere, so its handshake has the option.
    for (address, negotiated) in [("127.0.0.1", 0), ("127.1.2.3", 0), (SENDER[0], 1)] {
        let [listener, client] = hosts.sockets(namespace, 2, Protocol::TCP).try_into().unwrap();
        listener.bind(&SocketAddr::new(address.parse().unwrap(), 0).into()).unwrap();
        listener.listen(1).unwrap();
        let (client, server) = connect(client, &listener);
        assert_eq!([client, server].map(|end| end.recv_buffer_size().unwrap()), [stock_buffer; 2]);
        assert_eq!(hosts.counts()["negotiated"], negotiated);
        assert_eq!(hosts.counts()["finished"], negotiated);
    }
}
