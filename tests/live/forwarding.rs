//! `--xdp-forward` beside the kernel's own forwarding.

mod checks;

use std::net::UdpSocket;

use rcp_daemon::interfaces::{Drivers, Interface};
use rcp_lab::Namespace;

use crate::{datagrams::*, support::*, web::Site};

/// A router that routes in XDP, between hosts whose packets are as a wire's.
pub fn forwarding(chain: &Chain) -> Watched {
    prepare(chain);
    router(&chain.router, "in=1gbit out=1gbit --xdp-forward --force")
}

/// Turns off the offloads with which XDP would not route.
pub fn prepare(chain: &Chain) {
    for (host, device) in [(&chain.sender, "out"), (&chain.receiver, "in")] {
        stdout(&mut command(host, "ethtool", &format!("-K {device} tx off gro on")));
    }
    show_tags(chain);
}

fn show_tags(chain: &Chain) {
    for (namespace, device) in [
        (&chain.sender, "out"),
        (&chain.router, "in"),
        (&chain.router, "out"),
        (&chain.receiver, "in"),
    ] {
        let off = || Drivers::open()?.turn_vlan_offloads_off(&Interface::find(device)?);
        namespace.enter(off).unwrap();
    }
}

fn routed(chain: &Chain, way: &str) -> f64 {
    number(&status(&chain.router)["routes"][way])
}

fn stamped_on_the_way_out(chain: &Chain) -> f64 {
    number(&json(&mut rcp(&chain.router, "status --json"))["links"][1]["packets"]["stamped"])
}

/// What `observe` finds in a chain that the kernel forwards, which must be what it finds under XDP.
fn alike<T: PartialEq + std::fmt::Debug>(observe: impl Fn(&Chain) -> T) -> T {
    let _alone = alone();
    let [by_kernel, by_xdp] = [false, true].map(|by_xdp| {
        let chain = Chain::new().unwrap();
        let _router = if by_xdp { forwarding(&chain) } else { router(&chain.router, "out=1gbit") };
        assert!([RECEIVER; 2].concat().iter().all(|host| is_stamped(&chain, host)));
        assert!(!by_xdp || routed(&chain, "forwarded") >= 2.0);
        observe(&chain)
    });
    assert_eq!(by_kernel, by_xdp);
    by_xdp
}

#[test]
fn each_packet_is_stamped_once_whichever_way_it_takes() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let process = forwarding(&chain);
    assert!(process.stderr().unwrap().contains("bypass netfilter"));
    // The first of each finds no neighbour.
    assert!([RECEIVER; 5].concat().iter().all(|host| is_stamped(&chain, host)));
    assert_eq!([routed(&chain, "no_neighbour"), routed(&chain, "forwarded")], [2.0, 8.0]);

    stdout(&mut command(&chain.sender, "ethtool", "-K out tx on"));
    stdout(&mut command(&chain.receiver, "ethtool", "-K in rx off"));
    stdout(&mut command(&chain.router, "ethtool", "-K out tx off"));
    assert!(RECEIVER.iter().all(|host| is_stamped(&chain, host)));
    assert_eq!(routed(&chain, "unfinished_checksum"), 2.0);
    assert_eq!(stamped_on_the_way_out(&chain), 12.0);
}

#[test]
fn tcp_arrives_intact() {
    needs_root!();
    let _alone = alone();
    for host in SENDER {
        let chain = Chain::new().unwrap();
        let _router = forwarding(&chain);
        let site = Site::start(&chain.sender, "rcp", host.parse().unwrap(), 5_000_000);
        assert_eq!(site.fetch(&chain.receiver, "rcp").counts["jump_starts"], 1);
        assert!(routed(&chain, "forwarded") > 3000.0 && stamped_on_the_way_out(&chain) > 3000.0);
    }
}

#[test]
fn jumbo_frames_are_routed() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (namespace, device) in [
        (&chain.sender, "out"),
        (&chain.router, "in"),
        (&chain.router, "out"),
        (&chain.receiver, "in"),
    ] {
        namespace.batch("ip", &format!("link set {device} mtu 9000")).unwrap();
    }
    let _router = forwarding(&chain);
    let (receiver, address) = listen(&chain, RECEIVER[0]);
    for _ in 0..3 {
        connect(&chain.sender, address).send(&payload(8972)).unwrap();
        assert_arrives_stamped(&receiver, &payload(8972));
    }
    assert_eq!(routed(&chain, "forwarded"), 2.0);
}

#[test]
fn traceroute_shows_the_same_hops() {
    needs_root!();
    let hops = alike(|chain| {
        RECEIVER.map(|host| {
            let trace = stdout(&mut command(
                &chain.sender,
                "traceroute",
                &format!("-n -q 1 -N 1 -m 4 {host}"),
            ));
            trace
                .lines()
                .skip(1)
                .map(|line| line.split_whitespace().nth(1).unwrap().to_owned())
                .collect::<Vec<_>>()
        })
    });
    assert_eq!(hops, [["198.18.1.2", RECEIVER[0]], ["2001:2:0:1::2", RECEIVER[1]]]);
}

#[test]
fn path_mtu_discovery_finds_the_same_mtu() {
    needs_root!();
    let found = alike(|chain| {
        chain
            .router
            .batch("ip", "link set out mtu 1400\nroute add 198.18.2.2/32 dev out mtu 1300")
            .unwrap();
        RECEIVER.map(|host| {
            let (_receiver, address) = listen(chain, host);
            connect(&chain.sender, address).send(&payload(1400)).unwrap();
            let route = || stdout(&mut command(&chain.sender, "ip", &format!("route get {host}")));
            wait_for("a path MTU", || route().contains("mtu"));
            route().split_whitespace().skip_while(|&word| word != "mtu").nth(1).unwrap().to_owned()
        })
    });
    assert_eq!(found, ["1300", "1400"]);
}

#[test]
fn a_route_change_holds_from_the_next_packet() {
    needs_root!();
    let arrives = |from: &Namespace, (receiver, address): &(UdpSocket, _)| {
        receiver.set_read_timeout(Some(std::time::Duration::from_millis(200))).unwrap();
        connect(from, *address).send(&payload(100)).unwrap();
        receiver.recv(&mut [0; 100]).is_ok()
    };
    let found = alike(|chain| {
        RECEIVER.map(|host| {
            let listener = listen(chain, host);
            ["add blackhole", "del blackhole", "add prohibit", "del prohibit"].map(|change| {
                chain.router.batch("ip", &format!("route {change} {host}")).unwrap();
                arrives(&chain.sender, &listener)
            })
        })
    });
    assert_eq!(found, [[false, true, false, true]; 2]);
}

#[test]
fn the_routers_own_addresses_stay_reachable() {
    needs_root!();
    let received = alike(|chain| {
        let socket = chain.router.enter(|| Ok(UdpSocket::bind("198.18.2.1:7")?)).unwrap();
        socket.set_read_timeout(Some(std::time::Duration::from_secs(10))).unwrap();
        connect(&chain.sender, socket.local_addr().unwrap()).send(&payload(100)).unwrap();
        let mut bytes = vec![0; 100];
        socket.recv(&mut bytes).unwrap();
        bytes
    });
    assert_eq!(received, payload(100));
}

#[test]
fn a_link_that_cannot_take_xdp_frames_is_left_to_the_kernel() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    stdout(&mut command(&chain.sender, "ethtool", "-K out tx off"));
    show_tags(&chain);
    let process = router(&chain.router, "in=1gbit out=1gbit --xdp-forward");
    assert!(process.stderr().unwrap().contains("the kernel forwards what leaves by out"));
    assert!([RECEIVER; 2].concat().iter().all(|host| is_stamped(&chain, host)));
    assert_eq!(routed(&chain, "forwarded"), 0.0);
}
