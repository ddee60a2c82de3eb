//! What is fixed for a link as its programs load, and links that only observe.

use rcp_common::{Header, Outcome, RateCode};
use rcp_ctl::{datapath::Options, frames::Ip};
use rcp_laws::{Hook, Tuning, framing};

use crate::{
    packets::{header_at, set, tcp, udp, udp_between},
    rig::{KINDS, Rig, now},
};

fn rigs(options: Options) -> [Rig; 3] {
    KINDS.map(|kind| Rig::with(kind, Tuning::default(), options))
}

#[test]
fn packets_without_a_link_header_are_stamped() {
    needs_root!();
    for rig in rigs(Options { bare_ip: true, ..Options::new(Hook::Tc) }) {
        for packet in
            [tcp(Ip::V4), tcp(Ip::V6), udp(Ip::V4), udp(Ip::V6)].map(|frame| frame[14..].to_vec())
        {
            let (out, outcome) = rig.run_counted(&packet);
            let header = Header::from_bytes(out[header_at(&packet)..].first_chunk().unwrap());
            assert_eq!((outcome, header.unwrap().rate), (Outcome::Stamped, rig.state().rate()));
            let other = set(packet, 0, &[0x55]);
            assert_eq!(rig.run_counted(&other), (other, Outcome::NotIp));
        }
    }
}

#[test]
fn a_framing_decides_what_packets_count_as() {
    needs_root!();
    let (ours, plain) = (tcp(Ip::V4), udp_between(Ip::V4, (1, 2)));
    assert_eq!((ours.len(), plain.len()), (14 + 72, 14 + 48));
    for (words, expected) in
        [("ethernet", (110, 86)), ("pppoe-llcsnap", (159, 106)), ("mpu 60", (72, 60))]
    {
        for rig in
            rigs(Options { framing: framing::parse(words).unwrap(), ..Options::new(Hook::Tc) })
        {
            // The first stamp takes the long way, the second the shortcut.
            for frame in [&ours, &ours, &plain] {
                rig.run(frame);
            }
            let totals = rig.totals();
            assert_eq!((totals.rcp_bytes / 2, totals.other_bytes), expected, "{words}");
        }
    }
}

#[test]
fn the_udp_port_can_be_another() {
    needs_root!();
    for rig in rigs(Options { udp_port: 4000, ..Options::new(Hook::Tc) }) {
        for _ in 0..2 {
            assert_eq!(rig.run_counted(&udp_between(Ip::V4, (1, 4000))).1, Outcome::Stamped);
            assert_eq!(rig.run_counted(&udp(Ip::V4)).1, Outcome::NoHeader);
        }
    }
}

#[test]
fn a_link_that_observes_counts_and_changes_nothing() {
    needs_root!();
    for mut rig in Rig::all() {
        let (frame, memory) = (tcp(Ip::V4), rig.datapath.memory().clone());
        assert_eq!(rig.run_counted(&frame).1, Outcome::Stamped);
        rig.state().observing.set(1);
        rig.link.tick(memory.fast_path(), now());
        assert_eq!(rig.run_counted(&frame), (frame.clone(), Outcome::Observed));
        assert_eq!(rig.totals().rcp_bytes, 2 * frame.len() as u64);
        assert_ne!(rig.state().rate(), RateCode::UNSTAMPED);
    }
}
