//! Stamps on real packets: checksums, offloads and packets that are not linear.

use std::{
    io::{Read, Write},
    net::{IpAddr, SocketAddr, TcpListener, TcpStream},
    thread,
};

use rcp_common::carrier::UDP_PORT;
use rcp_lab::{Namespace, QueueProbe};
use socket2::{Domain, Protocol, SockRef, Socket, Type};

use crate::{datagrams::*, support::*};

#[test]
fn a_receiver_that_verifies_checksums_accepts_stamped_packets() {
    needs_root!();
    let _alone = alone();
    for (link, offload) in [
        ("out=1gbit", "on"),
        ("out=1gbit", "off"),
        ("in=1gbit --hook xdp", "on"),
        ("in=1gbit --hook xdp", "off"),
    ] {
        let chain = Chain::new().unwrap();
        // With offload the checksum is still to be computed when the stamp comes; without, it is
        // already there. The last link offloads nothing, so the receiver checks every sum itself.
        stdout(&mut command(&chain.sender, "ethtool", &format!("-K out tx {offload}")));
        stdout(&mut command(&chain.router, "ethtool", "-K out tx off"));
        stdout(&mut command(&chain.receiver, "ethtool", "-K in rx off"));
        let _router = router(&chain.router, link);
        for host in RECEIVER {
            let (receiver, address) = listen(&chain, host);
            send_with_a_wrong_checksum(&chain.sender, address.ip());
            let sender = connect(&chain.sender, address);
            for sent in [16, 17, 999, 1400].map(payload) {
                sender.send(&sent).unwrap();
                assert_arrives_stamped(&receiver, &sent);
            }
        }
    }
}

/// The control: a receiver that let this through would get it in place of the next datagram.
fn send_with_a_wrong_checksum(namespace: &Namespace, host: IpAddr) {
    let address = SocketAddr::new(host, 0);
    let raw = namespace
        .enter(|| Ok(Socket::new(Domain::for_address(address), Type::RAW, Some(Protocol::UDP))?));
    let header = [40_000, UDP_PORT, 8 + 100, 0x1234].map(u16::to_be_bytes).concat();
    raw.unwrap().send_to(&[header, payload(100)].concat(), &address.into()).unwrap();
}

#[test]
fn tc_stamps_a_header_that_is_not_in_the_linear_data() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    stdout(&mut command(&chain.router, "ethtool", "-K out tx off"));
    let _router = router(&chain.sender, "out=1gbit");
    let (receiver, address) = listen(&chain, RECEIVER[0]);
    let sender = connect(&chain.sender, address);
    let sent = payload(1000);
    // What follows a corked datagram's first write goes into pages.
    for split in 0..20 {
        SockRef::from(&sender).send_with_flags(&sent[..split], libc::MSG_MORE).unwrap();
        sender.send(&sent[split..]).unwrap();
        assert_arrives_stamped(&receiver, &sent);
    }
}

#[test]
fn xdp_attaches_to_a_link_with_jumbo_frames() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    chain.sender.batch("ip", "link set out mtu 9000").unwrap();
    chain.router.batch("ip", "link set in mtu 9000\nlink set out mtu 9000").unwrap();
    chain.receiver.batch("ip", "link set in mtu 9000").unwrap();
    let _router = router(&chain.router, "in=1gbit --hook xdp");
    let (receiver, address) = listen(&chain, RECEIVER[0]);
    connect(&chain.sender, address).send(&payload(8972)).unwrap();
    assert_arrives_stamped(&receiver, &payload(8972));
    assert_eq!(status(&chain.router)["rcp_bytes"], 9014);
}

#[test]
fn a_gso_packet_counts_as_its_segments() {
    needs_root!();
    const BYTES: usize = 20 << 20;
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=1gbit");
    chain.shape("1gbit", 100_000_000).unwrap();
    let listener = chain.receiver.enter(|| Ok(TcpListener::bind((RECEIVER[0], 5001))?)).unwrap();
    let mut stream = chain.sender.enter(|| Ok(TcpStream::connect((RECEIVER[0], 5001))?)).unwrap();
    let sending = thread::spawn(move || stream.write_all(&vec![0; BYTES]));
    assert_eq!(listener.accept().unwrap().0.read_to_end(&mut Vec::new()).unwrap(), BYTES);
    sending.join().unwrap().unwrap();

    // The queue has cut them up. One header for each whole packet would come to 4% less.
    let link = status(&chain.router);
    let queue = QueueProbe::open(&chain.router).unwrap().read().unwrap();
    assert!(number(&link["packets"]["no_header"]) < BYTES as f64 / 1448.0 / 2.0, "no GSO: {link}");
    assert_near(number(&link["bytes"]), queue.sent_bytes as f64, 0.001);
}
