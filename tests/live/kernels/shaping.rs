//! The queues of `--shape`: that they hold packets, and leave an interface as they found it.

use std::{
    net::UdpSocket,
    thread,
    time::{Duration, Instant},
};

use nix::sys::signal::Signal;
use rcp_ctl::{frames, generator::Generator};
use rcp_lab::Namespace;

use crate::{datagrams::connect, support::*};

const LINKS: &str = "out=2mbit --ingress out=2mbit --max-flows 1024 --steer";

/// A link holds no flow before its first tick, which is surely over by then on the counted clock.
const FIRST_TICK: Duration = Duration::from_millis(100);

fn has_fq() -> bool {
    Namespace::new().unwrap().batch("tc", "qdisc add dev lo root fq").is_ok()
}

/// All devices, qdiscs and filters.
fn state(namespace: &Namespace) -> String {
    let show = |program, args| stdout(&mut command(namespace, program, args));
    let devices = show("ip", "-brief link");
    let names = devices.lines().flat_map(|line| line.split_whitespace().next());
    String::from_iter(names) + &show("tc", "qdisc") + &show("tc", "filter show dev out ingress")
}

/// How long a burst of 40 datagrams takes to arrive, whole and in order.
fn burst(from: &Namespace, to: &Namespace, host: &str) -> Duration {
    let socket = to.enter(|| Ok(UdpSocket::bind((host, 0))?)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    let sender = connect(from, socket.local_addr().unwrap());
    // The first finds the neighbours.
    sender.send(&[0]).unwrap();
    socket.recv(&mut [0]).unwrap();
    let start = Instant::now();
    (0..40).for_each(|number| _ = sender.send(&[number; 1400]).unwrap());
    for number in 0..40 {
        let mut first = [0];
        socket.recv(&mut first).unwrap();
        assert_eq!(first, [number]);
    }
    start.elapsed()
}

/// The line takes 230 ms for a burst, of which 100 may be free.
#[track_caller]
fn assert_held(chain: &Chain) {
    thread::sleep(FIRST_TICK);
    for (sender, receiver) in SENDER.into_iter().zip(RECEIVER) {
        let times = [
            burst(&chain.sender, &chain.receiver, receiver),
            burst(&chain.receiver, &chain.sender, sender),
        ];
        assert!(times.iter().all(|time| time.as_millis() > 120), "{times:?}");
    }
}

#[test]
fn without_fq_shaping_is_refused_or_left_out_and_with_it_a_configured_qdisc_stays() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let words = if has_fq() {
        chain.shape("2mbit", 100_000).unwrap();
        ["`tbf` that is not rcp's", "tc qdisc del dev out root"]
    } else {
        ["sch_fq", "kmod-sched"]
    };
    let before = state(&chain.router);
    let refusal = [&words[..], &["--shape=auto"]].concat();
    assert_refused(&mut rcp(&chain.router, "router out=2mbit --steer --shape"), &refusal);
    assert_eq!(state(&chain.router), before);

    let running = router(&chain.router, "out=2mbit --max-flows 1024 --steer --shape=auto");
    let status = json(&mut rcp(&chain.router, "status --json"));
    let warning = status["warnings"].to_string();
    assert!(warning.contains("goes on without `shape`") && warning.contains(words[0]), "{warning}");
    assert_eq!(status["links"][0]["steering"]["shapes"], false);
    drop(running);
    wait_for("the interface to be as it was", || state(&chain.router) == before);
}

#[test]
#[ignore = "it needs a kernel with fq"]
fn queues_hold_both_ways_follow_their_interface_and_go_with_a_killed_router() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let mut running = router(&chain.router, &format!("{LINKS} --shape"));
    assert_held(&chain);
    for link in json(&mut rcp(&chain.router, "status --json"))["links"].as_array().unwrap() {
        let steering = &link["steering"];
        assert!(steering["shapes"] == true && number(&steering["waited"]) > 40.0, "{link}");
        assert!(number(&steering["waited_s"]) > 2.0 && link["shaper_bps"].is_null(), "{link}");
    }

    stdout(&mut rcp(&chain.router, "set out=4mbit"));
    assert!(state(&chain.router).contains("rate 3940Kbit"), "{}", state(&chain.router));
    stdout(&mut rcp(&chain.router, "set --steer false"));
    assert!(!state(&chain.router).contains("fq"), "{}", state(&chain.router));
    stdout(&mut rcp(&chain.router, "set out=2mbit --ingress out=2mbit --steer true"));

    chain.router.batch("ip", "link delete out").unwrap();
    let ifbs =
        || stdout(&mut command(&chain.router, "ip", "-oneline link show type ifb")).lines().count();
    wait_for("its ifb to go", || ifbs() == 0);
    chain.connect(2).unwrap();
    wait_for("the links", || waiting(&chain.router) == 0);
    assert_held(&chain);

    running.signal(Signal::SIGKILL).unwrap();
    ending(&mut running);
    // Their qdiscs and their filter have this in their handles. Before Linux 6.6 the counting filter stays.
    let is_own = |line: &str| line.contains(" 7263:") || line.contains("handle 0x7263");
    wait_for("the queues to go", || ifbs() == 0 && !state(&chain.router).lines().any(is_own));
}

/// The kernel keeps a departure time only in what it knows for IP.
#[test]
#[ignore = "it needs a kernel with fq"]
fn a_bridge_holds_pppoe_frames_both_ways() {
    needs_root!();
    let (_alone, namespace) = (alone(), Namespace::new().unwrap());
    namespace.sysctl("ipv6/conf/default/disable_ipv6", "1").unwrap();
    let port = |name, far| {
        format!("link add {name} master switch up type veth peer name {far}\nlink set {far} up")
    };
    let script = [
        "link add switch up type bridge".to_owned(),
        port("out", "provider"),
        port("lan", "client"),
    ];
    namespace.batch("ip", &script.join("\n")).unwrap();
    let _router = router(&namespace, &format!("{LINKS} --shape"));
    thread::sleep(FIRST_TICK);
    let mut frame = frames::udp(frames::Ip::V4, (1000, 2000), &[0; 1400]).unwrap();
    let [high, low] = (frame.len() as u16 - 12).to_be_bytes();
    frame.splice(12..14, [0x88, 0x64, 0x11, 0, 0, 1, high, low, 0, 0x21]);
    for (from, to) in [("provider", "client"), ("client", "provider")] {
        let received = || {
            let devices =
                json(&mut command(&namespace, "ip", &format!("-json -stats link show {to}")));
            number(&devices[0]["stats64"]["rx"]["bytes"])
        };
        let (generator, due, start) = (
            Generator::open(&namespace, from).unwrap(),
            received() + 40.0 * 1450.0,
            Instant::now(),
        );
        generator.send_singly(&frame, 40).unwrap();
        wait_for("all frames", || received() >= due);
        assert!(start.elapsed().as_millis() > 120, "{from}: {:?}", start.elapsed());
    }
}

#[test]
#[ignore = "it needs a kernel with fq"]
fn a_fast_link_has_a_queue_for_each_of_its_devices_and_the_next_router_clears_up_after_all() {
    needs_root!();
    let (_alone, namespace) = (alone(), Namespace::new().unwrap());
    namespace
        .batch("ip", "link add out numtxqueues 4 up type veth peer name far numrxqueues 4")
        .unwrap();
    let before = state(&namespace);
    let mut killed =
        router(&namespace, "out=10gbit --ingress out=10gbit --max-flows 1024 --steer --shape");
    let qdiscs = stdout(&mut command(&namespace, "tc", "qdisc show dev out"));
    assert!(
        qdiscs.starts_with("qdisc mq 7263:") && qdiscs.matches("qdisc fq").count() == 4,
        "{qdiscs}"
    );

    let children =
        std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", killed.id())).unwrap();
    let keeper = nix::unistd::Pid::from_raw(children.trim().parse().unwrap());
    nix::sys::signal::kill(keeper, Signal::SIGKILL).unwrap();
    killed.signal(Signal::SIGKILL).unwrap();
    ending(&mut killed);
    assert!(state(&namespace).contains("rcp-in"));
    let mut next = router(&namespace, "out=10gbit");
    next.signal(Signal::SIGTERM).unwrap();
    ending(&mut next);
    assert_eq!(state(&namespace), before);
}
