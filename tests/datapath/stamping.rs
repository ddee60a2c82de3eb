//! What a stamp writes and counts.

use std::{thread, time::Duration};

use rcp_common::{Flags, Header, LinkState, Outcome, RateCode, RttCode};
use rcp_ctl::frames::{self, Ip, TTL};
use rcp_laws::{Rate, Tuning, Weight};

use crate::{
    packets::{header, tcp},
    rig::{KINDS, Kind, Rig, TARGET, now},
};

fn request(weight: f64) -> Header {
    Header { flags: Flags::REQUEST, weight: Weight::new(weight).unwrap().code(), ..header() }
}

#[track_caller]
fn assert_rate(header: Header, expected: f64) {
    let rate = Rate::from_code(header.rate).unwrap().bps();
    assert!((rate / expected - 1.0).abs() < 0.0007, "{rate} is not {expected}");
}

#[test]
fn rates_combine_by_equation_9_for_any_alpha() {
    needs_root!();
    for (kind, alpha) in KINDS.into_iter().cycle().zip(["0.5", "1", "1.5", "2", "8", "inf"]) {
        let rig =
            Rig::new(kind, Tuning { alpha: Some(alpha.parse().unwrap()), ..Tuning::default() });
        rig.set_flows(5);
        let (link, alpha) = (TARGET / 5.0, alpha.parse::<f64>().unwrap());
        assert_rate(rig.stamp(header()), link);
        for rate in (4096..0xffff).step_by(61).map(RateCode) {
            let path = Rate::from_code(rate).unwrap().bps();
            let (low, high) = (path.min(link), path.max(link));
            let expected = low * (1.0 + (low / high).powf(alpha)).powf(-1.0 / alpha);
            assert_rate(rig.stamp(Header { rate, ..header() }), expected);
        }
        assert_eq!(rig.stamp(Header { rate: RateCode(0), ..header() }).rate, RateCode(0));
    }
}

#[test]
fn m_requests_within_a_tick_are_answered_y_over_n_plus_1_to_n_plus_m() {
    needs_root!();
    for rig in Rig::all() {
        rig.set_flows(8);
        for flows in 9..=1000 {
            assert_rate(rig.stamp(request(1.0)), TARGET / f64::from(flows));
            assert_rate(rig.stamp(header()), TARGET / f64::from(flows));
        }
        assert_rate(rig.stamp(request(24.0)), TARGET / 1024.0);
        assert_eq!(rig.totals().steps.requests, 993);
    }
}

#[test]
fn requests_on_many_cpus_lose_no_step_to_each_other_or_to_ticks() {
    needs_root!();
    let rig = Rig::new(Kind::Tc, Tuning::default());
    let (mut link, instant) = (rig.link.clone(), now());
    let before = link.controller().flows();
    // The controller's time stands still, ahead of the kernel's, so only steps change the rate.
    let tick = |link: &mut rcp_laws::Link| {
        link.tick(rig.datapath.memory().fast_path(), instant + Duration::from_secs(3600))
    };
    tick(&mut link);
    thread::scope(|scope| {
        let ask = || {
            (0..10_000).for_each(|_| {
                drop(
                    rig.run(&frames::tcp(Ip::V4, &frames::tcp_option(&request(1.0)), &[]).unwrap()),
                )
            })
        };
        let askers = [scope.spawn(ask), scope.spawn(ask), scope.spawn(ask)];
        while !askers.iter().all(|asker| asker.is_finished()) {
            tick(&mut link);
        }
    });
    tick(&mut link);
    let flows = rig.state().flows.get() as f64 / f64::from(1 << LinkState::FLOW_BITS);
    assert!((flows - before - 30_000.0).abs() < 0.01, "{flows}");
}

#[test]
fn round_trip_times_are_summed_by_bytes_and_clamped() {
    needs_root!();
    for rig in Rig::all() {
        for rtt in [RttCode::from_micros(20_000), RttCode::UNKNOWN, RttCode(1), RttCode(0xffff)] {
            rig.stamp(Header { rtt, ..header() });
        }
        let totals = rig.totals();
        assert_eq!((totals.rcp_bytes, totals.untimed_bytes), (4 * 70, 70));
        assert_eq!(totals.rtt_byte_micros, 70 * (20_000 + 10 + 10_000_000));
    }
}

#[test]
fn the_hop_field_follows_the_ttl_until_a_link_is_missed() {
    needs_root!();
    for rig in Rig::all() {
        for (before, after) in [(TTL + 1, TTL), (TTL, TTL), (TTL + 2, TTL + 2), (TTL - 1, TTL - 1)]
        {
            assert_eq!(rig.stamp(Header { hop: before, ..header() }).hop, after);
        }
    }
}

#[test]
fn the_echo_and_unknown_flags_pass_as_they_are() {
    needs_root!();
    for rig in Rig::all() {
        let sent = Header { flags: Flags(0xfc), echo: RateCode(0x1234), ..header() };
        assert_eq!(rig.stamp(sent), Header { rate: rig.state().rate(), hop: TTL, ..sent });
    }
}

#[test]
fn a_rate_is_stamped_until_it_expires_by_the_controllers_clock() {
    needs_root!();
    for mut rig in Rig::all() {
        let frame = tcp(Ip::V4);
        let memory = rig.datapath.memory().clone();
        rig.link.tick(memory.fast_path(), now() - Duration::from_secs(1));
        assert_eq!(rig.run_counted(&frame), (frame.clone(), Outcome::Expired));
        assert_eq!(rig.stamp(request(1.0)), request(1.0));
        assert_eq!(rig.totals().steps.requests, 0);
        rig.link.tick(memory.fast_path(), now());
        assert_eq!(rig.run_counted(&frame).1, Outcome::Stamped);
    }
}
