//! Framings, in cake's words.

use proptest::prelude::*;
use rcp_common::{Cells, Framing, gso_segments};
use rcp_laws::framing::{parse, spell};

use crate::rig::seeded;

#[test]
fn packets_take_what_their_link_spends_on_them() {
    for (words, ip_bytes, wire_bytes) in [
        ("ethernet", 1500, 1538),
        ("ethernet", 40, 84),
        ("Ethernet  ether-vlan", 1500, 1542),
        ("docsis", 40, 64),
        ("pppoe-ptm", 1492, 1546),
        ("pppoa-vcmux", 38, 53),
        ("pppoa-vcmux", 39, 106),
        ("conservative noatm", 100, 148),
        ("overhead -14 mpu 30", 40, 30),
    ] {
        let framing = parse(words).unwrap().unwrap();
        assert_eq!(framing.wire_bytes(ip_bytes, 1), wire_bytes, "{words}");
        assert_eq!(framing.wire_bytes(10 * ip_bytes, 10), 10 * wire_bytes, "{words}");
    }
    assert_eq!(parse(" RAW ").unwrap(), None);
}

#[test]
fn cakes_options_mean_what_they_do_to_tc() {
    for (words, spelled) in [
        (
            "qdisc cake 8001: dev wan root refcnt 2 bandwidth 85Mbit diffserv3 dual-srchost nat nowash \
             no-ack-filter split-gso rtt 100ms noatm overhead 38 mpu 84 memlimit 32Mb fwmark 0xff",
            "overhead 38 mpu 84 noatm",
        ),
        (
            "qdisc cake 10: parent 1:1 bandwidth unlimited besteffort rtt 100ms raw overhead 0",
            "raw",
        ),
        ("nat dual-dsthost ingress", "raw"),
        ("pppoe-ptm raw", "raw"),
        ("dev docsis internet", "raw"),
        ("noatm overhead 38 via-ethernet mpu 84", "overhead 38 mpu 84 noatm"),
        ("pppoe-ptm ether-vlan ether-vlan noatm", "overhead 38 mpu 0 noatm"),
        ("ether-vlan conservative", "overhead 48 mpu 0 atm"),
        ("ptm ethernet", "overhead 38 mpu 84 ptm"),
        ("mpu 100 atm docsis", "overhead 18 mpu 64 noatm"),
        ("mpu 100 pppoa-llc", "overhead 14 mpu 100 atm"),
    ] {
        assert_eq!(spell(parse(words).unwrap()), spelled, "{words}");
    }
}

#[test]
fn a_faulty_framing_is_told_what_there_is() {
    for (words, advice) in [
        ("", "pppoe-ptm"),
        ("pppoe", "pppoe-ptm"),
        ("raw atm", "raw alone"),
        ("raw atm overhead 10", "\"overhead 24 mpu 0 atm\" on Ethernet"),
        ("rtt docsis", "a value of rtt"),
        ("overhead", "-64 to 256"),
        ("mpu -1", "0 to 256"),
        ("overhead 256 ether-vlan", "at most 256"),
    ] {
        let error = parse(words).unwrap_err().to_string();
        assert!(error.contains(advice), "{words}: {error}");
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn a_gso_packets_segments_follow_from_its_lengths(headers in 42..=134_u32, size in 536..9000_u32, full in 1..45_u32, last in 0.0..=1.0_f64) {
        let payload = full * size + headers + 1 + (f64::from(size - headers - 1) * last) as u32;
        let charged = payload + (full + 1) * headers;
        prop_assert_eq!(gso_segments(payload + headers, charged, size), full + 1);
        let whole = (full + 1) * size;
        prop_assert_eq!(gso_segments(whole + headers, whole + (full + 1) * headers, size), full + 1);
    }

    #[test]
    fn a_framing_reads_back_from_its_spelling(overhead in -64..=256_i16, minimum in 0..=256_u16, cells in 0..3_usize) {
        let framing = Some(Framing { overhead, minimum, cells: [Cells::None, Cells::Atm, Cells::Ptm][cells] });
        prop_assert_eq!(parse(&spell(framing)).unwrap(), framing);
    }
}
