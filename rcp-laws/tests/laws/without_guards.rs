//! What fails without each guard: the same traffic under a guarded link and under a literal one, or one that
//! lacks a rule.

use std::time::Duration;

use rcp_common::{
    Flags, Header, Outcome, RttCode,
    rules::{Rule, Rules},
};
use rcp_laws::{Arrivals, Controller, QueueReading, Rate, Settings, Tuning};

use crate::rig::{
    CAPACITY, RTT, Rig, Router, STEP, TARGET, literal, mean, ms, peak, round_trips_to_settle,
};

/// A figure with the guards, and without.
fn with_and_without(figure: impl Fn(Tuning) -> f64) -> [f64; 2] {
    [Tuning::default(), literal()].map(figure)
}

/// The same with one rule, and without. The figure is given what to switch off.
fn with_and_without_rule(rule: Rule, figure: impl Fn(Rules) -> f64) -> [f64; 2] {
    [Rules::default(), rule.into()].map(figure)
}

#[test]
fn after_a_stall_senders_meet_a_rate_that_overloads_the_link() {
    let [with, without] = with_and_without(|tuning| {
        let mut rig = Rig::settled(8, tuning);
        let flows = std::mem::take(&mut rig.flows);
        rig.run(ms(50));
        rig.flows = flows;
        peak(&rig.run(ms(500))) / TARGET
    });
    assert!(with < 1.15 && without > 2.0, "{with}, {without}");
}

#[test]
fn a_huge_overload_leaves_the_link_empty() {
    let [with, without] = with_and_without(|tuning| {
        let mut rig = Rig::settled(8, tuning);
        rig.flows
            .iter_mut()
            .for_each(|flow| flow.ignore_echoes_under_way(Rate::from_bps(2.0 * TARGET)));
        rig.run(2 * RTT);
        mean(&rig.run(ms(400))) / TARGET
    });
    assert!(with > 0.8 && without < 0.35, "{with}, {without}");
}

#[test]
fn the_room_of_flows_that_vanish_is_found_more_slowly() {
    let [with, without] = with_and_without(|tuning| {
        let mut rig = Rig::settled(8, tuning);
        rig.flows.truncate(2);
        round_trips_to_settle(&rig.run(ms(1000)))
    });
    assert!(with < 0.8 * without, "{with}, {without}");
}

#[test]
fn a_release_frees_no_room() {
    let [with, without] = with_and_without(|tuning| {
        let mut rig = Rig::settled(8, tuning);
        (0..4).for_each(|_| rig.release(0));
        round_trips_to_settle(&rig.run(ms(500)))
    });
    assert!(with < 1.2 && without > 4.0, "{with}, {without}");
}

#[test]
fn cross_traffic_starves_rcp() {
    let [with, without] = with_and_without(|tuning| {
        let mut rig = Rig::settled(4, tuning);
        rig.other = Rate::from_bps(90e6);
        rig.run(ms(5000));
        mean(&rig.run(ms(200))) / TARGET
    });
    assert!(with > 0.49 && without < 0.06, "{with}, {without}");
}

#[test]
fn a_link_that_carries_less_than_stated_keeps_a_full_queue() {
    let [with, without] = with_and_without(|tuning| {
        let mut rig = Rig::settled(8, tuning);
        rig.routers[0].line = Some(CAPACITY / 2.0);
        rig.run(ms(300));
        rig.routers[0].queue_bytes
    });
    assert!(with < 3e3 && without > 240e3, "{with}, {without}");
}

#[test]
fn a_queue_is_left_to_the_headroom() {
    let [with, without] = with_and_without(|tuning| {
        let mut rig = Rig::settled(8, tuning);
        (rig.routers[0].line, rig.routers[0].queue_bytes) = (Some(CAPACITY), 200e3);
        let drained = (1..1000).find(|_| (rig.run(ms(1)), rig.routers[0].queue_bytes).1 < 3e3);
        ms(drained.unwrap()).div_duration_f64(RTT)
    });
    assert!(with < 5.0 && without > 12.0, "{with}, {without}");
}

#[test]
fn a_crowd_that_is_slow_to_start_overshoots() {
    let [with, without] = with_and_without_rule(Rule::Crowds, |off| {
        let mut rig = Rig::new(1, CAPACITY, Tuning::default());
        rig.routers[0].link.controller_mut().switch_off(off);
        (0..16).for_each(|_| rig.add(&[0], 1.0, RTT));
        rig.flows.iter_mut().for_each(|flow| flow.most = CAPACITY / 40.0);
        rig.run(ms(70));
        rig.flows.iter_mut().for_each(|flow| flow.most = CAPACITY);
        peak(&rig.run(ms(500))) / TARGET
    });
    assert!(with < 1.1 && without > 1.5, "{with}, {without}");
}

#[test]
fn a_restarted_router_tells_running_flows_far_more_than_the_link_carries() {
    let [with, without] = with_and_without_rule(Rule::Restart, |off| {
        let mut router = Router::new(CAPACITY, Tuning::default());
        router.link.controller_mut().switch_off(off);
        router.stamp(&mut Header::new(64), CAPACITY.bytes_in(ms(20)) as u32, ms(19));
        router.tick(ms(20));
        router.controller().rate().bps() / TARGET
    });
    assert!(with < 1.05 && without > 10.0, "{with}, {without}");
}

#[test]
fn the_first_flow_is_promised_what_cross_traffic_uses() {
    let [with, without] = with_and_without(|tuning| {
        let mut router = Router::new(CAPACITY, tuning);
        for tick in 1..100 {
            router.cpus[0].skip(Outcome::NoHeader, Rate::from_bps(40e6).bytes_in(ms(20)) as u32);
            router.tick(ms(20 * tick));
        }
        (router.request(1.0, ms(2000)) + 40e6) / TARGET
    });
    assert!(with < 1.01 && without > 1.4, "{with}, {without}");
}

#[test]
fn one_false_round_trip_slows_the_loop_for_all() {
    let [with, without] = with_and_without_rule(Rule::FalseRoundTrips, |off| {
        let mut rig = Rig::settled(8, Tuning::default());
        rig.routers[0].link.controller_mut().switch_off(off);
        rig.flows[0].claimed_rtt = Some(ms(10_000));
        rig.run(ms(2000));
        rig.routers[0].controller().mean_rtt().div_duration_f64(RTT)
    });
    assert!(with < 2.0 && without > 50.0, "{with}, {without}");
}

#[test]
fn joins_that_no_data_follows_take_the_link() {
    let [with, without] = with_and_without_rule(Rule::FalseJoins, |off| {
        let mut rig = Rig::settled(2, Tuning::default());
        rig.routers[0].link.controller_mut().switch_off(off);
        let loads = (0..400).flat_map(|_| {
            let mut join =
                Header { flags: Flags::JOIN.with(Flags::REQUEST, true), ..Header::new(64) };
            rig.routers[0].stamp(&mut join, 100, rig.now);
            rig.run(ms(10))
        });
        let loads = Vec::from_iter(loads);
        mean(&loads[loads.len() / 2..]) / TARGET
    });
    assert!(with > 0.95 && without < 0.6, "{with}, {without}");
}

#[test]
fn one_heavy_request_takes_the_link() {
    let [with, without] = with_and_without(|tuning| {
        let mut rig = Rig::settled(64, tuning);
        rig.routers[0].request(256.0, rig.now);
        rig.run(ms(100)).into_iter().fold(f64::MAX, f64::min) / TARGET
    });
    assert!(with > 0.6 && without < 0.25, "{with}, {without}");
}

/// The load, as a share of the target, after eight flows' link has seen so many requests at once that no
/// data follows.
fn loads_after_empty_requests(tuning: Tuning, requests: usize) -> Vec<f64> {
    let mut rig = Rig::settled(8, tuning);
    (0..requests).for_each(|_| _ = rig.routers[0].request(1.0, rig.now));
    rig.run(ms(500)).iter().map(|load| load / TARGET).collect()
}

#[test]
fn a_burst_of_empty_requests_takes_the_link() {
    let [with, without] = with_and_without(|tuning| {
        loads_after_empty_requests(tuning, 200).into_iter().fold(f64::MAX, f64::min)
    });
    assert!(with > 0.3 && without < 0.04, "{with}, {without}");
}

/// A literal link has no reservations that could lapse. A link that won back all of the reserved room
/// would carry 2.2 times its target when they do.
#[test]
fn room_that_was_reserved_in_vain_is_not_handed_out_twice() {
    let peak = peak(&loads_after_empty_requests(Tuning::default(), 16));
    assert!(peak < 1.35, "{peak}");
}

/// A link that is wound up by one slow flow, and whose queue then drops a packet.
fn overflowed(tuning: Tuning) -> Rig {
    let mut rig = Rig::settled(1, tuning);
    rig.flows[0].most = CAPACITY / 2.0;
    rig.run(ms(3000));
    for drops in 0..2 {
        let reading = QueueReading { at: rig.now, sent_bytes: 0, backlog_bytes: 0, drops };
        rig.routers[0].link.controller_mut().read_queue(reading);
        rig.routers[0].tick(rig.now);
        rig.run(STEP);
    }
    rig
}

#[test]
fn a_link_that_drops_packets_keeps_its_wound_up_rate() {
    let [with, without] =
        with_and_without(|tuning| overflowed(tuning).routers[0].controller().rate().bps() / TARGET);
    assert!(with < 1.05 && without > 100.0, "{with}, {without}");
}

#[test]
fn senders_are_not_told_that_the_drops_are_the_links_own() {
    let owns_losses = |rig: &Rig| {
        let mut header = Header { rtt: RttCode::from_micros(20_000), ..Header::new(64) };
        rig.routers[0].stamp(&mut header, 100, rig.now);
        header.flags.has(Flags::CONTESTED)
    };
    assert!(!owns_losses(&overflowed(literal())));
    let mut rig = overflowed(Tuning::default());
    rig.run(3 * RTT);
    assert!(owns_losses(&rig));
    rig.run(2 * RTT);
    assert!(!owns_losses(&rig));
}

/// The share of the target that one sender gets on a short path, where it sends 64 kB at once and states
/// its pause as its round trip. The guard against bursts needs the count of packets.
fn share_of_a_bursty_sender(counts_packets: bool) -> f64 {
    const BURST_BYTES: u64 = 64_000;
    const MEASURED: std::ops::Range<Duration> = ms(2000)..ms(4000);
    let settings = Settings::new(CAPACITY, Tuning::default()).unwrap();
    let mut controller = Controller::new(settings, Duration::ZERO);
    controller.warm_up(settings.target(), ms(5));
    let (mut now, mut next_burst, mut sent) = (Duration::ZERO, Duration::ZERO, 0);
    while now < MEASURED.end {
        now += controller.tick_interval();
        let mut arrivals = Arrivals::default();
        while next_burst < now {
            let pause = controller.rate().time_for(BURST_BYTES as f64);
            next_burst += pause;
            arrivals.bytes += BURST_BYTES;
            arrivals.rcp_packets += u64::from(counts_packets);
            arrivals.rtt_byte_micros += BURST_BYTES * pause.as_micros() as u64;
        }
        let bytes = arrivals.bytes;
        controller.tick(now, Arrivals { rcp_bytes: bytes, timed_bytes: bytes, ..arrivals });
        sent += if MEASURED.contains(&now) { bytes } else { 0 };
    }
    Rate::of(sent, MEASURED.end - MEASURED.start).bps() / TARGET
}

#[test]
fn bursts_of_64_kb_are_taken_for_overload_and_their_pauses_for_stalls() {
    let [with, without] = [true, false].map(share_of_a_bursty_sender);
    assert!(with > 0.95 && without < 0.5, "{with}, {without}");
}

/// Newcomers' first segments leave whatever their rate, and state their short round trip.
#[test]
fn an_overload_that_no_rate_can_cure_puts_slow_flows_to_sleep() {
    const FLOWS: f64 = 400.0;
    let [with, without] = with_and_without(|tuning| {
        let settings = Settings::new(CAPACITY, tuning).unwrap();
        let mut controller = Controller::new(settings, Duration::ZERO);
        controller.warm_up(settings.target() / FLOWS, RTT);
        for tick in 1..=350 {
            let bytes = (CAPACITY * 1.5).bytes_in(ms(2)) as u64;
            let rtt_byte_micros = bytes * RTT.as_micros() as u64;
            let all = Arrivals {
                bytes,
                rcp_bytes: bytes,
                timed_bytes: bytes,
                rtt_byte_micros,
                ..Arrivals::default()
            };
            controller.tick(ms(2 * tick), all);
        }
        controller.flows() / FLOWS
    });
    assert!(with < 1.5 && without > 100.0, "{with}, {without}");
}

#[test]
fn a_link_with_a_queue_keeps_its_wound_up_rate() {
    let [with, without] = with_and_without(|tuning| {
        let mut rig = Rig::settled_in_short_ticks(1, tuning);
        rig.flows[0].most = CAPACITY / 2.0;
        rig.run(ms(3000));
        let reading = QueueReading { at: rig.now, sent_bytes: 0, backlog_bytes: 200_000, drops: 0 };
        rig.routers[0].link.controller_mut().read_queue(reading);
        rig.run(ms(6));
        rig.routers[0].controller().rate().bps() / TARGET
    });
    assert!(with < 1.05 && without > 100.0, "{with}, {without}");
}
