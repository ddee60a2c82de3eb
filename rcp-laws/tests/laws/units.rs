//! Quantities as text and as codes.

use std::time::Duration;

use proptest::prelude::*;
use rcp_common::{RateCode, WeightCode};
use rcp_laws::{
    Alpha, Rate, Weight,
    units::{parse_bytes, parse_duration},
};

use crate::rig::seeded;

#[test]
fn rates_are_spelled_as_for_tc() {
    for (text, bps) in [
        ("100mbit", 100e6),
        ("100Mbit", 100e6),
        (" 100 Mbit/s ", 100e6),
        ("2.5G", 2.5e9),
        ("1tbit", 1e12),
        ("64kibit", 65_536.0),
        ("1e8", 1e8),
        ("9600bit", 9600.0),
    ] {
        assert_eq!(text.parse(), Ok(Rate::from_bps(bps)), "{text}");
    }
    for text in [
        "", "fast", "mbit", "-1mbit", "1,5gbit", "100mbyte", "100MB", "nan", "inf", "1ibit", "1e99",
    ] {
        assert!(
            text.parse::<Rate>().unwrap_err().to_string().contains("such as 100mbit"),
            "{text}"
        );
    }
    let ambiguous = "100mbps".parse::<Rate>().unwrap_err().to_string();
    assert!(ambiguous.contains("100mbit for bits, or 800mbit for bytes"), "{ambiguous}");
}

#[test]
fn other_tools_rates_are_read_unless_they_have_two_meanings() {
    for (text, bps) in [
        ("800Kbit", 800e3),
        ("2500Mb/s", 2.5e9),
        ("10 Gb/s", 10e9),
        ("94.5 Mbits/sec", 94.5e6),
        ("512 bits/s", 512.0),
        ("85\u{a0}Mbit/s", 85e6),
        ("2 MiB/s", 16.0 * 1024.0 * 1024.0),
    ] {
        assert_eq!(text.parse(), Ok(Rate::from_bps(bps)), "{text}");
    }
    for (text, advice) in [
        ("100 Mbps", "100mbit for bits, or 800mbit for bytes"),
        ("64KiBps", "64kibit for bits, or 512kibit for bytes"),
        ("12 MB/s", "12mbit for bits, or 96mbit for bytes"),
        ("12mb/s", "12mbit for bits, or 96mbit for bytes"),
        ("11 MBytes/sec", "88mibit for iperf's, or 88mbit"),
        ("1,000 Mbit/s", "no comma"),
        ("85%", "such as 100mbit"),
    ] {
        let error = text.parse::<Rate>().unwrap_err().to_string();
        assert!(error.contains(advice), "{error}");
    }
}

#[test]
fn times_and_sizes_have_units() {
    assert_eq!(parse_duration("20ms"), Ok(Duration::from_millis(20)));
    assert_eq!(parse_duration("1.5 S"), Ok(Duration::from_millis(1500)));
    assert_eq!(parse_duration("250µs"), Ok(Duration::from_micros(250)));
    assert_eq!(parse_duration("0"), Ok(Duration::ZERO));
    assert!(parse_duration("20").is_err());
    assert_eq!(
        ["45kB", "1MiB", "1500"].map(|text| parse_bytes(text).unwrap()),
        [45_000, 1 << 20, 1500]
    );
    assert!(parse_bytes("45kbit").is_err() && parse_bytes("1e17TB").is_err());
}

#[test]
fn every_rate_code_reads_back() {
    assert_eq!(Rate::from_code(RateCode::UNSTAMPED), None);
    assert!((0..0xffff).map(RateCode).all(|code| Rate::from_code(code).unwrap().code() == code));
    assert_eq!([1.0, 95e6, 1e15].map(|bps| Rate::from_bps(bps).code().0), [0, 0x8403, 0xfffe]);
}

#[test]
fn whole_weights_up_to_32_are_exact() {
    assert_eq!(Weight::ONE.code(), WeightCode::ONE);
    assert!(
        (1..=32).all(|weight| Weight::new(weight.into()).unwrap().code().fixed() == weight << 11)
    );
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_weight_is_kept_within_a_thirty_second(octaves in -4.0..=8.0_f64) {
        let kept = f64::from(Weight::new(octaves.exp2()).unwrap().code().fixed()) / 2048.0;
        prop_assert!((kept / octaves.exp2() - 1.0).abs() <= 1.0 / 32.0);
    }

    #[test]
    fn a_printed_rate_reads_back(octaves in 0.0..42.0_f64) {
        let rate = Rate::from_bps(octaves.exp2());
        prop_assert!((rate.to_string().parse::<Rate>().unwrap() / rate - 1.0).abs() <= 0.005);
    }

    #[test]
    fn any_text_gives_a_usable_value_or_an_error(text in "[-+0-9.e µİ]{0,12}[kmgtbips/ßİ]{0,6}") {
        prop_assert!(text.parse::<Rate>().map_or(true, |rate| rate.bps().is_finite() && rate >= Rate::ZERO));
        prop_assert!(text.parse::<Weight>().map_or(true, |weight| weight.get() > 0.0));
        prop_assert!(text.parse::<Alpha>().map_or(true, |alpha| alpha.get() >= 0.5));
        prop_assert!(parse_duration(&text).is_err() || parse_bytes(&text).is_err() || text.trim().parse() == Ok(0.0));
    }
}
