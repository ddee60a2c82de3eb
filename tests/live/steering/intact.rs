//! Transfers arrive whole, whatever the path, the hosts and the router do.

use std::time::Duration;

use rcp_lab::Namespace;
use serde_json::Value;

use super::transfer::Connection;
use crate::{access_line::*, support::*};

const LEN: usize = 1_000_000;

/// A counter of the kernel's TCP, summed over the hosts at both ends.
fn counted(line: &AccessLine, name: &str) -> u64 {
    let of = |host: &Namespace| {
        let text = stdout(&mut command(host, "cat", "/proc/net/netstat /proc/net/snmp"));
        let lines: Vec<_> = text.lines().filter(|line| line.starts_with("Tcp")).collect();
        let mut pairs = lines.chunks(2).flat_map(|pair| pair[0].split(' ').zip(pair[1].split(' ')));
        pairs.find(|&(key, _)| key == name).unwrap().1.parse::<u64>().unwrap()
    };
    of(&line.server) + of(&line.clients[0])
}

/// Exchanges data under a steering router, and returns its counters for both directions.
fn exchange(line: &AccessLine, address: &str, pause: Duration) -> [Value; 2] {
    let _router = line.router("--steer");
    Connection::open(line, address).exchange(LEN, pause);
    assert_eq!(counted(line, "InCsumErrors"), 0);
    ["in", "out"].map(|direction| line.link(direction)["steering"].take())
}

#[track_caller]
fn assert_steered(counters: [Value; 2]) {
    for steering in counters {
        let packets = steering["packets"].as_object().unwrap();
        let all: f64 = packets.values().map(number).sum();
        assert!(number(&packets["window"]) > 0.8 * all, "{steering}");
        assert!(number(&steering["lowered_windows"]) > 10.0, "{steering}");
    }
}

#[test]
fn under_loss_and_reordering_with_any_of_tcps_options_missing() {
    needs_root!();
    let _alone = alone();
    for (missing, address) in
        [("", 1), ("timestamps", 0), ("sack", 1), ("window_scaling", 0), ("timestamps sack", 0)]
    {
        let line = AccessLine::new(20.0, 20.0).with_nat();
        line.change_path(|path| {
            (path.rtt, path.loss, path.reordering) = (path.rtt / 2, 0.005, 0.01)
        });
        for option in missing.split_whitespace() {
            line.clients[0].sysctl(&format!("ipv4/tcp_{option}"), "0").unwrap();
        }
        assert_steered(exchange(&line, SERVER[address], Duration::ZERO));
        assert!(counted(&line, "RetransSegs") > 0, "{missing}");
    }
}

#[test]
fn through_a_window_that_closes_and_opens_again() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0).with_nat());
    for host in [&line.server, &line.clients[0]] {
        host.sysctl("ipv4/tcp_rmem", "4096 131072 262144").unwrap();
    }
    assert_steered(exchange(&line, SERVER[0], Duration::from_secs(1)));
    assert!(counted(&line, "TCPToZeroWindowAdv") > 0);
}

#[test]
fn with_offloads_on_or_off_and_nothing_invalid_to_conntrack() {
    needs_root!();
    let _alone = alone();
    for (offloads, address) in
        [("tx off rx off", 0), ("tx off rx off", 1), ("tso off gro on", 0), ("tso off gro on", 1)]
    {
        let line = AccessLine::new(20.0, 20.0).with_nat();
        let devices = [
            (&line.provider, "line"),
            (&line.home, "wan0"),
            (&line.home, "lan0"),
            (&line.clients[0], "eth0"),
        ];
        for (namespace, device) in devices {
            stdout(&mut command(namespace, "ethtool", &format!("-K {device} {offloads}")));
        }
        assert_steered(exchange(&line, SERVER[address], Duration::ZERO));
        let rules = stdout(&mut command(&line.home, "nft", "list chain inet home strict"));
        assert!(rules.contains("packets 0 "), "{offloads}: {rules}");
    }
}

#[test]
fn inside_a_tunnel() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0));
    for (end, peer) in [(&line.provider, HOME), (&line.home, "198.18.1.1")] {
        end.batch(
            "ip",
            &format!("link add inner mtu 1450 type vxlan id 1 remote {peer} dstport 4789"),
        )
        .unwrap();
    }
    address(4, [(&line.provider, "inner"), (&line.home, "inner")]);
    route(&line.provider, &[2], (4, 2));
    route(&line.home, &[], (4, 1));
    let _router = router(&line.home, "inner=19mbit --ingress inner=19mbit --steer");
    Connection::open(&line, SERVER[0]).exchange(LEN, Duration::ZERO);
    assert_steered(["in", "out"].map(|direction| line.link(direction)["steering"].take()));
}

#[test]
fn on_an_interface_without_a_link_header() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0));
    let _router = router(&line.provider, "far=20mbit --ingress far=20mbit --steer");
    Connection::open(&line, SERVER[1]).exchange(LEN, Duration::ZERO);
    let mut status = json(&mut rcp(&line.provider, "status --json"));
    assert_steered([0, 1].map(|link| status["links"][link]["steering"].take()));
}

#[test]
fn with_one_direction_on_another_path_no_window_is_touched() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0));
    wire(4, [(&line.provider, "side"), (&line.home, "side")]);
    route(&line.home, &[], (4, 1));
    let [down, up] = exchange(&line, SERVER[0], Duration::ZERO);
    assert!(number(&down["packets"]["one_way"]) > 500.0, "{down}");
    assert_eq!([&down["lowered_windows"], &up["lowered_windows"]], [0, 0]);
}

#[test]
fn a_connection_stays_steered_while_its_link_loses_its_rate_and_finds_it_again() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0));
    // A bridge has a speed only while a port has a carrier.
    line.home
        .batch(
            "ip",
            "link add name wan up type bridge\naddress flush dev wan0\nlink set wan0 master wan",
        )
        .unwrap();
    line.home
        .batch(
            "ip",
            &format!("address add {HOME}/24 dev wan\nroute replace default via 198.18.1.1"),
        )
        .unwrap();
    let shape = || {
        line.home
            .batch("tc", "qdisc add dev wan root tbf rate 20mbit burst 4000 limit 250000")
            .unwrap()
    };
    shape();
    let _router = router(&line.home, "wan=auto --steer");
    let connection = Connection::open(&line, SERVER[0]);
    line.home.batch("tc", "qdisc del dev wan root").unwrap();
    line.provider.batch("ip", "link set line down").unwrap();
    let cause = || status(&line.home)["no_effect"][0]["cause"].clone();
    wait_for("the carrier to go", || cause() == "no_carrier");
    line.provider
        .batch("ip", "link set line up\nroute replace 198.18.2.0/24 via 198.18.1.2")
        .unwrap();
    shape();
    wait_for("the carrier to come back", || cause().is_null());
    connection.exchange(LEN, Duration::ZERO);
    let packets = line.link("out")["steering"]["packets"].take();
    assert!(number(&packets["window"]) > 0.0 && packets["no_handshake"] == 0, "{packets}");
}
