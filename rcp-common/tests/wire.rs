//! The wire format: the vectors of `docs/design/protocol.md`, and properties of the encodings.
#![cfg(test)]

#[path = "../../tests/headers.rs"]
mod headers;

use proptest::{prelude::*, test_runner::RngSeed};
use rcp_common::{
    Flags, Header, HeaderError, Message, MessageKind, RateCode, RttCode, WeightCode, log2_steps,
};

fn hex(bytes: &[u8]) -> String {
    let words = bytes.chunks(2).map(|pair| format!("{:02x}{:02x}", pair[0], pair[1]));
    words.collect::<Vec<_>>().join(" ")
}

#[test]
fn the_specification_has_the_right_vectors() {
    let request = Header { flags: Flags::REQUEST, ..Header::new(64) };
    let stamped = Header { rate: RateCode(0x8401), hop: 63, ..request };
    let data =
        Header { weight: WeightCode(0x88), rtt: RttCode::from_micros(20_000), ..Header::new(64) };
    let feedback = Message {
        report: 0,
        header: stamped.reply(Some(63), 64),
        kind: MessageKind::Feedback,
        flow: 0xdead_beef,
        sequence: 0,
        sent_ns: 1_000_000_000,
        received_packets: 1,
        received_bytes: 56,
    };
    let specification = include_str!("../../docs/design/protocol.md");
    let specification = specification.split_whitespace().collect::<Vec<_>>().join(" ");
    for (bytes, expected) in [
        (&request.to_bytes()[..], "1001 7040 ffff 7fbe 0000 ffff"),
        (&stamped.to_bytes(), "1001 703f 8401 fbbd 0000 ffff"),
        (&feedback.header.to_bytes(), "100c 7040 ffff fbb1 0000 8401"),
        (&data.to_bytes(), "1000 8840 ffff 2dfb 39c4 ffff"),
        (
            &feedback.to_bytes(),
            "d252 4350 100c 7040 ffff fbb1 0000 8401 0300 0000 dead beef 0000 0000 0000 0000 \
             0000 0000 3b9a ca00 0000 0000 0000 0001 0000 0000 0000 0038",
        ),
    ] {
        assert_eq!(hex(bytes), expected);
        assert!(specification.contains(expected), "docs/design/protocol.md lacks {expected}");
    }
}

#[test]
fn a_path_is_covered_only_if_the_last_link_stamped_too() {
    let stamped = Header { rate: RateCode(1000), ..Header::new(62) };
    assert!(stamped.reply(Some(62), 64).flags.has(Flags::COVERED));
    assert!(!stamped.reply(Some(61), 64).flags.has(Flags::COVERED));
    assert!(!stamped.reply(None, 64).flags.has(Flags::COVERED));
    assert!(!Header::new(64).reply(Some(64), 64).flags.has(Flags::COVERED));
}

#[test]
fn any_rtt_code_reads_within_the_limits() {
    assert_eq!(RttCode::UNKNOWN.micros(), None);
    assert!(
        (1..=u16::MAX).all(|code| (10..=10_000_000).contains(&RttCode(code).micros().unwrap()))
    );
}

#[test]
fn every_rate_code_has_its_integer_rate() {
    for code in 0..0xffff {
        let exact = (7.0 + f64::from(code) / 2048.0).exp2();
        assert!(
            (RateCode(code).bytes_per_second() as f64 - exact).abs() < 1.0 + 2e-4 * exact,
            "{code}"
        );
    }
}

fn headers() -> impl Strategy<Value = Header> {
    headers::headers_of(0..16_u8, any::<u8>(), any::<u8>(), any::<u16>(), any::<u16>())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 4096, ..Default::default() })]

    #[test]
    fn a_header_survives_encoding(header in headers()) {
        prop_assert_eq!(Header::from_bytes(&header.to_bytes()), Ok(header));
    }

    #[test]
    fn every_header_has_the_same_sum(header in headers()) {
        let bytes = header.to_bytes();
        let sum: u32 = bytes.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1])).sum();
        prop_assert_eq!(sum % 0xffff, 0);
    }

    #[test]
    fn a_flipped_bit_is_noticed(header in headers(), bit in 0..96_usize) {
        let mut bytes = header.to_bytes();
        bytes[bit / 8] ^= 0x80 >> (bit % 8);
        let expected = if bit < 4 { HeaderError::Version } else { HeaderError::Check };
        prop_assert_eq!(Header::from_bytes(&bytes), Err(expected));
    }

    #[test]
    fn an_rtt_is_kept_to_one_part_in_2048(octaves in 3.4..23.25_f64) {
        let micros = octaves.exp2() as u32;
        let kept = RttCode::from_micros(micros).micros().unwrap();
        prop_assert!(micros - kept <= micros / 2048);
    }

    #[test]
    fn no_weight_code_is_nearer_than_the_nearest(bits in any::<u32>(), shift in 12..32_u32) {
        let fixed = bits >> shift;
        let error = |code: WeightCode| code.fixed().abs_diff(fixed);
        let least = (0..=u8::MAX).map(WeightCode).map(error).min().filter(|_| fixed >= 16);
        prop_assert_eq!(WeightCode::nearest(fixed).map(error), least);
    }

    #[test]
    fn the_integer_logarithm_rounds_to_the_nearest_step(bits in any::<u64>(), shift in 0..64_u32) {
        let value = (bits >> shift).max(1);
        prop_assert!((f64::from(log2_steps(value)) - (value as f64).log2() * 2048.0).abs() < 0.57);
    }

    #[test]
    fn a_message_survives_encoding_and_no_shorter_one_is_read(
        header in headers(),
        (flow, sequence, sent_ns, received_packets, received_bytes) in any::<(u32, u64, u64, u64, u64)>(),
        len in 0..100_usize,
    ) {
        let kind = MessageKind::Poll;
        let message = Message { header, kind, report: flow >> 8, flow, sequence, sent_ns, received_packets, received_bytes };
        let mut bytes = message.to_bytes().to_vec();
        bytes.resize(len, 0xaa);
        prop_assert_eq!(Message::from_bytes(&bytes), (len >= Message::LEN).then_some(message));
    }
}
