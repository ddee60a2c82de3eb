//! Who keeps a place in a table of 64 flows.

use rcp_common::steer::{Action, Bucket, Count, Counters, Hold, Steering, Way};

use crate::rig::*;

const SHARE: u64 = 1_250_000;

fn open(rig: &mut Rig, flow: u32) -> bool {
    let packets = handshake(USUAL, 7).map(|mut each| {
        each.key = packet(flow, 6, 0).key;
        each
    });
    rig.open(packets) < 0xffff
}

fn kept(rig: &Rig) -> usize {
    rig.table.iter().flat_map(|bucket| bucket.kept(rig.now)).count()
}

#[test]
fn floods_of_syns_and_of_single_datagrams_evict_no_connection_that_pauses() {
    let mut rig = Rig::new(SHARE);
    assert!((0..32).all(|flow| open(&mut rig, flow)));
    for pause in [0, 290_000 * MILLISECOND] {
        rig.now += pause;
        for flow in 100..50_000 {
            let mut syn = handshake(USUAL, 7)[0];
            syn.key = packet(flow, 6, 0).key;
            rig.now += 1000;
            rig.send(Way::In, &if flow % 2 == 0 { syn } else { packet(flow, 17, 100) });
        }
        for flow in 0..32 {
            let mut packet_of_flow = data(0, MSS);
            packet_of_flow.key = packet(flow, 6, 0).key;
            rig.send(Way::In, &packet_of_flow);
        }
    }
    assert_eq!((rig.held(Hold::Window), rig.held(Hold::TableFull)), (64, 0));
    assert!(open(&mut rig, 33));
}

#[test]
fn a_full_table_lets_packets_pass_until_its_connections_fall_silent() {
    let mut rig = Rig::new(SHARE);
    let steered = (0..90).filter(|&flow| open(&mut rig, flow)).count();
    assert_eq!((steered, kept(&rig)), (64, 64));
    let flood = (0..10_000).map(|_| rig.send(Way::In, &packet(999, 17, 1400)).action);
    assert!(flood.into_iter().all(|action| action == Action::Pass));
    assert_eq!(rig.held(Hold::TableFull), 10_000);

    rig.now += 3000 * MILLISECOND;
    assert!((300..330).all(|flow| open(&mut rig, flow)));
    assert_eq!(rig.total(Count::EvictedConnections), 30);
}

#[test]
fn dead_connections_crowd_out_no_handshake() {
    let mut rig = Rig::new(SHARE);
    (0..90).for_each(|flow| _ = open(&mut rig, flow));
    rig.now += 310_000 * MILLISECOND;
    for flow in 100..130 {
        let mut syn = handshake(USUAL, 7)[0];
        syn.key = packet(flow, 6, 0).key;
        rig.send(Way::Out, &syn);
        (0..8).for_each(|other| _ = rig.send(Way::Out, &packet(1000 * flow + other, 17, 60)));
        let (mut syn_ack, mut opening) = (handshake(USUAL, 7)[1], ack(0));
        (syn_ack.key, opening.key) = (syn.key, syn.key);
        rig.now += 20 * MILLISECOND;
        rig.send(Way::In, &syn_ack);
        assert!(rig.answer(&opening) < 0xffff, "{flow}");
    }
    assert_eq!(rig.total(Count::EvictedHandshakes), 0);
}

/// A router takes over a table whose layout has its own version. Whoever changes what a word means raises that.
#[test]
fn the_sizes_are_those_of_the_layouts_version() {
    let sizes = [size_of::<Steering>(), size_of::<Bucket>(), size_of::<Counters>()];
    assert_eq!((Steering::LAYOUT, sizes), (4, [392, 2048, 640]));
}

#[test]
fn a_table_that_is_four_fifths_full_has_turned_hardly_any_flow_away() {
    let mut rig = Rig::new(SHARE);
    rig.table = (0..1024).map(|_| Default::default()).collect();
    let refused = (0..6554).filter(|&flow| !open(&mut rig, flow)).count();
    assert!(refused < 8, "{refused}");
}
