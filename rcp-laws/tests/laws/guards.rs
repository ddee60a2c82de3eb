//! What the router does beyond the paper: short flows, crowds, other traffic, queues and false headers.

use std::time::Duration;

use rcp_common::{Flags, Header, RttCode};
use rcp_laws::{Rate, Tuning};

use crate::rig::{
    CAPACITY, RTT, Rig, Router, STEP, TARGET, assert_near, literal, mean, ms, peak,
    round_trips_to_settle,
};

/// Runs for a time while so many such headers a second pass, and returns the flows' load.
fn flooded(rig: &mut Rig, header: Header, per_second: f64, time: Duration) -> Vec<f64> {
    let mut due = 0.0;
    let step = |_| {
        due += per_second * STEP.as_secs_f64();
        while due >= 1.0 {
            due -= 1.0;
            rig.routers[0].stamp(&mut { header }, 70, rig.now);
        }
        rig.run(STEP)[0]
    };
    (0..time.as_nanos() / STEP.as_nanos()).map(step).collect()
}

fn flagged(flags: Flags) -> Header {
    Header { flags, ..Header::new(64) }
}

#[test]
fn where_the_paper_applies_no_guard_changes_anything() {
    let [guarded, literal] = [Tuning::default(), literal()].map(|tuning| {
        let mut rig = Rig::settled_in_short_ticks(8, tuning);
        rig.add(&[0], 2.0, RTT);
        rig.other = Rate::from_bps(3e6);
        rig.run(ms(500))
    });
    guarded
        .iter()
        .zip(literal)
        .for_each(|(&guarded, literal)| assert_near(guarded, literal, 0.003));
}

#[test]
fn answers_are_the_papers_until_the_flows_have_doubled() {
    let rig = Rig::settled(50, Tuning::default());
    let before = rig.routers[0].totals().steps.limited_grants;
    for flows in 51..=100 {
        assert_near(rig.routers[0].request(1.0, rig.now), TARGET / f64::from(flows), 0.001);
    }
    assert_eq!(rig.routers[0].totals().steps.limited_grants, before);
}

#[test]
fn a_crowd_on_an_idle_link_is_promised_no_more_than_it_carries() {
    let promised = |tuning| {
        let router = Router::new(CAPACITY, tuning);
        (0..16).map(|_| router.request(1.0, STEP)).sum::<f64>()
    };
    assert!((TARGET..1.01 * CAPACITY.bps()).contains(&promised(Tuning::default())));
    assert_near(promised(literal()), 3.37 * TARGET, 0.01);

    let mut rig = Rig::new(1, CAPACITY, Tuning::default());
    (0..16).for_each(|_| rig.add(&[0], 1.0, RTT));
    assert!(peak(&rig.run(2 * RTT + ms(1))) < 1.01 * CAPACITY.bps());
    rig.flows.iter().for_each(|flow| assert_near(flow.rate.bps(), TARGET / 16.0, 0.01));
}

#[test]
fn requests_that_no_data_follows_take_next_to_nothing() {
    for (per_second, limited) in [(30.0, false), (300.0, false), (10_000.0, true)] {
        let share = |tuning| {
            let mut rig = Rig::settled(2, tuning);
            let load = mean(&flooded(&mut rig, flagged(Flags::REQUEST), per_second, ms(3000)));
            (
                load / (TARGET - per_second * 70.0 * 8.0),
                rig.routers[0].totals().steps.limited_requests,
            )
        };
        let (kept, refused) = share(Tuning::default());
        assert!(kept > 0.96, "{per_second}: {kept}");
        assert_eq!(refused > 0, limited);
        assert!(share(literal()).0 < 0.7);
    }
}

#[test]
fn a_long_flow_gets_its_share_amid_empty_requests_in_two_round_trips() {
    let mut rig = Rig::settled(2, Tuning::default());
    flooded(&mut rig, flagged(Flags::REQUEST), 300.0, ms(2000));
    rig.add(&[0], 1.0, RTT);
    flooded(&mut rig, flagged(Flags::REQUEST), 300.0, 2 * RTT + ms(1));
    assert_near(rig.flows[2].rate.bps(), TARGET / 3.0, 0.03);
}

#[test]
fn joins_that_no_data_follows_are_soon_refused_and_then_welcome_again() {
    for per_second in [100.0, 10_000.0] {
        let mut rig = Rig::settled(2, Tuning::default());
        let join = flagged(Flags::JOIN.with(Flags::REQUEST, true));
        flooded(&mut rig, join, per_second, ms(2000));
        assert_near(
            mean(&flooded(&mut rig, join, per_second, ms(5000))),
            TARGET - per_second * 560.0,
            0.02,
        );
        assert!(rig.routers[0].totals().steps.limited_requests > 0);
        rig.run(ms(3000));
        assert!(!rig.routers[0].controller().terms().closed);
    }
}

#[test]
fn a_release_mirrors_the_step_and_silence_takes_five_round_trips() {
    for (releases, most) in [(true, 1.2), (false, 5.0)] {
        let mut rig = Rig::settled(8, Tuning::default());
        (0..4).for_each(|_| if releases { rig.release(0) } else { drop(rig.flows.pop()) });
        let loads = rig.run(ms(500));
        assert!(round_trips_to_settle(&loads) <= most, "{}", round_trips_to_settle(&loads));
        assert!(peak(&loads) < CAPACITY.bps());
    }
}

#[test]
fn a_flow_over_two_links_frees_only_what_it_used_of_each() {
    let mut rig = Rig::new(2, CAPACITY, Tuning::default());
    [&[0, 1][..], &[0], &[1]].iter().for_each(|route| rig.add(route, 1.0, RTT));
    rig.run(ms(3000));
    rig.release(0);
    assert!(peak(&rig.run(ms(200))) < 2.0 * CAPACITY.bps());
    rig.flows.iter().for_each(|flow| assert_near(flow.rate.bps(), TARGET, 0.01));
}

#[test]
fn false_releases_free_no_more_than_has_joined() {
    let mut rig = Rig::settled(8, Tuning::default());
    let release = Header { rtt: RttCode(0xfffe), ..flagged(Flags::RELEASE) };
    flooded(&mut rig, release, 1000.0, ms(1000));
    assert!(peak(&flooded(&mut rig, release, 1000.0, ms(1000))) < CAPACITY.bps());
}

#[test]
fn rcp_gives_way_to_other_traffic_down_to_its_protected_share() {
    for (share, other, expected, contested) in [
        (None, 30e6, 65e6, false),
        (None, 90e6, 47.5e6, true),
        (Some(0.2), 90e6, 19e6, true),
        (Some(0.0), 90e6, 5e6, false),
    ] {
        let mut rig = Rig::settled(4, Tuning { protected_share: share, ..Tuning::default() });
        (rig.other, rig.routers[0].line) = (Rate::from_bps(other), Some(CAPACITY));
        rig.run(ms(8000));
        assert_near(mean(&rig.run(ms(200))), expected, 0.01);
        let mut header = Header::new(64);
        rig.routers[0].stamp(&mut header, 100, rig.now);
        assert_eq!(header.reply(None, 64).flags.has(Flags::PROTECTED), contested);

        rig.other = Rate::ZERO;
        rig.run(ms(1000));
        assert_near(mean(&rig.run(ms(200))), TARGET, 0.01);
        assert!(rig.routers[0].queue_bytes < 1514.0 && !rig.routers[0].controller().is_contested());
    }
}

#[test]
fn a_capacity_that_is_less_than_stated_is_found_and_so_is_its_return() {
    for share in [0.1, 0.5, 0.85] {
        let mut rig = Rig::settled(8, Tuning::default());
        rig.routers[0].line = Some(CAPACITY * share);
        let queues: Vec<_> =
            (0..6000).map(|_| (rig.run(ms(1)), rig.routers[0].queue_bytes).1).collect();
        let gone = 20 + queues[20..].iter().position(|&bytes| bytes < 3028.0).unwrap();
        assert!(gone <= if share < 0.5 { 1000 } else { 200 }, "{share}: after {gone} ms");
        assert!(mean(&queues[2000..]) < 3.0 * 1514.0, "{share}: {}", mean(&queues[2000..]));
        assert_near(mean(&rig.run(ms(2000))), TARGET * share, 0.02);

        rig.routers[0].line = Some(CAPACITY);
        rig.run(ms(7000));
        assert_near(mean(&rig.run(ms(200))), TARGET, 0.01);
    }
}

#[test]
fn a_weight_counts_up_to_its_limit() {
    let mut rig = Rig::settled(64, Tuning { max_weight: Some(4.0), ..Tuning::default() });
    rig.routers[0].request(256.0, rig.now);
    rig.run(ms(5));
    assert_near(rig.routers[0].controller().flows(), 68.0, 0.002);
    assert_eq!(rig.routers[0].totals().steps.limited_weights, 1);
}

#[test]
fn a_false_rtt_pulls_the_mean_by_a_bounded_factor() {
    for (claim, expected) in
        [(ms(10_000), 0.020 * (7.0 + 8.0) / 8.0), (Duration::ZERO, 0.020 * 7.0 / 8.0)]
    {
        let mut rig = Rig::settled(8, Tuning::default());
        rig.flows[0].claimed_rtt = Some(claim);
        assert_near(mean(&rig.run(ms(2000))), TARGET, 0.01);
        assert_near(rig.routers[0].controller().mean_rtt().as_secs_f64(), expected, 0.01);
        assert_eq!(rig.routers[0].totals().limited_rtt_bytes > 0, !claim.is_zero());
    }
}

#[test]
fn long_round_trips_count_in_full_once_they_are_much_of_the_traffic() {
    let mut rig = Rig::settled(1, Tuning::default());
    rig.add(&[0], 1.0, ms(600));
    rig.run(ms(15_000));
    assert_near(rig.routers[0].controller().mean_rtt().as_secs_f64(), 0.310, 0.02);
    assert_near(rig.flows[1].rate.bps(), TARGET / 2.0, 0.02);
}

#[test]
fn a_queue_that_dwarfs_the_round_trip_does_not_drive_the_rate_to_its_floor() {
    let mut rig = Rig::new(1, CAPACITY, Tuning::default());
    rig.routers[0].line = Some(CAPACITY);
    (0..4).for_each(|_| rig.add(&[0], 1.0, ms(1)));
    rig.run(ms(1000));
    // The senders are slow for a moment, and their estimates do not see the queue that follows.
    let slow_down = |rig: &mut Rig, most| {
        rig.flows.iter_mut().for_each(|flow| (flow.most, flow.claimed_rtt) = (most, Some(ms(1))));
    };
    slow_down(&mut rig, CAPACITY / 8.0);
    rig.run(ms(8));
    slow_down(&mut rig, CAPACITY);
    let lowest = rig.run(ms(150)).into_iter().fold(f64::MAX, f64::min);
    assert!(lowest > TARGET / 30.0, "{lowest}");
    assert_near(mean(&rig.run(ms(50))), TARGET, 0.01);
}

#[test]
fn a_sender_that_follows_no_rate_counts_as_other_traffic() {
    let mut rig = Rig::settled(4, Tuning::default());
    rig.routers[0].line = Some(CAPACITY);
    // 70 bytes each, so 90 Mbit/s.
    let loads = flooded(&mut rig, Header::new(64), 160_000.0, ms(4000));
    assert_near(mean(&loads[loads.len() * 9 / 10..]), TARGET / 2.0, 0.02);
}

#[test]
fn a_crowd_that_is_slow_to_take_up_its_rate_does_not_overshoot() {
    let mut rig = Rig::new(1, CAPACITY, Tuning::default());
    (0..16).for_each(|_| rig.add(&[0], 1.0, ms(20)));
    rig.flows.iter_mut().for_each(|flow| flow.most = CAPACITY / 40.0);
    rig.run(ms(70));
    rig.flows.iter_mut().for_each(|flow| flow.most = CAPACITY);
    let load = rig.run(ms(500));
    assert!(peak(&load) < 1.05 * CAPACITY.bps(), "{}", peak(&load));
    assert_near(load[load.len() - 1], 95e6, 0.01);
}

#[test]
fn a_new_router_starts_flows_that_are_already_running_at_its_target() {
    let mut router = Router::new(CAPACITY, Tuning::default());
    for tick in 1..10 {
        // They give no round trip until the first stamp has come back.
        let rtt = if tick <= 2 { RttCode::UNKNOWN } else { RttCode::from_micros(20_000) };
        let bytes = CAPACITY.bytes_in(ms(20)) as u32;
        router.stamp(&mut Header { rtt, ..Header::new(64) }, bytes, ms(20 * tick - 1));
        router.tick(ms(20 * tick));
        let rate = router.controller().rate().bps();
        assert!((50e6..1.05 * 95e6).contains(&rate), "{rate} at tick {tick}");
    }
}
