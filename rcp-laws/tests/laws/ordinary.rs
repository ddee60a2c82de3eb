//! The shortcut for ordinary packets, against the stamp's definition.

use proptest::prelude::*;
use rcp_common::{Flags, Header, Outcome, ShortWord};
use rcp_laws::Tuning;

use crate::{
    headers::headers_of,
    rig::{CAPACITY, Router, ms, seeded},
};

/// Any header, but most often one that the shortcut may take, or one at the edge of that.
fn likely_headers() -> impl Strategy<Value = Header> {
    let signal = (0..8_u8).prop_map(|number| number / 7);
    let flags = prop_oneof![any::<u8>(), any::<u8>().prop_map(|bits| bits & !Flags::STEPS.0)];
    let rate = prop_oneof![any::<u16>(), Just(0), Just(0xffff)];
    let rtt = prop_oneof![any::<u16>(), 0..0x4000_u16];
    let hop = prop_oneof![any::<u8>(), Just(0), Just(65)];
    headers_of(signal, flags, hop, rate, rtt)
}

#[test]
fn the_shortcut_declines_or_does_what_the_stamp_does() {
    let [short, long] = [(); 2].map(|()| Router::new(CAPACITY, Tuning::default()));
    let (now, taken) = (ms(1).as_nanos() as u64, std::cell::Cell::new(0));
    let ttls = prop_oneof![Just(64_u8), Just(255), any::<u8>()];
    proptest!(seeded(100_000), |(header in likely_headers(), ttl in ttls, contested: bool, damage in 0..1000_usize)| {
        let mut bytes = header.to_bytes();
        if damage < 96 {
            bytes[damage / 8] ^= 1 << (damage % 8);
        }
        for router in [&short, &long] {
            router.state.marks.set(Flags::default().with(Flags::CONTESTED, contested).0.into());
            // The first packet on a CPU takes the long way, to learn the rate.
            router.stamp(&mut Header::new(64), 0, ms(1));
        }
        let words: [ShortWord; 6] = Default::default();
        for (word, pair) in words.iter().zip(bytes.as_chunks().0) {
            word.set(u16::from_le_bytes(*pair));
        }
        if short.state.stamp_ordinary(&short.cpus[0], &words, || ttl, 1514, now).is_some() {
            let mut header = Header::from_bytes(&bytes).unwrap();
            prop_assert_eq!(long.state.stamp(&long.cpus[0], &mut header, ttl, 1514, now), Outcome::Stamped);
            bytes = header.to_bytes();
            taken.set(taken.get() + 1);
        }
        prop_assert_eq!(words.map(|word| word.get().to_le_bytes()).concat(), bytes);
        prop_assert_eq!(short.totals(), long.totals());
    });
    assert!(taken.get() > 20_000, "{}", taken.get());
}
