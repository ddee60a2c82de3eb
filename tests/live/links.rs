//! Kinds of interface. `cargo xtask test` runs the ignored tests on Debian's kernels.

use std::{
    fs::{self, File},
    io::Read,
    os::fd::AsRawFd,
    time::Duration,
};

use rcp_common::{Header, RateCode};
use rcp_ctl::generator::Generator;
use rcp_lab::Namespace;
use socket2::{Domain, Protocol, Socket, Type};

use crate::{datagrams::*, support::*};

/// Addresses of the receiver on a link of the test's own, `top`.
const ON_TOP: [&str; 2] = ["198.18.3.2", "2001:2:0:3::2"];

/// Gives both ends of `top` their addresses.
fn address_top(chain: &Chain) {
    for (namespace, end) in [(&chain.router, 1), (&chain.receiver, 2)] {
        let script = format!(
            "link set top up\naddress add 198.18.3.{end}/24 dev top\naddress add 2001:2:0:3::{end}/64 dev top nodad"
        );
        namespace.batch("ip", &script).unwrap();
    }
}

/// Makes `top` at both ends by a script in which `#` is the interface beneath, and stamps on these.
fn assert_stamps_on(script: &str, links: &[&str]) {
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    chain.router.batch("ip", &script.replace('#', "out")).unwrap();
    chain.receiver.batch("ip", &script.replace('#', "in")).unwrap();
    address_top(&chain);
    for link in links {
        let _router = router(&chain.router, &format!("{link}=1gbit"));
        assert_eq!(ON_TOP.map(|host| is_stamped(&chain, host)), [true; 2], "{link}");
        assert_eq!(status(&chain.router)["packets"]["stamped"], 2, "{link}");
    }
}

#[test]
fn a_bridge_and_its_port() {
    needs_root!();
    assert_stamps_on("link add top type bridge\nlink set # master top", &["top", "out"]);
}

#[test]
#[ignore = "it needs a kernel with bonding"]
fn a_bond_and_its_member() {
    needs_root!();
    assert_stamps_on(
        "link add top type bond\nlink set # down\nlink set # master top",
        &["top", "out"],
    );
}

#[test]
#[ignore = "it needs a kernel with VLAN devices"]
fn stacked_vlan_devices_and_what_is_beneath() {
    needs_root!();
    let script = "link add outer link # up type vlan protocol 802.1ad id 5\nlink add top link outer type vlan id 7";
    assert_stamps_on(script, &["top", "outer", "out"]);
}

#[test]
#[ignore = "it needs a kernel with GRE and IP-in-IP"]
fn tunnels() {
    needs_root!();
    for (kind, network, reads_arrivals) in [
        ("gre", "198.18.2.", false),
        ("gre key 7", "198.18.2.", false),
        ("gretap", "198.18.2.", true),
        ("ip6gre", "2001:2:0:2::", true),
        ("sit mode any", "198.18.2.", true),
    ] {
        let (_alone, chain) = (alone(), Chain::new().unwrap());
        for (end, [own, other]) in [(&chain.router, [1, 2]), (&chain.receiver, [2, 1])] {
            let ends = format!("local {network}{own} remote {network}{other}");
            end.batch("ip", &format!("link add top type {kind} {ends}")).unwrap();
        }
        address_top(&chain);
        let process = router(&chain.router, "top=1gbit");
        assert_eq!(ON_TOP.map(|host| is_stamped(&chain, host)), [true; 2], "{kind}");
        drop(process);
        if reads_arrivals {
            let _router = router(&chain.receiver, "--ingress top=1gbit");
            assert_eq!(ON_TOP.map(|host| is_stamped(&chain, host)), [true; 2], "{kind}");
        } else {
            assert_refused(&mut rcp(&chain.receiver, "router --ingress top=1gbit"), &["gretap"]);
        }
    }
}

#[test]
#[ignore = "it needs a kernel with policers"]
fn a_policer_gives_an_ingress_link_its_rate() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let script = "qdisc add dev in clsact\n\
                  filter add dev in ingress u32 match u32 0 0 action police rate 7mbit burst 20k drop";
    chain.router.batch("tc", script).unwrap();
    let _router = router(&chain.router, "--ingress in=auto");
    let link = status(&chain.router);
    assert!(link["capacity_bps"] == 7e6 && link["capacity_source"] == "a policer of in", "{link}");
}

#[test]
#[ignore = "it needs a kernel with WireGuard"]
fn wireguard() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let ends = [&chain.router, &chain.receiver];
    let keys = ends.map(|end| {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, stdout(&mut command(end, "wg", "genkey"))).unwrap();
        end.batch("ip", "link add top type wireguard").unwrap();
        stdout(command(end, "wg", "set top listen-port 5000 private-key").arg(file.path()));
        stdout(&mut command(end, "wg", "show top public-key"))
    });
    for (end, (key, host)) in ends.into_iter().zip([(&keys[1], 2), (&keys[0], 1)]) {
        let peer =
            format!("set top peer {key} endpoint 198.18.2.{host}:5000 allowed-ips 0.0.0.0/0,::/0");
        stdout(&mut command(end, "wg", &peer));
    }
    address_top(&chain);
    let _router = router(&chain.router, "top=1gbit");
    assert_eq!(ON_TOP.map(|host| is_stamped(&chain, host)), [true; 2]);
}

fn open_tun(namespace: &Namespace) -> File {
    let open = || {
        let file = File::options().read(true).write(true).open("/dev/net/tun")?;
        // `struct ifreq`: the name, then the flags.
        let mut request = [0_u8; 40];
        request[..3].copy_from_slice(b"top");
        request[16..18].copy_from_slice(&((libc::IFF_TUN | libc::IFF_NO_PI) as u16).to_ne_bytes());
        // SAFETY: the request is as large as the ioctl's argument.
        assert_eq!(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request) }, 0);
        Ok(file)
    };
    namespace.enter(open).unwrap()
}

#[test]
fn a_tun_device() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let (mut tun, _other_end) = (open_tun(&chain.router), open_tun(&chain.receiver));
    address_top(&chain);
    let _router = router(&chain.router, "top=1gbit");
    for (host, headers) in ON_TOP.into_iter().zip([28, 48]) {
        let address = (host.parse::<std::net::IpAddr>().unwrap(), rcp_common::carrier::UDP_PORT);
        connect(&chain.sender, address.into()).send(&payload(1000)).unwrap();
        let mut packet = [0; 2000];
        while tun.read(&mut packet).unwrap() != headers + 1000 {}
        let header = Header::from_bytes(packet[headers + 4..].first_chunk().unwrap());
        assert_ne!(header.unwrap().rate, RateCode::UNSTAMPED);
    }
    assert_eq!(status(&chain.router)["rcp_bytes"], 1028 + 1048);
}

#[test]
fn captured_frames_cross_a_wire_through_both_hooks_unchanged() {
    needs_root!();
    let (_alone, wire) = (alone(), Namespace::new().unwrap());
    wire.sysctl("ipv6/conf/default/disable_ipv6", "1").unwrap();
    wire.batch("ip", "link add near mtu 9500 up type veth peer name far mtu 9500\nlink set far up")
        .unwrap();
    let folder = tempfile::tempdir().unwrap();
    let links = "link = [{ interface = 'near', rate = '1G' }, { interface = 'far', rate = '1G', hook = 'xdp' }]";
    fs::write(folder.path().join("config"), links).unwrap();
    let _router = router(&wire, &format!("--config {}/config", folder.path().display()));
    let generator = Generator::open(&wire, "near").unwrap();
    let all = Protocol::from(i32::from((libc::ETH_P_ALL as u16).to_be()));
    let mut tap = wire.enter(|| Ok(Socket::new(Domain::PACKET, Type::RAW, Some(all))?)).unwrap();
    tap.set_read_timeout(Some(Duration::from_secs(10))).unwrap();

    let (frames, mut seen) = (crate::pcap::frames(), vec![0; 10_000]);
    for (path, frame) in &frames {
        generator.send_singly(frame, 1).unwrap();
        // The tap sees it leave behind TC, and then arrive behind XDP, without its outer VLAN tag.
        let is_tagged = [[0x81, 0], [0x88, 0xa8]].contains(frame[12..].first_chunk().unwrap());
        let arrived = [&frame[..12], &frame[if is_tagged { 16 } else { 12 }..]].concat();
        for expected in [frame, &arrived] {
            let len = tap.read(&mut seen).unwrap();
            assert!(seen[..len] == expected[..], "{path:?}: {frame:02x?}");
        }
    }
    for link in json(&mut rcp(&wire, "status --json"))["links"].as_array().unwrap() {
        assert_eq!(link["bytes"], frames.iter().map(|(_, frame)| frame.len()).sum::<usize>());
    }
}
