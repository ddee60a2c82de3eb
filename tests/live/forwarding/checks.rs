//! Frames that the kernel would not route as they are, and so XDP must not.

use std::{
    iter,
    net::{IpAddr, SocketAddr, UdpSocket},
    time::Duration,
};

use rcp_daemon::interfaces::Interface;
use rcp_lab::{Namespace, generator::Generator};

use super::{alike, forwarding, routed, show_tags};
use crate::{datagrams::*, support::*};

const IP: usize = 14;

/// The chain's receiver, and a way to send it made-up frames.
struct Probe {
    wire: Generator,
    next_hop: [u8; 6],
    receiver: UdpSocket,
    to: SocketAddr,
}

fn mac(namespace: &Namespace, device: &str) -> [u8; 6] {
    namespace.enter(|| Interface::find(device)).unwrap().address.unwrap()
}

impl Probe {
    fn new(chain: &Chain, device: &str, host: &str) -> Self {
        let (receiver, to) = listen(chain, host);
        receiver.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let wire = Generator::open(&chain.sender, device).unwrap();
        Self { wire, next_hop: mac(&chain.router, "in"), receiver, to }
    }

    fn frame(&self, source: &str) -> Vec<u8> {
        let ethernet = etherparse::PacketBuilder::ethernet2([2; 6], self.next_hop);
        let ip = match (source.parse().unwrap(), self.to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => ethernet.ipv4(from.octets(), to.octets(), 64),
            (IpAddr::V6(from), IpAddr::V6(to)) => ethernet.ipv6(from.octets(), to.octets(), 64),
            _ => panic!("{source} cannot send to {}", self.to),
        };
        let mut frame = Vec::new();
        ip.udp(9, self.to.port()).write(&mut frame, &[7; 100]).unwrap();
        frame
    }

    fn arrives(&self, frame: &[u8]) -> bool {
        self.wire.send_singly(frame, 1).unwrap();
        self.receiver.recv(&mut [0; 100]).is_ok()
    }
}

fn tagged(frame: &[u8], kind: u16) -> Vec<u8> {
    [&frame[..12], &kind.to_be_bytes(), &[0, 34], &frame[12..]].concat()
}

fn changed(frame: &[u8], at: usize, flipped: u8) -> Vec<u8> {
    let mut frame = frame.to_vec();
    frame[at] ^= flipped;
    frame
}

/// The router reads its settings anew before this returns.
fn set_sysctls(chain: &Chain, settings: &[(&str, &str)]) {
    settings.iter().for_each(|(name, value)| chain.router.sysctl(name, value).unwrap());
    stdout(&mut rcp(&chain.router, "set out=1gbit"));
}

#[test]
fn a_foreign_vlan_is_not_routed_wherever_its_tag_is() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    stdout(&mut command(&chain.receiver, "ethtool", "-K in gro on"));
    assert!(!is_stamped(&chain, RECEIVER[0]), "this finds the neighbour");
    // A bridge takes the tag out of a frame, as a NIC does.
    let bridge = "link add switch up type bridge\nlink add source up type veth peer name port\n\
                  link set port master switch up\nlink set out master switch";
    chain.sender.batch("ip", bridge).unwrap();
    let probe = Probe::new(&chain, "source", RECEIVER[0]);
    // Whether an untagged frame arrives, behind tagged ones that must not.
    let passes = || {
        let foreign = probe.frame("198.18.1.34");
        for frame in [tagged(&foreign, 0x8100), tagged(&foreign, 0x88a8), probe.frame(SENDER[0])] {
            probe.wire.send_singly(&frame, 1).unwrap();
        }
        let sources = iter::from_fn(|| probe.receiver.recv_from(&mut [0; 100]).ok());
        sources.inspect(|(_, from)| assert_eq!(from.ip().to_string(), SENDER[0])).count() > 0
    };
    let process = router(&chain.router, "in=1gbit out=1gbit --xdp-forward --force");
    wait_for("the kernel to route", passes);
    assert_eq!(routed(&chain, "forwarded"), 0.0);

    let log = process.stderr().unwrap();
    let advice = log.lines().find(|line| line.contains("comes in by in") && line.contains("VLAN"));
    let commands: Vec<_> =
        advice.unwrap().split('`').filter_map(|part| part.strip_prefix("ethtool ")).collect();
    stdout(&mut command(&chain.sender, "ethtool", &commands[0].replace("PEER", "out")));
    stdout(&mut command(&chain.router, "ethtool", commands[1]));
    wait_for("XDP to route", || passes() && routed(&chain, "forwarded") > 0.0);
}

#[test]
fn what_ip_forbids_is_not_routed() {
    needs_root!();
    let found = alike(|chain| {
        let [v4, v6] = RECEIVER.map(|host| Probe::new(chain, "out", host));
        // Whatever leaves the router counts, even if the receiver's own checks would refuse it.
        let rules = "table netdev t { chain c { type filter hook ingress device in priority 0; \
                     udp sport 9 counter; }; }";
        stdout(chain.receiver.command("nft").arg(rules));
        let martians =
            ["0.0.0.0", "127.0.0.1", "224.0.0.9", "255.255.255.255"].map(|from| v4.frame(from));
        let scoped = ["::", "::1", "fe80::9", "ff02::9"].map(|from| v6.frame(from));
        let (plain, plain6) = (v4.frame(SENDER[0]), v6.frame(SENDER[1]));
        let damaged = [
            changed(&plain, 5, 1),
            changed(&plain, IP + 10, 1),
            plain[..plain.len() - 1].to_vec(),
            changed(&plain6, IP, 0x10),
            changed(&plain6, IP + 7, 64 ^ 1),
            plain6[..plain6.len() - 1].to_vec(),
        ];
        for frame in martians.iter().chain(&scoped).chain(&damaged) {
            v4.wire.send_singly(frame, 1).unwrap();
        }
        // The kernel trims a frame to its packet, which then fits.
        chain.router.batch("ip", "link set out mtu 1300").unwrap();
        for (probe, frame) in [(&v4, plain), (&v6, plain6)] {
            probe.receiver.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
            assert!(probe.arrives(&[frame, vec![0; 1300]].concat()));
        }
        stdout(&mut command(&chain.receiver, "nft", "list ruleset"))
    });
    assert!(found.contains("counter packets 2 "), "{found}");
}

#[test]
fn the_reverse_path_filter_holds() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = forwarding(&chain);
    assert!(is_stamped(&chain, RECEIVER[0]));
    let probe = Probe::new(&chain, "out", RECEIVER[0]);
    // One from where it should be, one from the other side, one from nowhere, and the router's own.
    let frames =
        ["198.18.1.9", "198.18.2.9", "198.19.0.9", "198.18.1.2"].map(|from| probe.frame(from));
    for (all, own, passing) in [("0", "1", 1), ("1", "0", 1), ("1", "2", 2)] {
        set_sysctls(&chain, &[("ipv4/conf/all/rp_filter", all), ("ipv4/conf/in/rp_filter", own)]);
        let count = || ["forwarded", "unusual"].map(|way| routed(&chain, way));
        for (at, frame) in frames.iter().enumerate() {
            let before = count();
            probe.wire.send_singly(frame, 1).unwrap();
            let way = usize::from(at >= passing);
            wait_for("the frame's count", || count()[way] > before[way]);
            assert_eq!(count()[0] - before[0], f64::from(at < passing), "{all}, {own}: {at}");
        }
    }
}

#[test]
fn what_is_turned_off_is_not_routed() {
    needs_root!();
    let found = alike(|chain| {
        let [v4, v6] = RECEIVER.map(|host| Probe::new(chain, "out", host));
        let (all, own) = ("ipv6/conf/all/forwarding", "ipv6/conf/in/forwarding");
        [
            (&v4, SENDER[0], &[("ipv4/conf/in/forwarding", "0")][..]),
            (&v6, SENDER[1], &[(all, "0"), (own, "1")]),
            (&v6, SENDER[1], &[(all, "1"), ("ipv6/conf/in/disable_ipv6", "1")]),
        ]
        .map(|(probe, source, settings)| {
            set_sysctls(chain, settings);
            probe.arrives(&probe.frame(source))
        })
    });
    assert_eq!(found, [false; 3]);
}

#[test]
fn a_checksum_that_a_virtual_machine_leaves_unfinished_is_finished() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let tap = tun_rs::DeviceBuilder::new().name("vm").layer(tun_rs::Layer::L2).offload(true);
    let tap = chain.router.enter(|| Ok(tap.build_sync()?)).unwrap();
    chain.router.batch("ip", "address add 198.18.3.1/24 dev vm").unwrap();
    stdout(&mut command(&chain.receiver, "ethtool", "-K in gro on"));
    show_tags(&chain);
    assert!(!is_stamped(&chain, RECEIVER[0]), "this finds the neighbour");
    let _router = router(&chain.router, "vm=1gbit out=1gbit --xdp-forward --force");
    let probe =
        Probe { next_hop: mac(&chain.router, "vm"), ..Probe::new(&chain, "out", RECEIVER[0]) };
    probe.receiver.set_read_timeout(Some(Duration::from_secs(10))).unwrap();

    let finished = probe.frame("198.18.3.2");
    let addresses =
        finished[IP + 12..IP + 20].as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair));
    let pseudo_header = addresses.chain([17, 108]).map(u32::from).sum::<u32>() % 0xffff;
    let mut unfinished = finished.clone();
    unfinished[IP + 26..IP + 28].copy_from_slice(&(pseudo_header as u16).to_be_bytes());
    // A `virtio_net_hdr`, which says where the checksum starts and where it goes.
    let needs_checksum = [1, 0, 0, 0, 0, 0, 34, 0, 6, 0];
    for (header, frame) in [([0; 10], finished), (needs_checksum, unfinished)] {
        tap.send(&[&header[..], &frame].concat()).unwrap();
        assert_eq!(probe.receiver.recv(&mut [0; 100]).unwrap(), 100);
    }
    assert_eq!([routed(&chain, "forwarded"), routed(&chain, "unfinished_checksum")], [1.0, 1.0]);
}
