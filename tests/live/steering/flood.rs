//! A flood of SYNs, from the provider's side of the line.

use std::{fs, net::Ipv4Addr, time::Duration};

use etherparse::PacketBuilder;
use rcp_ctl::generator::Generator;

use super::transfer::Connection;
use crate::{access_line::*, record, support::*};

const SYNS: u32 = 1_000_000;

#[test]
fn a_million_syns_leave_connections_steered_and_memory_flat() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 20.0));
    let router = line.router("--steer");
    let resident_kb = || {
        let status = fs::read_to_string(format!("/proc/{}/status", router.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
        line.trim_end_matches("kB").trim().parse::<u64>().unwrap()
    };
    let before = Connection::open(&line, SERVER[0]);
    let memory = resident_kb();

    // The line itself would let only a fraction through. They are for a station that is not there.
    line.provider.batch("tc", "qdisc del dev line root").unwrap();
    let generator = Generator::open(&line.provider, "line").unwrap();
    let mut frame = Vec::new();
    for number in 0..SYNS {
        let source = Ipv4Addr::from_bits(Ipv4Addr::new(198, 19, 0, 0).to_bits() + (number >> 10));
        let ip = PacketBuilder::ethernet2([2; 6], [2, 0, 0, 0, 0, 9]).ipv4(
            source.octets(),
            [198, 18, 2, 2],
            64,
        );
        frame.clear();
        ip.tcp(1024 + number as u16 % 1024, 80, number, 64_240)
            .syn()
            .write(&mut frame, &[])
            .unwrap();
        generator.send_singly(&frame, 1).unwrap();
    }
    let link = line.link("in");
    assert!(number(&link["packets"]["no_header"]) >= f64::from(SYNS), "{link}");
    assert_eq!(link["steering"]["flows"], 1, "{link}");

    for connection in [before, Connection::open(&line, SERVER[0])] {
        connection.exchange(300_000, Duration::ZERO);
    }
    let steering = line.link("out")["steering"].take();
    let packets = steering["packets"].as_object().unwrap();
    let unsteered =
        ["no_handshake", "one_way", "table_full"].map(|reason| number(&packets[reason]));
    assert!(unsteered == [0.0; 3] && number(&steering["lowered_windows"]) > 10.0, "{steering}");
    record::figure("", "resident before, kB", memory as f64);
    record::figure("", "resident after, kB", resident_kb() as f64);
    assert!(resident_kb() < memory + 512);
}
