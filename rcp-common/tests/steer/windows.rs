//! The windows that a download's acknowledgements get.

use proptest::prelude::*;
use rcp_common::steer::{Action, Count, Hold, Options, Packet, Way};

use crate::{rig::*, seeded};

/// 10 Mbit/s, which is 25,000 bytes in the round trip.
const SHARE: u64 = 1_250_000;

#[test]
fn the_first_window_is_the_share_of_a_round_trip_at_any_scale() {
    for scale in [0, 2, 7, 10] {
        let bytes = Rig::new(SHARE).open(handshake(USUAL, scale)) << scale;
        assert!((24_000..=25_000 + MSS).contains(&bytes), "{bytes} at scale {scale}");
    }
}

#[test]
fn connections_that_open_together_divide_it_down_to_ten_segments() {
    for (openings, expected) in [(1, 250_000), (5, 50_000), (100, 10 * MSS)] {
        let mut rig = Rig::new(10 * SHARE);
        rig.steering.terms(Way::In).openings.set(openings);
        let bytes = rig.open(handshake(USUAL, 7)) << 7;
        assert!(bytes.abs_diff(expected) <= MSS, "{bytes} for {openings}");
    }
}

#[test]
fn bytes_that_sack_reports_extend_the_window_once_three_duplicates_have_repeated_it() {
    let mut rig = Rig::new(SHARE);
    let first = rig.open(handshake(USUAL, 7)) << 7;
    rig.now += 20 * MILLISECOND;
    (1..9).for_each(|segment| _ = rig.send(Way::In, &data(segment * MSS, MSS)));
    let mut duplicate = ack(0);
    (duplicate.options.present, duplicate.options.sacked) = (Options::SACK, ack(9 * MSS).ack);
    let windows = [(); 4].map(|()| rig.answer(&duplicate) << 7);
    assert_eq!(windows[..3], [first; 3]);
    assert!(windows[3].abs_diff(first + 9 * MSS) <= MSS);
}

#[test]
fn expired_terms_and_data_on_another_path_leave_the_window_alone() {
    let mut rig = Rig::new(SHARE);
    rig.open(handshake(USUAL, 7));
    assert_eq!(rig.answer(&ack(100_000)), 0xffff);

    let mut rig = Rig::new(SHARE);
    rig.steering.terms(Way::In).expires.set(rig.now);
    assert_eq!(rig.open(handshake(USUAL, 7)), 0xffff);
}

#[test]
fn a_sender_that_no_window_holds_is_metered() {
    // It ignores the window; it was given a wide one before.
    for case in 0..2 {
        let mut rig = Rig::new(SHARE);
        rig.steering.terms(Way::In).expires.set(if case == 1 { 0 } else { u64::MAX });
        rig.open(handshake(USUAL, 10));
        rig.steering.terms(Way::In).expires.set(u64::MAX);
        for segment in 0..1000 {
            rig.now += MILLISECOND / 8;
            rig.send(Way::In, &data(segment * MSS, MSS));
            if case > 0 {
                rig.answer(&ack((segment + 1) * MSS));
            }
        }
        assert!(rig.held(Hold::PastWindow) > 900 && rig.count(Count::Drops) > 0, "{case}");
    }
}

#[test]
fn a_sender_that_repeats_old_data_far_above_its_share_is_metered_too() {
    let mut rig = Rig::new(SHARE / 8);
    rig.open(handshake(USUAL, 7));
    rig.now += 20 * MILLISECOND;
    for _ in 0..1000 {
        rig.now += MILLISECOND;
        rig.send(Way::In, &data(0, MSS));
    }
    assert!(rig.held(Hold::PastWindow) > 700 && rig.count(Count::Drops) > 0);
}

#[test]
fn a_coarse_window_narrows_by_acknowledgements_that_a_later_one_stands_for() {
    let mut rig = Rig::new(10 * SHARE);
    let first = rig.open(handshake(USUAL, 13)) << 13;
    rig.set_share(SHARE);
    rig.now += 20 * MILLISECOND;
    (0..100).for_each(|segment| _ = rig.send(Way::In, &data(segment * MSS, MSS)));
    let answer = |segments| rig.send(Way::Out, &ack(segments * MSS));
    let passed =
        Vec::from_iter((1..=100).filter(|&segments| answer(segments).action == Action::Pass));
    assert!(passed.len() < 30 && passed.ends_with(&[99, 100]), "{passed:?}");
    assert!(u32::from(answer(100).window.unwrap()) << 13 < first - 70 * MSS);

    (100..110).for_each(|segment| _ = rig.send(Way::In, &data(segment * MSS, MSS)));
    let dropped = (101..108).find(|&segments| answer(segments).action == Action::Drop).unwrap();
    assert_eq!(answer(dropped).action, Action::Pass, "a duplicate");
}

#[test]
fn a_lone_segment_is_only_for_a_receiver_with_sack_that_answers_it_soon() {
    for (options, delay, least) in [(USUAL, 40, 1), (USUAL, 200, 2), (Options::SCALE, 40, 2)] {
        let mut rig = Rig::new(2000);
        rig.open(handshake(options, 0));
        let window = |segment| {
            rig.now += 20 * MILLISECOND;
            rig.send(Way::In, &data(segment * MSS, MSS));
            rig.now += delay * MILLISECOND;
            rig.answer(&ack((segment + 1) * MSS))
        };
        assert_eq!((0..40).map(window).fold(0, |_, last| last) / MSS, least, "{options}, {delay}");
    }
}

#[test]
fn a_lost_syn_is_soon_forgotten() {
    let mut rig = Rig::new(SHARE);
    rig.send(Way::Out, &handshake(USUAL, 7)[0]);
    rig.now += 1000 * MILLISECOND;
    rig.open(handshake(USUAL, 7));
    let (mut answer, mut first) = (ack(0), data(0, MSS));
    (answer.options.present, answer.options.timestamp) = (Options::TIMESTAMPS, 9);
    (first.options.present, first.options.echo) = (Options::TIMESTAMPS, 9);
    rig.answer(&answer);
    rig.now += 20 * MILLISECOND;
    rig.send(Way::In, &first);
    assert_eq!(rig.count(Count::RttByteMicros) / rig.count(Count::TimedBytes) / 1000, 20);
}

#[test]
fn a_rate_does_not_come_back_when_the_clock_wraps() {
    let mut rig = Rig::new(SHARE);
    for _ in 0..200 {
        rig.now += MILLISECOND;
        rig.send(Way::In, &packet(1, 17, 946));
    }
    let stream = rig.table.iter().flat_map(|bucket| bucket.all()).next().unwrap().stream(Way::In);
    assert_eq!(
        [0, 1, 40, 70].map(|minutes| stream.rate(rig.now + minutes * 60_000 * MILLISECOND)),
        [1_000_000, 0, 0, 0]
    );
}

#[test]
fn a_flow_makes_one_step_after_ten_segments_and_gives_it_back_at_its_end() {
    let mut rig = Rig::new(SHARE);
    rig.open(handshake(USUAL, 7));
    for segment in 0..30 {
        assert_eq!(rig.count(Count::Joined), if segment > 10 { 1 << 11 } else { 0 }, "{segment}");
        rig.now += MILLISECOND;
        rig.send(Way::In, &data(segment * MSS, MSS));
        rig.answer(&ack((segment + 1) * MSS));
    }
    let mut last = data(30 * MSS, 0);
    last.flags |= Packet::FIN;
    (0..2).for_each(|_| _ = rig.send(Way::In, &last));
    assert_eq!((rig.count(Count::Released), rig.count(Count::ReleasedRate)), (1 << 11, 1_514_000));
}

#[test]
fn a_reset_from_the_receiver_gives_the_step_back() {
    let mut rig = Rig::new(SHARE);
    rig.open(handshake(USUAL, 7));
    for segment in 0..30 {
        rig.now += MILLISECOND;
        rig.send(Way::In, &data(segment * MSS, MSS));
        rig.answer(&ack((segment + 1) * MSS));
    }
    let mut reset = ack(30 * MSS);
    reset.flags |= Packet::RST;
    rig.send(Way::Out, &reset);
    assert_eq!(rig.total(Count::Reset), 1 << 11);
}

#[test]
fn a_call_makes_no_step_however_long_it_lasts() {
    let mut rig = Rig::new(SHARE);
    for _ in 0..10_000 {
        rig.now += 20 * MILLISECOND;
        rig.send(Way::In, &packet(1, 17, 160));
    }
    assert_eq!(rig.count(Count::Joined), 0);
}

#[test]
fn the_least_window_goes_by_the_smaller_segment_size() {
    for (sizes, mtu, expected) in [
        ([8960, 1460], 0, 1460),
        ([1200, 8960], 0, 1200),
        ([8960; 2], 1500, 1460),
        ([8960; 2], 9000, 8960),
    ] {
        let (mut rig, mut packets) = (Rig::new(1), handshake(USUAL, 0));
        rig.steering.terms(Way::In).mtu.set(mtu);
        (packets[0].options.mss, packets[1].options.mss) = sizes.into();
        packets[0].window = 0;
        assert_eq!(rig.open(packets), 2 * expected, "{sizes:?}, {mtu}");
    }
}

#[test]
fn a_last_segment_that_is_sent_again_is_not_timed() {
    let mut rig = Rig::new(SHARE);
    // The receiver is the far end.
    let [syn, syn_ack] = handshake(USUAL, 7);
    rig.send(Way::Out, &syn);
    rig.send(Way::In, &syn_ack);
    rig.now += 40 * MILLISECOND;
    rig.answer(&ack(0));
    let mut rtt_after = |again: bool, end: u32| {
        rig.send(Way::In, &data(end - 2 * MSS, MSS));
        rig.send(Way::In, &data(end - MSS, MSS));
        rig.now += 40 * MILLISECOND;
        rig.answer(&ack(end - MSS));
        again.then(|| rig.send(Way::In, &data(end - MSS, MSS)));
        rig.now += MILLISECOND;
        rig.answer(&ack(end));
        rig.table.iter().flat_map(|bucket| bucket.all()).next().unwrap().stream(Way::In).rtt()
    };
    for (again, end) in [(false, 2 * MSS), (true, 4 * MSS)] {
        assert!(rtt_after(again, end).unwrap().as_millis() >= 40, "{again}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_packets_at_all_leave_room_for_a_segment(
        packets in prop::collection::vec((any::<[u32; 8]>(), any::<[u16; 3]>(), any::<[bool; 3]>(), 0..40_u32), 1..200),
    ) {
        let mut rig = Rig::new(SHARE);
        rig.open(handshake(USUAL, 0));
        for (words, [window, scale, mss], [is_in, is_near, is_plain], bits) in packets {
            let near = |word: u32, first: u32| if is_near { first.wrapping_add(word % 100_000) } else { word };
            let (own, other) = (FIRST[usize::from(is_in)], FIRST[usize::from(!is_in)]);
            let flags = if is_plain { Packet::ACK } else { words[0] % 256 };
            let mut packet = segment(flags, near(words[1], own), near(words[2], other), words[3] % (1 << 19));
            packet.options.present = words[4] & if is_plain { Options::SACK | Options::TIMESTAMPS } else { !0 };
            (packet.options.sacked, packet.options.timestamp, packet.options.echo) = (near(words[5], other), words[6], words[7]);
            (packet.window, packet.options.scale, packet.options.mss) = (window, scale % 15, mss);
            rig.now += 1 << bits;
            rig.set_share(1 << (39 - bits));
            let verdict = rig.send(if is_in { Way::In } else { Way::Out }, &packet);
            prop_assert!(verdict.window.is_none_or(|lowered| 0 < lowered && lowered < window));
        }
    }
}
