//! What a stamp writes and counts.

use std::time::Duration;

use rcp_common::{Flags, Header, Outcome, RateCode, RttCode};
use rcp_ctl::frames::{Ip, TTL};
use rcp_laws::{Rate, Tuning};

use crate::{
    packets::{flagged, header, tcp},
    rig::{KINDS, Rig, TARGET, assert_rate, literal, now},
};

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
fn round_trip_times_are_summed_by_bytes_and_clamped() {
    needs_root!();
    for rig in KINDS.map(|kind| Rig::new(kind, literal())) {
        for rtt in [RttCode::from_micros(20_000), RttCode::UNKNOWN, RttCode(1), RttCode(0xffff)] {
            rig.stamp(Header { rtt, ..header() });
        }
        let totals = rig.totals();
        assert_eq!((totals.rcp_bytes, totals.untimed_bytes), (4 * 70, 70));
        assert_eq!(totals.rtt_byte_micros, 70 * (20_000 + 10 + 10_000_000));
    }
}

#[test]
fn a_round_trip_past_the_limit_counts_as_the_limit() {
    needs_root!();
    for rig in Rig::all() {
        rig.state().rtt_limit.set(15_000);
        assert_eq!(rig.stamp(header()).rtt, header().rtt);
        let totals = rig.totals();
        assert_eq!((totals.rtt_byte_micros, totals.limited_rtt_bytes), (70 * 15_000, 70));
    }
}

#[test]
fn a_contested_link_marks_what_it_stamps() {
    needs_root!();
    for rig in Rig::all() {
        rig.state().marks.set(Flags::CONTESTED.0.into());
        for flags in [Flags::COVERED, Flags::CONTESTED] {
            let stamped = rig.stamp(Header { flags, ..header() });
            assert_eq!(stamped.flags, flags.with(Flags::CONTESTED, true));
        }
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
        let sent = Header { flags: Flags(!Flags::STEPS.0), echo: RateCode(0x1234), ..header() };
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
        let request = flagged(Flags::REQUEST, 1.0);
        assert_eq!(rig.stamp(request), request);
        assert_eq!(rig.totals().steps.requests, 0);
        rig.link.tick(memory.fast_path(), now());
        assert_eq!(rig.run_counted(&frame).1, Outcome::Stamped);
    }
}
