//! Which queues the router reads, and packets that cross an ifb.

use rcp_lab::Namespace;

use super::warnings;
use crate::{datagrams::*, support::*};

const TBF: &str = "tbf rate 2mbit burst 10k limit 100k";

#[test]
fn a_shaper_on_a_part_of_the_traffic_says_nothing_of_the_link() {
    needs_root!();
    let (_alone, namespace) = (alone(), Namespace::new().unwrap());
    namespace
        .batch("ip", "link add nic numtxqueues 2 up type veth peer name far\nlink set far up")
        .unwrap();
    stdout(&mut command(&namespace, "ethtool", "-L nic tx 2"));
    let classes = "qdisc replace dev nic root handle 1: htb default 1\n\
                   class add dev nic parent 1: classid 1:1 htb rate 100mbit\n\
                   class add dev nic parent 1: classid 1:2 htb rate 2mbit";
    let queues =
        format!("qdisc replace dev nic root handle 2: mq\nqdisc add dev nic parent 2:2 {TBF}");
    for script in [classes, &queues] {
        namespace.batch("tc", script).unwrap();
        let _router = router(&namespace, "nic=100mbit");
        let link = status(&namespace);
        assert!(link["reads_queue"] == false && link["measured_capacity_bps"] == 100e6, "{link}");
        assert!(warnings(&namespace).concat().contains("says nothing of what nic carries"));
    }
    assert_refused(&mut rcp(&namespace, "router nic=auto"), &["no one rate", "tbf of nic"]);
}

#[test]
fn either_fix_ends_the_warning_of_an_overhead_that_the_counters_lack() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (shaper, flags, is_read) in [
        (format!("{TBF} overhead 24"), "--framing ethernet", false),
        (format!("stab overhead 24 {TBF}"), "", true),
    ] {
        chain.router.batch("tc", &format!("qdisc add dev out root {shaper}")).unwrap();
        let _router = router(&chain.router, &format!("out=auto {flags}"));
        assert_eq!(status(&chain.router)["reads_queue"], is_read, "{shaper}");
        assert_eq!(warnings(&chain.router), [""; 0]);
        chain.router.batch("tc", "qdisc del dev out root").unwrap();
    }
}

#[test]
fn a_queue_is_read_among_hundreds_of_qdiscs() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    chain.router.batch("ip", "link add many up type ifb").unwrap();
    let leaf = |id| {
        format!(
            "class add dev many parent 1: classid 1:{id} htb rate 1mbit\nqdisc add dev many parent 1:{id} pfifo\n"
        )
    };
    let leaves: String = (1..=1500).map(leaf).collect();
    chain.router.batch("tc", &format!("qdisc add dev many root handle 1: htb\n{leaves}")).unwrap();
    chain.shape("2mbit", 50_000).unwrap();
    let _router = router(&chain.router, "out=50mbit --follow-shaper false");
    wait_for("the capacity to be measured", || {
        is_stamped(&chain, RECEIVER[0]);
        send_plain_udp(&chain.sender, 100);
        // Until the queue has drained, it would drop the next datagram that has to arrive.
        std::thread::sleep(std::time::Duration::from_millis(50));
        number(&status(&chain.router)["measured_capacity_bps"]) < 25e6
    });
}

/// Sends what goes this way by a device through a new ifb.
fn detour(namespace: &Namespace, device: &str, way: &str) {
    namespace.batch("ip", "link add ifb up type ifb").unwrap();
    let script = format!(
        "qdisc add dev ifb root {TBF}\nqdisc add dev {device} clsact\n\
         filter add dev {device} {way} u32 match u32 0 0 action mirred egress redirect dev ifb"
    );
    namespace.batch("tc", &script).unwrap();
}

#[test]
fn what_leaves_through_an_ifb_counts_once_and_has_its_rate() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    detour(&chain.router, "out", "egress");
    for link in ["out=auto", "out=auto --steer", "ifb=auto"] {
        let _router = router(&chain.router, link);
        assert!(is_stamped(&chain, RECEIVER[0]));
        let found = status(&chain.router);
        assert!(found["rcp_bytes"] == 1042 && found["capacity_bps"] == 2e6, "{link}: {found}");
        assert_eq!(found["capacity_source"], "tbf of ifb");
    }
}

#[test]
fn an_ifb_behind_a_device_without_a_link_header_is_read() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let tun =
        chain.router.enter(|| Ok(tun_rs::DeviceBuilder::new().name("ppp").build_sync()?)).unwrap();
    detour(&chain.router, "ppp", "ingress");
    chain.router.batch("ip", "address add 198.18.3.1/24 dev ppp").unwrap();
    let _router = router(&chain.router, "ifb=auto");
    let ((receiver, address), sent, mut packet) =
        (listen(&chain, RECEIVER[0]), payload(1000), Vec::new());
    let ip = etherparse::PacketBuilder::ipv4([198, 18, 3, 2], [198, 18, 2, 2], 64);
    ip.udp(9, address.port()).write(&mut packet, &sent).unwrap();
    tun.send(&packet).unwrap();
    assert_arrives_stamped(&receiver, &sent);
    assert_eq!(status(&chain.router)["rcp_bytes"], 1028);
}
