//! Each part once, with no demand on speed, for every kernel that rcp supports.

mod lifetime;
mod shaping;

use std::{
    net::TcpListener,
    thread,
    time::{Duration, Instant},
};

use aya::util::KernelVersion;
use socket2::{Domain, Protocol, SockRef, Socket, Type};

use crate::{bulk::testbed, datagrams::is_stamped, forwarding::forwarding, sockets::*, support::*};

#[test]
fn tcp_negotiates_jump_starts_and_follows() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=20mbit in=20mbit");
    let _server = daemon(exec(&chain.sender, "", BINARY).arg("serve"), "listening");
    for host in SENDER {
        let mut fetch = exec(&chain.receiver, "--debug", BINARY);
        let output = fetch
            .args(["fetch", host, "--size", "1MB", "--time", "60", "--json"])
            .output()
            .unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        assert!(log.contains(r#""jump_starts":1"#) && log.contains(r#""follows":1"#), "{log}");
        let is_old = KernelVersion::current().unwrap() < KernelVersion::new(6, 10, 0);
        assert_eq!(log.contains("first window of only 64 kB"), is_old, "{log}");
        let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(result["flows"][0]["bytes"], 1_000_000);
    }
    let link = status(&chain.router);
    assert!(number(&link["rcp_bytes"]) > 2e6 && number(&link["requests"]) >= 2.0, "{link}");
}

#[test]
fn stock_tcp_is_steered_both_ways_and_a_killed_routers_programs_are_replaced() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let args = "out=5mbit --ingress out=5mbit --steer --max-flows 1024";
    let mut killed = router(&chain.router, args);
    killed.signal(nix::sys::signal::Signal::SIGKILL).unwrap();
    ending(&mut killed);
    let (_router, _server) =
        (router(&chain.router, args), daemon(&mut rcp(&chain.sender, "serve"), "listening"));
    for (host, direction) in SENDER.into_iter().zip(["", "--upload"]) {
        let args = format!("fetch {host} --size 300kB --time 60 --json {direction}");
        assert_eq!(json(&mut rcp(&chain.receiver, &args))["flows"][0]["bytes"], 300_000);
    }
    for link in json(&mut rcp(&chain.router, "status --json"))["links"].as_array().unwrap() {
        let (steered, all) = (number(&link["steering"]["bytes"]), number(&link["bytes"]));
        assert!(
            number(&link["steering"]["lowered_windows"]) > 0.0 && (3e5..all).contains(&steered),
            "{link}"
        );
    }
    let filters =
        |way| stdout(&mut command(&chain.router, "tc", &format!("filter show dev out {way}")));
    for way in ["ingress", "egress"].into_iter().filter(|_| !rcp_ctl::datapath::has_tcx()) {
        let (found, steering) = (filters(way), |line: &&str| line.contains("rcp_steer"));
        let ours: Vec<_> = found.lines().filter(|line| line.contains("rcp_")).collect();
        assert!(ours.len() == 2 && steering(&ours[1]), "{found}");
    }
}

#[test]
fn a_peer_without_rcp_meets_the_kernels_own_window_scale_and_buffer() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::new());
    let Chain { sender, receiver, .. } = &hosts.chain;
    for namespace in [sender, receiver] {
        namespace.sysctl("ipv4/tcp_rmem", "4096 131072 67108864").unwrap();
    }
    let plain = |namespace: &rcp_lab::Namespace| {
        namespace.enter(|| Ok(Socket::new(Domain::IPV4, Type::STREAM, None)?)).unwrap()
    };
    // Both scales, and each end's buffer.
    let settings = |client, listener: &Socket| {
        let (client, server) = connect(client, listener);
        (
            info(&client).tcpi_snd_rcv_wscale,
            [client, server].map(|end| end.recv_buffer_size().unwrap()),
        )
    };
    let plain_listener = plain(receiver);
    plain_listener.bind(&std::net::SocketAddr::new(address().ip(), 5002).into()).unwrap();
    plain_listener.listen(4).unwrap();
    let (scales, buffers) = settings(plain(sender), &plain_listener);
    assert_eq!(settings(plain(sender), &hosts.listener(Protocol::TCP)), (scales, buffers));

    // A client makes room for a jump start until it has learnt that this server has none.
    let (first_scales, [room, _]) = settings(hosts.client(Protocol::TCP), &plain_listener);
    assert!(first_scales == scales && room <= 2 << 20, "{first_scales:x} for {scales:x}, {room}");
    assert_eq!(settings(hosts.client(Protocol::TCP), &plain_listener), (scales, buffers));
}

/// What 20 Mbit/s hold in 250 ms.
const PATH_BYTES: u32 = 625_000;

/// The sender sees the window itself, whereas the download's time follows the CPU's.
#[test]
fn a_download_from_a_peer_without_rcp_opens_its_window_as_far() {
    needs_root!();
    let _alone = alone();
    let [plain, under_exec] = [false, true].map(|has_rcp| {
        let (_, testbed) = testbed(
            r#"link = [{ name = "l", rate = "20mbit", rtt = "250ms", buffer = "2MB", rcp = false }]
               flow = [{ route = ["l"] }]"#,
        );
        let listener =
            testbed.senders().enter(|| Ok(TcpListener::bind((testbed.source(0), 21059))?)).unwrap();
        // An emulated CPU's jitter ends CUBIC's slow start at random.
        SockRef::from(&listener).set_tcp_congestion(b"reno").unwrap();
        let mut client = match has_rcp {
            true => exec(testbed.receivers(), "--receive-window 100kB", BINARY),
            false => testbed.receivers().command(BINARY),
        };
        let _client =
            Watched::spawn(client.args(["fetch", "--time=150", &testbed.source(0).to_string()]));
        listener.set_nonblocking(true).unwrap();
        let mut accepted = None;
        wait_for("the client", || {
            accepted = listener.accept().ok();
            accepted.is_some()
        });
        let (server, start) = (Socket::from(accepted.unwrap().0), Instant::now());
        server.set_nonblocking(true).unwrap();
        let mut window = 0;
        while window < PATH_BYTES && start.elapsed() < Duration::from_secs(60) {
            while server.send(&[0; 1 << 16]).is_ok() {}
            thread::sleep(Duration::from_millis(50));
            window = info(&server).tcpi_snd_wnd;
        }
        window
    });
    assert!(plain.min(under_exec) >= PATH_BYTES, "{plain}, and {under_exec} under exec");
}

#[test]
fn xdp_forwards() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = forwarding(&chain);
    assert_eq!(
        [RECEIVER; 2].concat().into_iter().filter(|host| is_stamped(&chain, host)).count(),
        4
    );
    assert!(number(&status(&chain.router)["routes"]["forwarded"]) >= 2.0);
}

#[test]
fn check_passes() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let found = json(&mut rcp(&chain.router, "check --json"));
    let checks = found["checks"].as_array().unwrap();
    let faults = checks.iter().filter(|check| check["level"] != "ok");
    let faults: Vec<_> = faults.map(|check| check["subject"].as_str().unwrap()).collect();
    let is_old = KernelVersion::current().unwrap() < KernelVersion::new(6, 10, 0);
    assert!(checks.len() > 10 && faults == ["jump start"][..is_old.into()], "{found:#}");
    let (log, found) = (Hosts::new().log(), found.to_string());
    let has_old_tls = KernelVersion::current().unwrap() < KernelVersion::new(6, 3, 0);
    for (words, is_due) in [("first window of only 64 kB", is_old), ("kernel TLS", has_old_tls)] {
        assert_eq!([&log, &found].map(|text| text.contains(words)), [is_due; 2], "{log}");
    }
}

#[test]
#[ignore = "it needs a kernel with fq_codel, cake and DCTCP"]
fn the_lab_runs_the_peers_that_bring_their_own_queue() {
    needs_root!();
    let _alone = alone();
    let scenario = r#"
        duration = "3s"
        compare = ["fq_codel", "cake", "dctcp"]
        link = [{ name = "l", rate = "5mbit", rtt = "40ms", buffer = "500kB" }]
        flow = [{ route = ["l"], count = 2 }]"#;
    for run in run_lab(scenario, "")["runs"].as_array().unwrap() {
        // In a FIFO of this size they would queue for hundreds of milliseconds.
        let link = &run["phases"][0]["links"][0];
        assert!(
            number(&link["utilization"]) > 0.3 && number(&link["queue_delay_median_s"]) < 0.08,
            "{run}"
        );
        assert_eq!(run["emulated"], rcp_lab::is_emulated());
        assert!(run["tcp"] != "dctcp" || run["drops"] == 0, "{run}");
    }
}
