//! Requests, joins and releases, and the limits on them.

use std::{thread, time::Duration};

use aya::TestRunOptions;
use rcp_common::{Flags, Header, LinkState, RttCode};
use rcp_ctl::{
    datapath,
    frames::{self, Ip},
};
use rcp_laws::{Link, Rate, Tuning};

use crate::{
    packets::{flagged, header},
    rig::{KINDS, Kind, Rig, TARGET, assert_rate, literal, now},
};

fn request(weight: f64) -> Header {
    flagged(Flags::REQUEST, weight)
}

/// A link that eight long flows have filled.
fn busy(kind: Kind, tuning: Tuning) -> Rig {
    let mut rig = Rig::new(kind, tuning);
    let (memory, start) = (rig.datapath.memory().clone(), now());
    rig.link = Link::start(*rig.link.controller().settings(), memory.fast_path(), start);
    rig.link.controller_mut().warm_up(Rate::from_bps(TARGET / 8.0), Duration::from_millis(20));
    rig.link.tick(memory.fast_path(), start);
    rig.state().expires.set(u64::MAX);
    rig
}

#[test]
fn m_requests_within_a_tick_are_answered_y_over_n_plus_1_to_n_plus_m() {
    needs_root!();
    // The guards leave the answers alone until the flows have doubled.
    for (tuning, most) in [(literal(), 1000_u32), (Tuning::default(), 16)] {
        for rig in KINDS.map(|kind| busy(kind, tuning)) {
            for flows in 9..=most {
                assert_rate(rig.stamp(request(1.0)), TARGET / f64::from(flows));
                assert_rate(rig.stamp(header()), TARGET / f64::from(flows));
            }
            assert_eq!(rig.totals().steps.requests, u64::from(most) - 8);
        }
    }
    assert_rate(busy(Kind::Xdp, literal()).stamp(request(24.0)), TARGET / 32.0);
}

#[test]
fn requests_on_many_cpus_lose_no_step_to_each_other_or_to_ticks() {
    needs_root!();
    let rig = Rig::new(Kind::Tc, literal());
    let (mut link, instant) = (rig.link.clone(), now());
    let before = link.controller().flows();
    // The controller's time stands still, ahead of the kernel's, so only steps change the rate.
    let tick = |link: &mut Link| {
        link.tick(rig.datapath.memory().fast_path(), instant + Duration::from_secs(3600))
    };
    tick(&mut link);
    thread::scope(|scope| {
        let ask = || (0..10_000).for_each(|_| _ = rig.stamp(request(1.0)));
        let askers = [scope.spawn(ask), scope.spawn(ask), scope.spawn(ask)];
        while !askers.iter().all(|asker| asker.is_finished()) {
            tick(&mut link);
        }
    });
    tick(&mut link);
    assert!((rig.flows() - before - 30_000.0).abs() < 0.01, "{}", rig.flows());
}

#[test]
fn a_crowd_on_an_idle_link_is_granted_little_more_than_the_link() {
    needs_root!();
    for rig in Rig::all() {
        let grant = |_| Rate::from_code(rig.stamp(request(1.0)).rate).unwrap().bps();
        let granted: f64 = (0..16).map(grant).sum();
        assert!((TARGET * 0.9..TARGET * 1.1).contains(&granted), "{granted}");
        assert!(rig.totals().steps.limited_grants >= 14);
    }
}

#[test]
fn a_request_and_its_join_make_one_step_together() {
    needs_root!();
    for rig in KINDS.map(|kind| busy(kind, Tuning::default())) {
        let admission = &rig.state().admission;
        admission.step_share.set(admission.step_share.get() / 4);
        for (flags, flows) in [(0x01, 8.5), (0x10, 10.0), (0x11, 12.0)] {
            rig.stamp(flagged(Flags(flags), 2.0));
            assert!((rig.flows() - flows).abs() < 1e-3, "{}", rig.flows());
        }
        admission.closed.set(1);
        rig.stamp(flagged(Flags::JOIN, 2.0));
        assert!((rig.flows() - 12.0).abs() < 1e-3 && rig.totals().steps.limited_requests == 1);
    }
}

#[test]
fn a_release_is_counted_with_its_rate_and_not_as_a_round_trip() {
    needs_root!();
    for rig in Rig::all() {
        let rtt = RttCode(Rate::from_bps(8e6).code().0);
        rig.stamp(Header { rtt, ..flagged(Flags::RELEASE, 3.0) });
        let totals = rig.totals();
        assert_eq!((totals.steps.released, totals.rtt_byte_micros), (3 << LinkState::FLOW_BITS, 0));
        assert!(totals.steps.released_rate.abs_diff(3_000_000) < 1500);
    }
}

#[test]
fn weights_and_requests_past_their_limits_move_nothing_and_are_counted() {
    needs_root!();
    let tuning = Tuning { max_weight: Some(2.0), max_request_rate: Some(1.0), ..Tuning::default() };
    for rig in KINDS.map(|kind| busy(kind, tuning)) {
        (0..25).for_each(|_| _ = rig.stamp(request(200.0)));
        let steps = rig.totals().steps;
        // Ten seconds' worth may come at once.
        assert_eq!((steps.requests, steps.limited_requests, steps.limited_weights), (10, 15, 25));
        assert!((rig.flows() - 28.0).abs() < 1e-3, "{}", rig.flows());
    }
}

#[test]
fn each_segment_of_a_gso_packet_carries_its_part_of_a_join() {
    needs_root!();
    const GSO_SEGS_AT: usize = 164;
    let rig = busy(Kind::Tc, Tuning::default());
    let join = frames::tcp_option(&flagged(Flags(0x11), 0.25));
    let frame = frames::tcp(Ip::V4, &join, &[0; 400]).unwrap();
    let mut skb = [0; GSO_SEGS_AT + 4];
    skb[GSO_SEGS_AT..].copy_from_slice(&4_u32.to_ne_bytes());
    let options =
        TestRunOptions { data_in: Some(&frame), ctx_in: Some(&skb), ..Default::default() };
    datapath::test_run(rig.datapath.program().unwrap(), options).unwrap();
    assert!((rig.flows() - 9.0).abs() < 1e-3, "{}", rig.flows());
}
