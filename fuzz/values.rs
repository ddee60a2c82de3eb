//! Each line is refused, or is a quantity that is in its range and reads back from how it is printed.
#![no_main]

use rcp_daemon::status::metrics::Address;
use rcp_laws::{
    Alpha, Rate, Weight, framing,
    units::{parse_bytes, parse_duration},
};

libfuzzer_sys::fuzz_target!(|text: &str| text.lines().for_each(read));

fn read(text: &str) {
    if let Ok(rate) = text.parse::<Rate>() {
        assert!(rate.bps().is_finite() && rate >= Rate::ZERO);
        // Tools disagree on this unit by a factor of eight.
        assert!(!text.to_lowercase().contains("bps"));
        if (1.0..1e18).contains(&rate.bps()) {
            let again = rate.to_string().parse::<Rate>();
            assert!(again.is_ok_and(|again| (again / rate - 1.0).abs() < 0.01));
        }
    }
    if let Ok(bytes) = parse_bytes(text) {
        assert!(bytes < u64::MAX && !text.to_lowercase().contains("bit"));
    }
    if let Ok(time) = parse_duration(text) {
        assert!(time.is_zero() || text.trim().ends_with(char::is_alphabetic));
    }
    if let Ok(weight) = text.parse::<Weight>() {
        assert!((Weight::MIN..=Weight::MAX).contains(&weight.get()) && weight.code().fixed() > 0);
    }
    if let Ok(alpha) = text.parse::<Alpha>() {
        assert_eq!(alpha.to_string().parse(), Ok(alpha));
    }
    if let Ok(read) = framing::parse(text) {
        assert_eq!(framing::parse(&framing::spell(read)), Ok(read));
        assert!(read.is_none_or(|read| (1436..2000).contains(&read.wire_bytes(1500, 1))));
    }
    if let Err(error) = text.parse::<Address>() {
        assert!(error.to_string().contains("such as"));
    }
}
