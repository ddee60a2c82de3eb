//! Framings, in cake's words.

use proptest::prelude::*;
use rcp_common::{Cells, Framing};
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
fn a_faulty_framing_is_told_what_there_is() {
    for (words, advice) in [
        ("", "pppoe-ptm"),
        ("pppoe", "pppoe-ptm"),
        ("raw atm", "raw alone"),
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
    fn a_framing_reads_back_from_its_spelling(overhead in -64..=256_i16, minimum in 0..=256_u16, cells in 0..3_usize) {
        let framing = Some(Framing { overhead, minimum, cells: [Cells::None, Cells::Atm, Cells::Ptm][cells] });
        prop_assert_eq!(parse(&spell(framing)).unwrap(), framing);
    }
}
