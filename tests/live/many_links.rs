//! A router with so many links that they share their programs.

use std::fs;

use rcp_common::{Header, LinkConfig, RttCode};
use rcp_ctl::{
    frames::{self, Ip},
    generator::Generator,
};
use rcp_lab::Namespace;

use crate::support::*;

const LINKS: u32 = 20;

#[test]
fn links_that_share_a_program_each_count_and_stamp_for_themselves() {
    needs_root!();
    // Older verifiers can refuse a program for any one of its modes.
    for flags in ["", "--framing pppoe-ptm"] {
        assert_each_is_its_own(flags);
    }
}

#[test]
fn interfaces_that_share_steering_each_have_a_table_which_goes_with_them() {
    needs_root!();
    let (_alone, namespace) = (alone(), Namespace::new().unwrap());
    let _ = namespace.sysctl("ipv6/conf/default/disable_ipv6", "1");
    let make = |n| format!("link add l{n} up type veth peer name p{n}\nlink set p{n} up\n");
    namespace.batch("ip", &(0..LINKS).map(make).collect::<String>()).unwrap();
    let _router = router(&namespace, "l*=1gbit --steer --max-flows 728");
    let tables = || {
        let maps = aya::maps::loaded_maps().flatten();
        maps.filter(|map| map.name_as_str() == Some("FLOWS") && map.max_entries() == 728 / 8)
            .count()
    };
    namespace.batch("ip", &format!("link del l0\nlink del l1\n{}", make(LINKS))).unwrap();
    wait_for("the change", || tables() == LINKS as usize - 1);
    let links = || json(&mut rcp(&namespace, "status --json"))["links"].take();
    wait_for("the new link", || links().to_string().contains(&format!("\"l{LINKS}\"")));

    let frame = frames::udp(Ip::V4, (1, 2), &[0; 10]).unwrap();
    for n in 2..=LINKS {
        Generator::open(&namespace, &format!("l{n}"))
            .unwrap()
            .send_singly(&frame, n as usize)
            .unwrap();
    }
    for link in links().as_array().unwrap() {
        assert_eq!(format!("l{}", link["steering"]["packets"]["not_tcp"]), link["interface"]);
    }
}

fn assert_each_is_its_own(flags: &str) {
    let (_alone, namespace) = (alone(), Namespace::new().unwrap());
    let _ = namespace.sysctl("ipv6/conf/default/disable_ipv6", "1");
    let each = |line: &dyn Fn(u32) -> String| (0..LINKS).map(line).collect::<Vec<_>>().join("\n");
    // The last two want the places of the first two.
    let index = |n| 10 + n % (LINKS - 2) + n / (LINKS - 2) * LinkConfig::SHARING_LINKS;
    let make = |n| {
        let (own, peer) = (index(n), 1000 + n);
        format!(
            "link add l{n} index {own} up type veth peer name p{n} index {peer}\nlink set p{n} up"
        )
    };
    namespace.batch("ip", &each(&make)).unwrap();
    // What leaves by each link arrives by its peer, which is a link too.
    let links = each(&|n| format!("l{n}={}mbit --ingress p{n}=1gbit", 10 + n));
    let router = router(&namespace, &format!("{links} {flags}"));
    let maps = fs::read_to_string(format!("/proc/{}/maps", router.id())).unwrap();
    assert!(maps.matches("bpf-map").count() < LINKS as usize, "{maps}");

    let send = |n: u32, header: Header| {
        let frame = frames::tcp(Ip::V4, &frames::tcp_option(&header), &[]).unwrap();
        let generator = Generator::open(&namespace, &format!("l{n}")).unwrap();
        generator.send_singly(&frame, n as usize + 1).unwrap();
    };
    (0..LINKS).for_each(|n| send(n, Header { rtt: RttCode::from_micros(1000), ..Header::new(64) }));

    let status = json(&mut rcp(&namespace, "status --json"));
    let links = status["links"].as_array().unwrap();
    assert_eq!(links.len(), 2 * LINKS as usize);
    for link in links {
        let n: u32 = link["interface"].as_str().unwrap()[1..].parse().unwrap();
        assert_eq!(link["packets"]["stamped"], n + 1, "{link}");
        let mbit = if link["direction"] == "in" { 1000 } else { 10 + n };
        assert_near(number(&link["target_bps"]), 0.95e6 * f64::from(mbit), 0.001);
    }
}
