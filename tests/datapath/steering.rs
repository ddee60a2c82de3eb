//! The steering programs: which bytes they change, in every layout of a frame.

use aya::TestRunOptions;
use etherparse::{PacketBuilder, TcpHeader};
use rcp_common::steer::{Count, Hold, Pace, Terms, Way};
use rcp_ctl::{
    datapath::{self, Options, SteerOptions, SteerPrograms},
    frames::{self, Ip},
};
use rcp_laws::Hook;

use crate::{packets::*, pcap, rig::object};

/// The SYN options of Linux, with a window scale of 7.
pub const OFFER: [u8; 12] = [2, 4, 5, 180, 1, 1, 4, 2, 1, 3, 3, 7];
/// Two segments at that scale.
const LEAST_WINDOW: u16 = 23;
/// The most that a test run takes in one buffer.
const ONE_BUFFER: usize = 3000;

pub struct Rig(pub SteerPrograms);

impl Rig {
    /// Both links are full, and their rate is so low that each window is the least and all data is too much.
    pub fn new(state: u64) -> Self {
        let options = SteerOptions::new(4096, &Options::new(Hook::Tc));
        Self::of(SteerPrograms::load_from(&object(), options).unwrap(), state)
    }

    pub fn of(programs: SteerPrograms, state: u64) -> Self {
        for terms in Way::BOTH.map(|way| programs.memory().steering().terms(way)) {
            for rate in [&terms.rate, &terms.target, &terms.stamped_rate] {
                Pace::of(1).store(rate);
            }
            terms.state.set(state);
            terms.expires.set(u64::MAX);
        }
        Self(programs)
    }

    /// The frame as it goes on, unless it is dropped.
    pub fn run(&self, way: Way, frame: &[u8]) -> Option<Vec<u8>> {
        let mut out = vec![0; frame.len()];
        let options =
            TestRunOptions { data_in: Some(frame), data_out: Some(&mut out), ..Default::default() };
        let result = datapath::test_run(self.0.program(way).unwrap(), options).unwrap();
        // TC_ACT_UNSPEC and TC_ACT_SHOT.
        assert!(
            matches!(result.return_value, u32::MAX | 2)
                && result.data_size_out as usize == frame.len()
        );
        (result.return_value != 2).then_some(out)
    }
}

/// A download's SYN, SYN-ACK, first acknowledgement and first data, from this port.
pub fn download(ip: Ip, port: u16, options: &[u8], later_options: &[u8]) -> [(Way, Vec<u8>); 4] {
    let packet = |way, (seq, ack): (u32, Option<u32>), options: &[u8], window, payload: &[u8]| {
        let (ports, hosts) =
            if way == Way::Out { ((port, 80), (1, 2)) } else { ((80, port), (2, 1)) };
        let mut header = TcpHeader::new(ports.0, ports.1, seq, window);
        (header.syn, header.ack, header.acknowledgment_number) =
            (seq == 0, ack.is_some(), ack.unwrap_or(0));
        header.set_options_raw(options).unwrap();
        let (ethernet, mut frame) = (PacketBuilder::ethernet2([2; 6], [4; 6]), Vec::new());
        let ip = match ip {
            Ip::V4 => ethernet.ipv4([hosts.0; 4], [hosts.1; 4], 64),
            Ip::V6 => ethernet.ipv6([hosts.0; 16], [hosts.1; 16], 64),
        };
        ip.tcp_header(header).write(&mut frame, payload).unwrap();
        (way, frame)
    };
    [
        packet(Way::Out, (0, None), options, 64_240, &[]),
        packet(Way::In, (0, Some(1)), options, 1000, &[]),
        packet(Way::Out, (1, Some(1)), later_options, 502, &[]),
        packet(Way::In, (1, Some(1)), later_options, 7, b"data"),
    ]
}

#[test]
fn a_window_is_lowered_and_its_checksum_mended_in_every_layout() {
    needs_root!();
    type Layout = fn(Vec<u8>) -> Vec<u8>;
    let either: [Layout; 5] = [
        |frame| frame,
        |frame| tagged(frame, &[0x8100]),
        |frame| tagged(frame, &[0x88a8, 0x8100]),
        in_pppoe,
        |frame| tagged(in_pppoe(frame), &[0x8100, 0x8100]),
    ];
    let own: [(Ip, Layout); 2] = [
        (Ip::V4, |frame| with_ip_options(frame, 12)),
        (Ip::V6, |frame| with_extensions(frame, &[(HOP_BY_HOP, 8), (OPTIONS, 24)])),
    ];
    let layouts =
        either.into_iter().flat_map(|layout| [(Ip::V4, layout), (Ip::V6, layout)]).chain(own);
    let (rig, mut port) = (Rig::new(0), 0);
    for (ip, layout) in layouts {
        for options in [&[][..], &frames::TIMESTAMP_OPTION, &[1, 1, 1, 1]] {
            port += 1;
            for (at, (way, frame)) in download(ip, port, &OFFER, options).into_iter().enumerate() {
                let mut expected = frame.clone();
                if at == 2 {
                    let start = frame.len() - 20 - options.len();
                    let (mut header, _) = TcpHeader::from_slice(&frame[start..]).unwrap();
                    header.window_size = LEAST_WINDOW;
                    header.checksum = match ip {
                        Ip::V4 => header.calc_checksum_ipv4_raw([1; 4], [2; 4], &[]).unwrap(),
                        Ip::V6 => header.calc_checksum_ipv6_raw([1; 16], [2; 16], &[]).unwrap(),
                    };
                    expected = set(expected, start, &header.to_bytes());
                }
                assert_eq!(
                    rig.run(way, &layout(frame)),
                    Some(layout(expected)),
                    "{ip:?}, port {port}, packet {at}"
                );
            }
        }
    }
    assert_eq!(rig.0.memory().path(Way::In).totals().get(Count::LoweredWindows), u64::from(port));
}

#[test]
fn a_window_that_must_not_change_does_not_and_the_reason_is_counted() {
    needs_root!();
    let option = |kind: u8, len: u8| {
        [&[kind, len][..], &vec![1; usize::from(len).next_multiple_of(4) - 2]].concat()
    };
    let offering =
        |port, option: &[u8]| download(Ip::V4, port, &[&OFFER, option].concat(), option).to_vec();
    let plain = download(Ip::V6, 1, &OFFER, &[]);
    let sealed =
        plain.clone().map(|(way, frame)| (way, with_extensions(frame, &[(AUTHENTICATION, 24)])));
    let fragments =
        plain.clone().map(|(way, frame)| (way, with_extensions(frame, &[(FRAGMENT, 8)])));
    let rig = Rig::new(0);
    for (packets, hold) in [
        (offering(11, &option(19, 18)), Hold::Signed),
        (offering(12, &option(29, 16)), Hold::Signed),
        (offering(13, &option(30, 12)), Hold::Multipath),
        (offering(14, &frames::tcp_option(&header())), Hold::Stamp),
        (offering(15, &[1; 20]), Hold::NoHandshake),
        (sealed.to_vec(), Hold::Signed),
        (fragments.to_vec(), Hold::NotTcp),
        (plain[3..].to_vec(), Hold::OneWay),
        (vec![(Way::In, udp(Ip::V4))], Hold::Stamp),
        (vec![(Way::In, udp_between(Ip::V6, (1, 2)))], Hold::NotTcp),
    ] {
        let before = rig.0.memory().path(Way::In).held(hold);
        for (way, frame) in packets {
            assert_eq!(rig.run(way, &frame), Some(frame), "{hold:?}");
        }
        assert!(rig.0.memory().path(Way::In).held(hold) > before, "{hold:?}");
    }
}

#[test]
fn a_flow_above_its_share_is_marked_if_it_can_be_and_then_dropped() {
    needs_root!();
    let rig = Rig::new(Terms::FULL | Terms::METERS);
    for (ip, is_capable) in [(Ip::V4, true), (Ip::V6, true), (Ip::V4, false)] {
        let with_ecn = |ecn: u8| {
            let mut frame = frames::udp(ip, (1, is_capable.into()), &[0; 1400]).unwrap();
            if ip == Ip::V6 {
                frame[15] |= ecn << 4;
                return frame;
            }
            frame[15] |= ecn;
            let (header, _) = etherparse::Ipv4Header::from_slice(&frame[14..]).unwrap();
            set(frame, 24, &header.calc_header_checksum().to_be_bytes())
        };
        let frame = with_ecn(if is_capable { 2 } else { 0 });
        let fates: Vec<_> = (0..100).map(|_| rig.run(Way::Out, &frame)).collect();
        let first = fates.iter().position(|fate| fate.as_ref() != Some(&frame)).unwrap();
        // Its credit and the highest limit of its debt come to 68 such frames.
        let passed = fates.iter().flatten().count();
        assert!(first > 16 && passed < 70, "{first}, {passed}");
        assert_eq!(fates[first], is_capable.then(|| with_ecn(3)));
    }
}

/// Where a frame's IP header starts, and its TCP header if it has one. It reads no frame but whole ones.
fn offsets(frame: &[u8]) -> Option<(usize, Option<usize>)> {
    let mut at = 12;
    while matches!(frame[at..at + 2], [0x81 | 0x91, 0] | [0x88, 0xa8]) {
        at += 4;
    }
    at += if frame[at..at + 2] == [0x88, 0x64] { 10 } else { 2 };
    let packet = etherparse::LaxSlicedPacket::from_ip(frame.get(at..)?).ok()?;
    let tcp = match packet.transport {
        Some(etherparse::TransportSlice::Tcp(tcp)) => {
            Some(tcp.slice().as_ptr().addr() - frame.as_ptr().addr())
        }
        _ => None,
    };
    Some((at, tcp))
}

/// The sum of a frame's 16-bit words, modulo 65,535. A change with its checksum keeps that.
fn sum(frame: &[u8]) -> u64 {
    frame
        .chunks(2)
        .map(|pair| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0)))
        .sum::<u64>()
        % 0xffff
}

#[test]
fn captures_differ_in_no_byte_but_windows_ecn_bits_and_their_checksums() {
    needs_root!();
    let frames = pcap::frames();
    for state in [0, Terms::FULL | Terms::METERS] {
        let (rig, mut changed) = (Rig::new(state), 0);
        for (path, frame) in &frames {
            let frame = &frame[..frame.len().min(ONE_BUFFER)];
            // Each station's frames go one way.
            let way = if frame[..6] < frame[6..12] { Way::In } else { Way::Out };
            let Some(out) = rig.run(way, frame) else {
                assert_ne!(state, 0, "{path:?}");
                continue;
            };
            for at in (0..frame.len()).filter(|&at| frame[at] != out[at]) {
                let (ip, tcp) = offsets(frame).unwrap();
                let (is_v4, flipped) = (frame[ip] >> 4 == 4, frame[at] ^ out[at]);
                let is_ecn = at == ip + 1 && flipped & if is_v4 { 0xfc } else { 0xcf } == 0;
                let is_ip_checksum = is_v4 && (ip + 10..ip + 12).contains(&at);
                let is_window = tcp.is_some_and(|tcp| (tcp + 14..tcp + 18).contains(&at));
                assert!(
                    is_window || state != 0 && (is_ecn || is_ip_checksum),
                    "{path:?}: byte {at} of {frame:02x?}"
                );
                assert!(is_ecn && !is_v4 || sum(frame) == sum(&out), "{path:?}: {frame:02x?}");
            }
            changed += usize::from(out != frame);
        }
        println!("{changed} frames changed");
        assert!(changed > 0 || frames.is_empty());
    }
}

#[test]
fn a_mangled_frame_changes_in_two_words_at_most() {
    needs_root!();
    let (rig, mut random) = (Rig::new(0), fastrand::Rng::with_seed(1));
    let count = std::env::var("RCP_TEST_FRAMES").map_or(200_000, |count| count.parse().unwrap());
    for round in 0..count / 4_u32 {
        let ip = if random.bool() { Ip::V4 } else { Ip::V6 };
        for (way, mut frame) in download(ip, round as u16, &OFFER, &frames::TIMESTAMP_OPTION) {
            for _ in 0..random.usize(..3) {
                // The kernel runs no frame that is too short for the IP header that it names.
                let at = random.usize(14..frame.len());
                frame[at] = random.u8(..);
            }
            frame.truncate(frame.len() - if random.u8(..8) == 0 { random.usize(..30) } else { 0 });
            let out = rig.run(way, &frame).unwrap();
            let changed: Vec<_> = (0..frame.len()).filter(|&at| frame[at] != out[at]).collect();
            assert!(
                changed.iter().all(|at| at - changed[0] < 4) && sum(&frame) == sum(&out),
                "{frame:02x?}"
            );
        }
    }
}
