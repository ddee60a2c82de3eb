//! Which packets are stamped, and that nothing else changes.

use rcp_common::{
    Header,
    Outcome::{self, *},
    Signal, carrier,
};
use rcp_ctl::frames::{
    self,
    Ip::{V4, V6},
    TIMESTAMP_OPTION, TTL,
};
use rcp_laws::Tuning;

use crate::{
    packets::*,
    rig::{Kind, Rig},
};

const SYN_OPTIONS: [u8; 20] = [2, 4, 5, 180, 4, 2, 8, 10, 0, 0, 0, 1, 0, 0, 0, 0, 1, 3, 3, 7];

fn ours() -> Vec<(&'static str, Vec<u8>)> {
    let sack = [&TIMESTAMP_OPTION[..], &[1, 1, 5, 10, 0, 0, 0, 1, 0, 0, 0, 2]].concat();
    let four = [(HOP_BY_HOP, 8), (OPTIONS, 16), (ROUTING, 24), (OPTIONS, 264)];
    vec![
        ("TCP", tcp(V4)),
        ("TCP over IPv6", tcp(V6)),
        ("UDP", udp(V4)),
        ("UDP over IPv6", udp(V6)),
        ("UDP from our port", udp_between(V4, (carrier::UDP_PORT, 40_000))),
        ("the only option", tcp_between(V4, &[], &[])),
        ("the first option", tcp_between(V4, &[], &TIMESTAMP_OPTION)),
        ("a SYN", tcp_between(V4, &SYN_OPTIONS, &[])),
        ("after a SACK block", tcp_between(V6, &sack, &[])),
        ("at an odd offset", tcp_between(V4, &[3, 3, 7], &[0])),
        ("after 24 NOPs", tcp_between(V4, &[1; 24], &[])),
        ("after another experiment", tcp_between(V4, &[254, 4, 0xf9, 0x89], &[])),
        ("a VLAN", tagged(tcp(V4), &[0x8100])),
        ("QinQ", tagged(udp(V6), &[0x88a8, 0x8100])),
        ("old QinQ", tagged(udp(V4), &[0x9100, 0x8100])),
        ("PPPoE", in_pppoe(tcp(V4))),
        ("PPPoE under QinQ", tagged(in_pppoe(udp(V6)), &[0x88a8, 0x8100])),
        ("IPv4 options", with_ip_options(udp(V4), 4)),
        (
            "everything, IPv4",
            tagged(with_ip_options(tcp_between(V4, &sack, &[]), 40), &[0x8100; 2]),
        ),
        ("an extension header", with_extensions(udp(V6), &[(OPTIONS, 8)])),
        ("everything, IPv6", tagged(with_extensions(tcp(V6), &four), &[0x88a8, 0x8100])),
    ]
}

fn not_ours() -> Vec<(&'static str, Vec<u8>, Outcome)> {
    let option = frames::tcp_option(&header());
    let in_tcp = |options: &[u8], data: &[u8]| frames::tcp(V4, options, data).unwrap();
    let other_signal = frames::tcp_option(&Header { signal: Signal(3), ..header() });
    let at = header_at(&udp(V4));
    vec![
        ("plain TCP", in_tcp(&TIMESTAMP_OPTION, b"data"), NoHeader),
        ("our bytes as data", in_tcp(&[], &option), NoHeader),
        ("our bytes as data after NOPs", in_tcp(&[1; 20], &option), NoHeader),
        (
            "our option running into the data",
            in_tcp(&[&[1; 8], &option[..12]].concat(), &option[12..]),
            NoHeader,
        ),
        ("our bytes inside another option", tcp_between(V4, &[1, 1, 5, 18], &[]), NoHeader),
        ("our bytes after the end of options", tcp_between(V4, &[0; 4], &[]), NoHeader),
        ("another length", in_tcp(&set(option.clone(), 1, &[12]), &[]), NoHeader),
        ("an option of no length", tcp_between(V4, &[8, 0, 1, 1], &[]), Malformed),
        ("a short TCP header", set(tcp(V4), 46, &[0x40]), Malformed),
        ("another port", udp_between(V4, (40_000, 443)), NoHeader),
        ("another magic", set(udp(V4), at - 1, b"Q"), NoHeader),
        ("a short UDP length", set(udp(V4), 38, &[0, 23]), NoHeader),
        ("another version", set(udp(V4), at, &[0x20]), OtherVersion),
        ("a wrong sum", set(udp(V4), at + 8, &[0]), BadCheck),
        ("another law's signal", in_tcp(&other_signal, &[]), OtherSignal),
        ("ARP", set(udp(V4), 12, &[8, 6]), NotIp),
        ("PPP's own messages", set(in_pppoe(udp(V4)), 20, &[0xc0, 0x21]), NotIp),
        ("ICMP", set(udp(V4), 23, &[1]), OtherProtocol),
        ("IPsec", with_extensions(udp(V6), &[(AUTHENTICATION, 8)]), OtherProtocol),
        ("a first fragment", set(udp(V4), 20, &[0x20, 0]), Fragment),
        ("a later fragment", set(udp(V4), 20, &[0, 1]), Fragment),
        ("an IPv6 fragment", with_extensions(udp(V6), &[(HOP_BY_HOP, 8), (FRAGMENT, 8)]), Fragment),
        ("a short IPv4 header", set(udp(V4), 14, &[0x44]), Malformed),
        ("version 6 as IPv4", set(udp(V4), 14, &[0x65]), Malformed),
        ("version 4 as IPv6", set(udp(V6), 14, &[0x45]), Malformed),
        ("our bytes as padding", set(udp(V4), 16, &[0, 28]), Truncated),
        ("an IP length of zero", set(tcp(V4), 16, &[0, 0]), Truncated),
        ("three tags", tagged(udp(V4), &[0x8100; 3]), TooDeep),
        ("five extension headers", with_extensions(udp(V6), &[(OPTIONS, 8); 5]), TooDeep),
    ]
}

/// The frame after the stamp of an idle link.
fn stamped(rig: &Rig, frame: &[u8]) -> Vec<u8> {
    let expected = Header { rate: rig.state().rate(), hop: TTL, ..header() };
    set(frame.to_vec(), header_at(frame), &expected.to_bytes())
}

#[test]
fn our_packets_change_in_their_header_alone_and_keep_their_checksum() {
    needs_root!();
    for rig in Rig::all() {
        for (name, frame) in ours() {
            let (out, outcome) = rig.run_counted(&frame);
            assert_eq!(
                (outcome, &out),
                (Stamped, &stamped(&rig, &frame)),
                "{name}, {:?}",
                rig.kind
            );
            // The other parser knows no PPPoE.
            assert!(name.starts_with("PPPoE") || checksum_is_right(&out), "{name}");
        }
    }
    let frame = udp(V4);
    assert!(!checksum_is_right(&set(frame.clone(), header_at(&frame) + 4, &[0x12])));
}

#[test]
fn other_packets_pass_unchanged_and_are_counted_by_reason() {
    needs_root!();
    for rig in Rig::all() {
        for (name, frame, reason) in not_ours() {
            assert_eq!(rig.run_counted(&frame), (frame, reason), "{name}, {:?}", rig.kind);
        }
        assert_eq!(rig.totals().rcp_bytes, 0);
    }
}

#[test]
fn a_packet_cut_short_anywhere_passes_unchanged() {
    needs_root!();
    for rig in Rig::all() {
        // The kernel starts no TC test run on less than an IP header.
        let shortest = if rig.kind == Kind::Tc { 54 } else { 14 };
        for (name, frame) in ours() {
            for cut in (shortest..frame.len()).map(|len| &frame[..len]) {
                assert_eq!(
                    rig.run_counted(cut),
                    (cut.to_vec(), Truncated),
                    "{name}, {:?}",
                    rig.kind
                );
            }
        }
    }
}

#[test]
fn xdp_counts_and_stamps_across_buffers() {
    needs_root!();
    let rig = Rig::new(Kind::MultiBufferXdp, Tuning::default());
    let jumbo = frames::tcp(V4, &frames::tcp_option(&header()), &[7; 8900]).unwrap();
    // The first buffer ends near 3.5 kB, so the header lies before, across and behind its end.
    let long = (1200..=2048)
        .step_by(8)
        .map(|len| with_extensions(tcp(V6), &[(OPTIONS, 2048), (OPTIONS, len)]));
    for frame in long.chain([jumbo]) {
        assert_eq!(
            rig.run_counted(&frame),
            (stamped(&rig, &frame), Stamped),
            "{} bytes",
            frame.len()
        );
    }
}

#[test]
fn mutated_frames_get_one_answer_from_all_programs_and_change_only_in_a_header() {
    needs_root!();
    let rigs = Rig::all();
    let seeds: Vec<_> = ours().into_iter().map(|(_, frame)| frame).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let count = std::env::var("RCP_TEST_FRAMES").map_or(1_000_000, |count| count.parse().unwrap());
    for _ in 0..count {
        let mut frame = seeds[random.usize(..seeds.len())].clone();
        let at = header_at(&frame);
        for _ in 0..random.usize(1..4) {
            let index = random.usize(12..frame.len());
            frame[index] =
                if random.bool() { random.u8(..) } else { frame[index] ^ 1 << random.u8(..8) };
        }
        if random.u8(..16) == 0 {
            frame.truncate(random.usize(54..=frame.len()));
        }
        let [(out, outcome), others @ ..] = rigs.each_ref().map(|rig| rig.run_counted(&frame));
        assert!(others.iter().all(|other| (&other.0, other.1) == (&out, outcome)), "{frame:02x?}");
        let may_change = if outcome == Stamped { at + 3..at + 8 } else { 0..0 };
        assert!(
            (0..frame.len()).all(|i| out[i] == frame[i] || may_change.contains(&i)),
            "{frame:02x?}"
        );
    }
}
