//! Departure times, and the signals for a wait that lasts.

use rcp_common::steer::{Action, Count, Packet, Terms, Verdict, Way};

use crate::rig::*;

/// A thousand of the large datagrams a second, on a link of over eight times that.
const SHARE: u64 = 1_500_000;
const LARGE: u32 = 1446;

fn shaping() -> Rig {
    let rig = Rig::new(SHARE);
    for terms in Way::BOTH.map(|way| rig.steering.terms(way)) {
        terms.state.set(terms.state.get() | Terms::SHAPES);
        for cost in [&terms.line.nanos_per_kib, &terms.line.lapsed_nanos_per_kib] {
            cost.set(1024 * 80);
        }
    }
    rig
}

fn datagram(flow: u32, payload: u32) -> Packet {
    packet(flow, 17, payload)
}

/// The milliseconds that a packet waits, which has just got this verdict.
fn wait_ms(rig: &Rig, verdict: Verdict) -> f64 {
    verdict.departure_ns.saturating_sub(rig.now) as f64 / 1e6
}

/// What becomes of a packet that comes so many times a millisecond for so many seconds, and how long each waits.
fn stream(rig: &mut Rig, way: Way, packet: &Packet, load: f64, seconds: f64) -> Vec<(Action, f64)> {
    let send = |_| {
        rig.now += (MILLISECOND as f64 / load) as u64;
        let verdict = rig.send(way, packet);
        (verdict.action, wait_ms(rig, verdict))
    };
    (0..(1000.0 * load * seconds) as u32).map(send).collect()
}

fn count(fates: &[(Action, f64)], wanted: Action) -> usize {
    fates.iter().filter(|fate| fate.0 == wanted).count()
}

#[test]
fn a_flow_below_its_share_never_passes_the_queue() {
    for (way, payload, load) in
        [(Way::In, LARGE, 0.99), (Way::Out, LARGE, 0.99), (Way::In, 200, 10.0)]
    {
        let mut rig = shaping();
        for _ in 0..5000 {
            rig.now += (MILLISECOND as f64 / load) as u64;
            assert_eq!(rig.send(way, &datagram(1, payload)), Verdict::default());
        }
    }
}

#[test]
fn a_burst_leaves_at_the_share_without_a_signal_and_no_other_flow_waits() {
    for way in Way::BOTH {
        let rig = shaping();
        let burst = [(); 45].map(|()| rig.send(way, &datagram(1, LARGE)));
        assert!(burst.iter().all(|verdict| verdict.action == Action::Pass));
        // The first fifteen are free, and what arrives leaves up to a millisecond early.
        let waits = burst.map(|verdict| wait_ms(&rig, verdict));
        assert!(waits[14] == 0.0 && (27.8..29.1).contains(&waits[44]), "{waits:?}");
        assert_eq!(rig.send(way, &datagram(2, LARGE)).departure_ns, 0);
        assert_eq!(rig.total(Count::WaitedPackets), 29);
    }
}

#[test]
fn a_wait_that_lasts_gets_single_signals_until_it_falls() {
    for (ecn, signal) in [(0, Action::Drop), (2, Action::Mark)] {
        let (mut rig, mut packet) = (shaping(), datagram(1, LARGE));
        packet.ecn = ecn;
        let growing = stream(&mut rig, Way::In, &packet, 2.0, 0.06);
        assert_eq!(count(&growing, signal), 1);
        let standing = stream(&mut rig, Way::In, &packet, 1.0, 1.0);
        assert!((6..=10).contains(&count(&standing, signal)), "{}", count(&standing, signal));
        let falling = stream(&mut rig, Way::In, &packet, 0.7, 1.0);
        assert_eq!(count(&falling[80..], Action::Pass), falling.len() - 80);
        assert_eq!(falling[falling.len() - 1].1, 0.0);
    }
}

#[test]
fn the_signals_to_a_tunnel_spare_its_small_packets() {
    let mut rig = shaping();
    stream(&mut rig, Way::In, &datagram(1, LARGE), 2.0, 0.06);
    let mut drops = [0; 2];
    for _ in 0..5000 {
        for (at, payload) in [LARGE, 100].into_iter().enumerate() {
            rig.now += 525_000;
            drops[at] +=
                usize::from(rig.send(Way::In, &datagram(1, payload)).action == Action::Drop);
        }
    }
    assert!(drops[0] > 10 && drops[1] == 0, "{drops:?}");
}

#[test]
fn a_stream_that_arrives_and_does_not_slow_down_is_soon_left_alone() {
    for (load, is_answered) in
        [1.3, 2.0, 3.0].into_iter().flat_map(|load| [(load, false), (load, true)])
    {
        let (mut rig, packet, mut fates) = (shaping(), datagram(1, LARGE), Vec::new());
        for _ in 0..40 {
            if is_answered {
                rig.send(Way::Out, &datagram(1, 40));
            }
            fates.extend(stream(&mut rig, Way::In, &packet, load, 0.1));
        }
        // One that gets answers may be a growing window until its wait is at the limit. At 1.3 that takes 2 s.
        let seconds = if is_answered && load < 2.0 { 3.0 } else { 2.0 };
        let (early, late) = fates.split_at((1000.0 * load * seconds) as usize);
        assert!(count(early, Action::Drop) <= 3, "{load}: {}", count(early, Action::Drop));
        assert!(late.iter().all(|&fate| fate == (Action::Pass, 0.0)), "{load}, {is_answered}");
    }
}

#[test]
fn a_flood_that_leaves_is_held_to_its_share_with_a_short_wait() {
    for load in [1.5, 3.0, 20.0] {
        let fates = stream(&mut shaping(), Way::Out, &datagram(1, LARGE), load, 4.0);
        let late = &fates[fates.len() / 2..];
        assert!((1990..=2010).contains(&count(late, Action::Pass)), "{load}");
        assert!(late.iter().all(|fate| fate.1 < 30.0), "{load}");
    }
}

#[test]
fn a_call_goes_ahead_only_of_a_long_queue() {
    let rig = shaping();
    assert!(!rig.send(Way::Out, &datagram(1, 200)).is_urgent);
    for flow in (2..12).flat_map(|flow| [flow; 10]) {
        assert!(!rig.send(Way::Out, &datagram(flow, LARGE)).is_urgent);
    }
    assert!(rig.send(Way::Out, &datagram(1, 200)).is_urgent);
}

#[test]
fn once_the_terms_have_expired_the_line_alone_holds_the_flows() {
    // The link carries a large packet in 120 µs, and the last share one in a millisecond.
    for (way, (load, waits)) in
        Way::BOTH.into_iter().flat_map(|way| [(way, (8.0, false)), (way, (10.0, true))])
    {
        let mut rig = shaping();
        rig.steering.terms(way).expires.set(0);
        let fates = stream(&mut rig, way, &datagram(1, LARGE), load, 0.2);
        assert_eq!(
            (fates[fates.len() - 1].1 > 20.0, count(&fates, Action::Drop) > 0),
            (waits, waits)
        );
        assert_eq!(rig.send(way, &datagram(2, 200)).departure_ns, 0);
    }
}

#[test]
fn no_packet_overtakes_an_earlier_one_of_its_stream_or_waits_for_ever() {
    for seed in 0..200 {
        let (mut rig, mut random) = (shaping(), fastrand::Rng::with_seed(seed));
        let (way, mut last) = (Way::BOTH[seed as usize % 2], 0);
        // The microseconds wrap soon.
        rig.now = 1000 * ((1 << 32) - random.u64(..2_000_000));
        for _ in 0..3000 {
            match random.u32(..300) {
                0 => rig.set_share(1 << random.u32(10..27)),
                1 => rig.steering.terms(way).expires.set(if random.bool() { 0 } else { u64::MAX }),
                2 => rig.now += random.u64(..3000 * MILLISECOND),
                _ => rig.now += random.u64(..MILLISECOND),
            }
            let payload = [0, 100, LARGE, LARGE, LARGE, 60_000][random.usize(..6)];
            let verdict = rig.send(way, &datagram(1, payload));
            if verdict.action != Action::Drop {
                let leaves = verdict.departure_ns.max(rig.now);
                assert!(leaves >= last && leaves <= rig.now + 2000 * MILLISECOND, "seed {seed}");
                last = leaves;
            }
        }
    }
}
