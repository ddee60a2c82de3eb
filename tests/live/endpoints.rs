//! `send` and `recv`.

use std::{net::UdpSocket, time::Duration};

use rcp_common::{Header, Message, MessageKind, carrier::UDP_PORT};

use crate::support::*;

#[test]
fn a_flow_knows_when_a_link_does_not_stamp() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    chain.shape("20mbit", 45_000).unwrap();
    let _receiver = receiver(&chain.receiver);
    let send = || {
        json(&mut rcp(&chain.sender, &format!("send {} --time 1 --json", RECEIVER[0])))["flows"][0]
            .take()
    };
    let unstamped = send();
    assert!(unstamped["grant_bps"].is_null() && unstamped["covered"] == false, "{unstamped}");
    // This stamps the sender's own link, and leaves the router's uncovered.
    let _router = router(&chain.sender, "out=1gbit");
    let partly = send();
    assert!(partly["grant_bps"].is_number() && partly["covered"] == false, "{partly}");
}

#[test]
fn the_receiver_never_answers_with_more_than_it_was_sent() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _receiver = receiver(&chain.receiver);
    let socket = chain.sender.enter(|| Ok(UdpSocket::bind("0.0.0.0:0")?)).unwrap();
    socket.connect((RECEIVER[0], UDP_PORT)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    // Each datagram's sequence number is its length. Answers come in order.
    let send = |kind, len: usize| {
        let message = Message {
            report: 0,
            header: Header::new(64),
            kind,
            flow: 1,
            sequence: len as u64,
            sent_ns: 0,
            received_packets: 0,
            received_bytes: 0,
        };
        let mut bytes = message.to_bytes().to_vec();
        bytes.resize(len, 0);
        socket.send(&bytes).unwrap();
    };
    send(MessageKind::Feedback, 100);
    (0..Message::LEN).for_each(|len| send(MessageKind::Poll, len));
    for len in [Message::LEN, Message::LEN + 1, 1400] {
        send(MessageKind::Poll, len);
        let mut answer = [0; 2000];
        assert_eq!(socket.recv(&mut answer).unwrap(), Message::LEN);
        assert_eq!(Message::from_bytes(&answer).unwrap().sequence, len as u64);
    }
}

#[test]
fn bad_arguments_and_an_absent_receiver_get_one_message() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (args, words) in [
        ("", &["nothing listens", "rcp-ctl recv"][..]),
        ("--flows 0", &["--flows", "1..=10000"]),
        ("--weight 0", &["a weight is from 0.0625 to 256"]),
        ("--time 0", &["--time is 0"]),
        ("--time -1", &["give seconds"]),
        ("--time 1e30", &["give seconds"]),
        ("--flows 3 --stagger 5", &["lower --stagger"]),
        ("--interval 0", &["--interval"]),
        ("--start-at nan", &["--start-at"]),
        ("--packet-size 9000", &["from 84 to 1500 bytes"]),
    ] {
        assert_refused(&mut rcp(&chain.sender, &format!("send {} {args}", RECEIVER[0])), words);
    }
    let _receiver = receiver(&chain.receiver);
    assert_refused(&mut rcp(&chain.receiver, "recv"), &["cannot listen", "--listen"]);
}

#[test]
fn flows_follow_a_router_over_both_ip_versions() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _daemons = (router(&chain.router, "out=20mbit"), receiver(&chain.receiver));
    for host in RECEIVER {
        let results =
            json(&mut rcp(&chain.sender, &format!("send {host} --flows 4 --time 1 --json")));
        let flows = results["flows"].as_array().unwrap();
        // No shaper is on the way, so only the router holds them.
        let goodput: f64 = flows.iter().map(|flow| number(&flow["goodput_bps"])).sum();
        assert!(flows.len() == 4 && (5e6..40e6).contains(&goodput), "{results}");
        assert!(flows.iter().all(|flow| flow["covered"] == true), "{results}");
    }
    assert!(number(&status(&chain.router)["requests"]) >= 8.0);
}
