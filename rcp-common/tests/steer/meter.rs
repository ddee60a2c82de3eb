//! Marks and drops for what no window holds.

use rcp_common::{
    Header, RttCode, WeightCode,
    steer::{Action, Packet, Terms, Way},
};

use crate::rig::*;

/// A thousand of the datagrams a second.
const SHARE: u64 = 1_500_000;

fn datagram(ecn: u16) -> Packet {
    let mut packet = packet(1, 17, 1446);
    packet.ecn = ecn;
    packet
}

/// What becomes of a packet that comes at so many times the share, for so many seconds.
fn stream(rig: &mut Rig, way: Way, packet: &Packet, load: f64, seconds: f64) -> Vec<Action> {
    let send = |_| {
        rig.now += (MILLISECOND as f64 / load) as u64;
        rig.send(way, packet).action
    };
    (0..(1000.0 * load * seconds) as u32).map(send).collect()
}

fn count(actions: &[Action], wanted: Action) -> usize {
    actions.iter().filter(|&&action| action == wanted).count()
}

#[test]
fn nothing_is_touched_under_its_share_or_on_a_link_with_room_or_without_the_meter() {
    for (load, state) in
        [(0.999, Terms::FULL | Terms::METERS), (5.0, Terms::METERS), (5.0, Terms::FULL)]
    {
        for (way, ecn) in [(Way::Out, 0), (Way::In, 1), (Way::In, 2)] {
            let mut rig = Rig::new(SHARE);
            rig.steering.terms(way).state.set(state);
            let actions = stream(&mut rig, way, &datagram(ecn), load, 5.0);
            assert_eq!(count(&actions, Action::Pass), actions.len(), "{load}, {state}, {ecn}");
        }
    }
}

#[test]
fn a_flow_just_above_its_share_gets_single_signals_until_it_slows_down() {
    for (ecn, signal) in [(0, Action::Drop), (2, Action::Mark)] {
        let mut rig = Rig::new(SHARE);
        let actions = stream(&mut rig, Way::Out, &datagram(ecn), 1.2, 0.5);
        let signals = actions.len() - count(&actions, Action::Pass);
        assert!((2..=6).contains(&signals) && count(&actions, signal) == signals, "{signals}");
        assert!(actions.windows(10).all(|run| count(run, signal) <= 1));
        // It is still in debt, but is paying that back.
        let actions = stream(&mut rig, Way::Out, &datagram(ecn), 0.8, 1.0);
        assert_eq!(count(&actions[30..], Action::Pass), actions.len() - 30);
    }
}

#[test]
fn l4s_is_marked_from_the_first_debt_on() {
    let actions = stream(&mut Rig::new(SHARE), Way::Out, &datagram(1), 1.2, 0.5);
    let first = actions.iter().position(|&action| action == Action::Mark).unwrap();
    assert!(first < 360 && count(&actions[first + 5..], Action::Pass) == 0, "{first}");
}

#[test]
fn a_flood_that_leaves_is_held_to_its_share_whatever_it_claims() {
    let weighing = |weight: u32| {
        let (mut packet, weight) = (datagram(0), WeightCode::nearest(weight << 11).unwrap());
        packet.carries(&Header { weight, rtt: RttCode::from_micros(20_000), ..Header::new(64) });
        packet
    };
    let cases = [
        (datagram(0), 1.0),
        (datagram(1), 1.0),
        (datagram(2), 1.0),
        (weighing(2), 2.0),
        (weighing(64), 4.0),
    ];
    for (packet, shares) in cases {
        let mut rig = Rig::new(SHARE);
        stream(&mut rig, Way::Out, &packet, 8.0, 2.0);
        let actions = stream(&mut rig, Way::Out, &packet, 8.0, 2.0);
        let passed = (actions.len() - count(&actions, Action::Drop)) as f64 / 2000.0;
        assert!((passed / shares - 1.0).abs() < 0.01, "{passed} for {shares}");
    }
}

#[test]
fn a_stream_that_has_arrived_or_gets_answers_loses_only_signals() {
    for (way, load) in [(Way::In, 1.5), (Way::In, 8.0), (Way::Out, 1.5), (Way::Out, 8.0)] {
        let (mut rig, mut actions) = (Rig::new(SHARE), Vec::new());
        for _ in 0..600 {
            if way == Way::Out {
                rig.send(Way::In, &packet(1, 17, 30));
            }
            actions.extend(stream(&mut rig, way, &datagram(0), load, 0.01));
        }
        let loss = |part: &[Action]| count(part, Action::Drop) as f64 / part.len() as f64;
        let worst = actions.chunks(500).map(loss).fold(0.0, f64::max);
        let late = loss(&actions[actions.len() / 3..]);
        assert!(worst < 0.07 && (0.001..0.006).contains(&late), "{way}, {load}: {worst}, {late}");
    }
}
