//! The router's life: starting, refusing to, answering and stopping.

use nix::sys::signal::Signal;
use rcp_laws::{Hook, Totals};

use crate::{datagrams::send_plain_udp, hooks::*, support::*};

#[test]
fn a_signal_detaches_every_link() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (hook, signal) in [
        ("tc", Signal::SIGINT),
        ("tc", Signal::SIGTERM),
        ("xdp", Signal::SIGINT),
        ("xdp", Signal::SIGTERM),
    ] {
        let mut process = router(&chain.router, &format!("in=1gbit out=100mbit --hook {hook}"));
        assert_eq!(["in", "out"].map(|device| programs(&chain.router, device)), [1, 1]);
        process.signal(signal).unwrap();
        assert!(ending(&mut process).success());
        assert_eq!(["in", "out"].map(|device| programs(&chain.router, device)), [0, 0]);
    }
}

#[test]
fn bad_arguments_get_one_message_and_leave_nothing_attached() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    chain.router.batch("ip", "link add plain up type bridge\ntuntap add tunnel mode tun").unwrap();
    for (args, words) in [
        ("eth9=1gbit", &["no interface \"eth9\"", "in, lo, out"][..]),
        ("in=fast", &["\"fast\" is not a rate such as 100mbit"]),
        ("in=100", &["in: a capacity is from", "100mbit"]),
        ("in=100mbps", &["100mbit for bits"]),
        ("in", &["eth0=100mbit"]),
        ("out=2gbit", &["out is given twice"]),
        ("tunnel=1gbit --hook xdp", &["tunnel has no Ethernet header"]),
        ("--gain 2", &["unstable", "1.5708", "--force"]),
        ("--gain 1 --queue-weight 0.02", &["0.8246"]),
        ("--alpha 9", &["0.5 to 8"]),
        ("--utilization 95", &["such as 0.95"]),
        ("plain=1gbit --hook xdp", &["plain has no native XDP", "--xdp-generic"]),
    ] {
        assert_refused(&mut rcp(&chain.router, &format!("router out=1gbit {args}")), words);
        assert_eq!(programs(&chain.router, "out"), 0, "{args}");
    }
    router(&chain.router, "plain=1gbit --hook xdp --xdp-generic --gain 2 --force");
}

#[test]
fn missing_privileges_get_one_message() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for args in ["router out=1gbit", "bench", "lab dumbbell --json"] {
        let mut powerless =
            command(&chain.router, "setpriv", "--bounding-set=-all --inh-caps=-all");
        assert_refused(
            powerless.arg(BINARY).args(args.split(' ')),
            &["missing privileges", "CAP_NET_ADMIN", "sudo"],
        );
    }
    assert_eq!(programs(&chain.router, "out"), 0);
}

#[test]
fn a_taken_xdp_slot_gets_one_message_and_keeps_its_program() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _holder = attach(&chain.router, Hook::Xdp, "out");
    for mode in ["", "--xdp-generic"] {
        let args = format!("router in=1gbit out=1gbit --hook xdp {mode}");
        assert_refused(&mut rcp(&chain.router, &args), &["XDP slot of out is taken", "--hook tc"]);
        assert_eq!(["in", "out"].map(|device| programs(&chain.router, device)), [0, 1]);
    }
}

#[test]
fn each_namespace_has_one_router_and_status_finds_it() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _routers =
        [router(&chain.sender, "out=1gbit"), router(&chain.router, "out=100mbit in=10mbit")];
    assert_eq!(status(&chain.sender)["capacity_bps"], 1e9);
    let link = status(&chain.router);
    assert_eq!((&link["interface"], &link["capacity_bps"]), (&"out".into(), &100e6.into()));
    assert_near(number(&link["rate_bps"]), 95e6, 0.001);
    assert!(stdout(&mut rcp(&chain.router, "status")).contains("10 Mbit/s"));

    assert_refused(&mut rcp(&chain.receiver, "status"), &["no router is running"]);
    assert_refused(&mut rcp(&chain.sender, "router out=1gbit"), &["already running"]);
    assert_eq!(programs(&chain.sender, "out"), 1);
}

#[test]
fn a_testbeds_routers_are_attached_once_it_has_started() {
    needs_root!();
    let _alone = alone();
    let (_, testbed) = crate::bulk::testbed(crate::bulk::SHARED_LINK);
    assert_eq!(programs(testbed.link(0), "link0"), 1);
}

#[test]
fn plain_traffic_counts_toward_the_load_and_later_programs_see_it() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let later = attach(&chain.router, Hook::Tc, "out");
    let _router = router(&chain.router, "out=1mbit");
    send_plain_udp(&chain.sender, 500);
    let link = status(&chain.router);
    assert_eq!(link["packets"]["no_header"], 500);
    assert!(Totals::read(later.memory.cpus()).bytes() >= 500 * 1442);
    // The load fades within a fraction of a second, which `status` can take to start.
    wait_for("the load to show", || {
        send_plain_udp(&chain.sender, 100);
        let link = status(&chain.router);
        number(&link["load_bps"]) > 1e6 && link["contested"] == true
    });
}

#[test]
fn the_debug_flag_logs_packets_from_ebpf() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (flag, logs) in [("--debug", true), ("", false)] {
        let process = router(&chain.router, &format!("out=1gbit {flag}"));
        send_plain_udp(&chain.sender, 200);
        assert_eq!(process.stderr().unwrap().contains("passed 1442 bytes"), logs);
    }
}
