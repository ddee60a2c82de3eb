//! The other laws' signals, and ECN marks.

use etherparse::{NetHeaders, PacketHeaders};
use rcp_common::{Flags, Header, Outcome, RateCode, Signal};
use rcp_ctl::{
    datapath::Options,
    frames::{self, Ip},
};
use rcp_laws::{Hook, Law, Tuning};

use crate::{
    packets::{header, in_pppoe, set, tagged},
    rig::{KINDS, Kind, Rig},
};

pub fn rig(kind: Kind, law: Law) -> Rig {
    let options = Options { marking: law == Law::Primal, ..Options::new(Hook::Tc) };
    Rig::with(kind, Tuning { law: Some(law), ..Tuning::default() }, options)
}

/// A segment with this ECN field. The `id` varies IPv4's checksum.
pub fn segment(ip: Ip, options: &[u8], ecn: u8, id: u16) -> Vec<u8> {
    let frame = frames::tcp(ip, options, b"data").unwrap();
    if ip == Ip::V6 {
        return set(frame, 15, &[0xc0 | ecn << 4]);
    }
    let frame = set(set(frame, 15, &[0xb8 | ecn]), 18, &id.to_be_bytes());
    let Some(NetHeaders::Ipv4(ip, _)) = PacketHeaders::from_ethernet_slice(&frame).unwrap().net
    else {
        panic!()
    };
    let check = ip.calc_header_checksum();
    set(frame, 24, &check.to_be_bytes())
}

#[test]
fn a_router_writes_only_into_packets_of_its_own_signal() {
    needs_root!();
    let laws = [Law::Rcp, Law::Classic, Law::DelayDual, Law::Primal, Law::Kelly, Law::Mkc];
    for (kind, law) in KINDS.into_iter().cycle().zip(laws) {
        let rig = rig(kind, law);
        rig.state().marking.set(u64::MAX);
        for signal in [0..16, 0..16].into_iter().flatten().map(Signal) {
            let frame = segment(Ip::V4, &frames::tcp_option(&Header { signal, ..header() }), 2, 0);
            let (out, outcome) = rig.run_counted(&frame);
            let expected = if signal == law.signal() {
                (false, Outcome::Stamped)
            } else {
                (true, Outcome::OtherSignal)
            };
            assert_eq!((out == frame, outcome), expected, "{law}, {signal:?}");
        }
    }
}

#[test]
fn no_flag_moves_a_price() {
    needs_root!();
    let rig = rig(Kind::Tc, Law::Kelly);
    let plain = Header { signal: Signal::PRICE, ..header() };
    let before = rig.stamp(plain).rate;
    for flags in 0..=u8::MAX {
        rig.stamp(Header { flags: Flags(flags), ..plain });
    }
    assert!(before != RateCode::UNSTAMPED && rig.stamp(plain).rate == before);
}

#[test]
fn a_mark_changes_the_ecn_field_and_its_checksum_alone() {
    needs_root!();
    let wrappings: [fn(Vec<u8>) -> Vec<u8>; 2] =
        [|frame| frame, |frame| tagged(in_pppoe(frame), &[0x8100])];
    for rig in KINDS.map(|kind| rig(kind, Law::Primal)) {
        rig.state().marking.set(1 << 32);
        for (ip, wrap) in
            [Ip::V4, Ip::V6].into_iter().flat_map(|ip| wrappings.map(|wrap| (ip, wrap)))
        {
            for (before, after) in [(0, 0), (1, 3), (2, 3), (3, 3)] {
                assert_eq!(
                    rig.run(&wrap(segment(ip, &[], before, 0))),
                    wrap(segment(ip, &[], after, 0))
                );
            }
        }
        // Where the checksum carries.
        let check =
            |id| u16::from_be_bytes(*segment(Ip::V4, &[], 1, id)[24..].first_chunk().unwrap());
        for id in (0..9).map(|step| check(0).wrapping_sub(4).wrapping_add(step)) {
            assert_eq!(rig.run(&segment(Ip::V4, &[], 1, id)), segment(Ip::V4, &[], 3, id));
        }
    }
}

#[test]
fn marks_come_with_the_links_probability_until_that_expires() {
    needs_root!();
    let (rig, frame) = (rig(Kind::Tc, Law::Primal), segment(Ip::V4, &[], 2, 0));
    rig.state().marking.set(1 << 30);
    let marked = (0..4000).filter(|_| rig.run(&frame) != frame).count();
    assert!((830..1170).contains(&marked), "{marked}");
    assert_eq!(
        rig.datapath.memory().cpus().iter().map(|cpu| cpu.marked.get()).sum::<u64>(),
        marked as u64
    );
    rig.state().expires.set(0);
    assert!((0..100).all(|_| rig.run(&frame) == frame));
}
