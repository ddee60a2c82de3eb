//! The router's law, and what ticks, noise and idle links ask of it.

use std::{thread, time::Duration};

use proptest::prelude::*;
use rcp_common::{Flags, Header, LinkState, Outcome, RateCode, RttCode};
use rcp_laws::{
    Alpha, Arrivals, Clock, Controller, FastPath, QueueReading, Rate, Settings, Steps, Tuning,
};

use crate::rig::{
    CAPACITY, Rig, Router, STEP, TARGET, assert_near, literal, mean, ms, peak, seeded,
};

fn with_alpha(alpha: &str) -> Tuning {
    Tuning { alpha: Some(alpha.parse().unwrap()), ..Tuning::default() }
}

fn with_queue_term() -> Tuning {
    Tuning { queue_weight: Some(0.022), ..Tuning::default() }
}

/// Feeds a controller a steady load in ticks of one length, and returns the change of ln R.
fn growth(
    controller: &mut Controller,
    from: Duration,
    load_bps: f64,
    tick: Duration,
    ticks: u32,
) -> f64 {
    let before = controller.flows();
    let bytes = Rate::from_bps(load_bps).bytes_in(tick) as u64;
    for n in 1..=ticks {
        let arrivals = Arrivals {
            bytes,
            rcp_bytes: bytes,
            timed_bytes: bytes,
            rtt_byte_micros: bytes * 20_000,
            ..Arrivals::default()
        };
        controller.tick(from + tick * n, arrivals);
    }
    (before / controller.flows()).ln()
}

#[test]
fn flows_share_the_target_by_weight_whatever_their_round_trips() {
    let mut rig = Rig::new(1, CAPACITY, Tuning::default());
    for (weight, rtt) in [(1.0, 5), (1.0, 50), (2.0, 20), (4.0, 100)] {
        rig.add(&[0], weight, ms(rtt));
    }
    rig.run(ms(3000));
    for (flow, weight) in rig.flows.iter().zip([1.0, 1.0, 2.0, 4.0]) {
        assert_near(flow.rate.bps(), TARGET * weight / 8.0, 0.002);
    }
}

#[test]
fn the_long_flow_of_a_parking_lot_gets_its_alpha_fair_share() {
    for (alpha, share) in
        [("0.5", 0.2), ("1", 0.3333), ("2", 0.4142), ("8", 0.4784), ("max-min", 0.5)]
    {
        let mut rig = Rig::new(2, CAPACITY, with_alpha(alpha));
        for route in [&[0, 1][..], &[0], &[1]] {
            rig.add(route, 1.0, ms(20));
        }
        rig.run(ms(3000));
        assert_near(rig.flows[0].rate.bps(), TARGET * share, 0.003);
    }
}

#[test]
fn a_gain_below_the_bound_settles_and_one_above_it_oscillates() {
    for (gain, settles) in [(1.5, true), (1.62, false)] {
        let mut rig =
            Rig::settled(8, Tuning { gain: Some(gain), force: true, ..Tuning::default() });
        rig.run(ms(5000));
        assert_eq!(peak(&rig.run(ms(500))) < 1.01 * TARGET, settles, "gain {gain}");
    }
}

#[test]
fn the_tick_follows_the_round_trip() {
    for (rtt, tick) in [(80_000, 10_000), (8_000, 1_000), (200, 500)] {
        let mut rig = Rig::new(1, Rate::from_bps(1e9), Tuning::default());
        rig.add(&[0], 1.0, Duration::from_micros(rtt));
        rig.run(ms(500));
        assert_near(
            rig.routers[0].controller().tick_interval().as_micros() as f64,
            tick.into(),
            0.01,
        );
    }
}

#[test]
fn log_r_moves_by_the_time_that_really_passed() {
    let rig = Rig::settled(8, Tuning::default());
    let mut settled = rig.routers[0].controller().clone();
    settled.tick(rig.now, Arrivals::default());
    // 10% of overload for 50 ms, by (6) with a = 0.4 and the tick in the delay.
    for (tick, ticks, delay) in [(1, 50, 20.5), (5, 10, 22.5), (50, 1, 50.0)] {
        let moved = growth(&mut settled.clone(), rig.now, 1.1 * TARGET, ms(tick), ticks);
        assert_near(moved, -0.4 * 0.1 * 50.0 / delay, 0.01);
    }
}

#[test]
fn ticks_that_are_50_ms_late_still_settle() {
    let mut rig = Rig::new(1, CAPACITY, Tuning { gain: Some(1.0), ..Tuning::default() });
    rig.lateness = ms(50);
    (0..8).for_each(|_| rig.add(&[0], 1.0, ms(2)));
    rig.run(ms(1000));
    rig.flows.truncate(2);
    rig.run(ms(3000));
    assert!(rig.run(ms(500)).iter().all(|load| (load / TARGET - 1.0).abs() < 0.005));
}

#[test]
fn a_stall_does_not_overflow_a_small_buffer() {
    for (stall, controller_stalls_too) in
        [(5, true), (10, false), (50, true), (50, false), (400, true)]
    {
        let mut rig = Rig::settled(8, Tuning::default());
        let flows = std::mem::take(&mut rig.flows);
        if controller_stalls_too {
            rig.now += ms(stall);
        } else {
            rig.run(ms(stall));
        }
        rig.flows = flows;
        let excess = |load: &f64| Rate::from_bps((load - CAPACITY.bps()).max(0.0)).bytes_in(STEP);
        let queued: f64 = rig.run(ms(500)).iter().map(excess).sum();
        assert!(queued < 45e3, "{queued} bytes after {stall} ms");
    }
}

#[test]
fn the_mean_rtt_is_weighted_by_traffic() {
    let mut rig = Rig::new(1, CAPACITY, Tuning::default());
    rig.add(&[0], 3.0, ms(10));
    rig.add(&[0], 1.0, ms(50));
    rig.run(ms(2000));
    assert_near(rig.routers[0].controller().mean_rtt().as_secs_f64(), 0.020, 0.005);
}

#[test]
fn rtts_are_clamped_and_the_last_mean_is_kept() {
    for (code, micros) in [(1, 10.0), (0xffff, 10e6)] {
        let mut router = Router::new(CAPACITY, literal());
        router.stamp(&mut Header { rtt: RttCode(code), ..Header::new(64) }, 1000, ms(1));
        router.tick(ms(2));
        for tick in 3..100 {
            router.stamp(&mut Header::new(64), 1000, ms(tick));
            router.tick(ms(tick));
            assert_near(router.controller().mean_rtt().as_secs_f64() * 1e6, micros, 1e-6);
        }
    }
}

#[test]
fn overload_lowers_the_rate_on_both_sides_of_the_pole() {
    let rig = Rig::settled(8, with_queue_term());
    let mut last = f64::INFINITY;
    for load in [0.1, 0.89, 0.91, 0.99, 0.999_999, 1.0, 1.000_001, 1.1, 1.8] {
        let mut controller = rig.routers[0].controller().clone();
        controller.tick(rig.now, Arrivals::default());
        let moved = growth(&mut controller, rig.now, load * CAPACITY.bps(), ms(2), 30);
        assert_eq!(moved > 0.0, load < 0.9, "load {load}");
        assert!(moved <= last, "load {load}");
        last = moved;
    }
}

#[test]
fn poisson_noise_does_not_move_the_equilibrium() {
    // A tick holds 18 packets at the first capacity, and 4 at the second.
    for capacity in [100e6, 10e6] {
        let mut rig = Rig::new(1, Rate::from_bps(capacity), with_queue_term());
        rig.random = Some(fastrand::Rng::with_seed(1));
        (0..4).for_each(|_| rig.add(&[0], 1.0, ms(20)));
        rig.run(ms(5000));
        assert_near(mean(&rig.run(ms(60_000))) / capacity, 0.90048, 0.005);
    }
}

#[test]
fn a_lone_flow_over_three_links_gets_the_whole_target() {
    for (alpha, weight) in
        [("0.5", 1.0), ("1", 1.0), ("2", 1.0), ("max-min", 1.0), ("1", 0.0625), ("max-min", 0.0625)]
    {
        let mut rig = Rig::new(3, CAPACITY, with_alpha(alpha));
        rig.add(&[0, 1, 2], weight, ms(20));
        assert!(peak(&rig.run(ms(2000))) < 1.1 * TARGET, "alpha {alpha}");
        assert_near(rig.flows[0].rate.bps(), TARGET, 0.002);
    }
}

#[test]
fn after_idling_nobody_is_told_more_than_the_link_carries() {
    let mut rig = Rig::settled(1, Tuning::default());
    rig.flows[0].most = CAPACITY / 2.0;
    rig.run(ms(5000));
    let wound_up = rig.routers[0].controller().rate().bps();
    assert_near(wound_up, 256.0 * 50e6, 0.01);
    assert!(rig.routers[0].request(1.0, rig.now) <= TARGET);

    rig.flows.clear();
    rig.run(ms(2000));
    let mut unannounced = Header::new(64);
    rig.routers[0].stamp(&mut unannounced, 100, rig.now);
    assert_near(Rate::from_code(unannounced.rate).unwrap().bps(), TARGET, 0.001);
    // The link last saw round trips of 20 ms, and this flow's data takes 300 ms to come.
    rig.add(&[0], 1.0, ms(300));
    assert_near(peak(&rig.run(ms(3000))), TARGET, 0.03);
}

#[test]
fn the_first_flow_gets_what_other_traffic_leaves() {
    let mut router = Router::new(CAPACITY, Tuning::default());
    for tick in 1..100 {
        router.cpus[0].skip(Outcome::NoHeader, Rate::from_bps(40e6).bytes_in(ms(20)) as u32);
        router.tick(ms(20 * tick));
    }
    assert_near(router.request(1.0, ms(2000)), TARGET - 40e6, 0.01);
}

#[test]
fn each_request_of_a_tick_gets_the_rate_after_its_own_step() {
    let rig = Rig::settled(8, Tuning::default());
    let mut flows = 8.0;
    for weight in [1.0, 1.0, 3.0, 0.5, 1.0] {
        flows += weight;
        assert_near(rig.routers[0].request(weight, rig.now), TARGET / flows, 0.001);
    }
}

#[test]
fn a_new_flow_leaves_the_load_where_it_was() {
    let mut rig = Rig::settled(8, Tuning::default());
    rig.add(&[0], 1.0, ms(20));
    rig.run(ms(21));
    assert_near(rig.flows[8].rate.bps(), TARGET / 9.0, 0.002);
    assert!(rig.run(ms(500)).iter().all(|load| (load / TARGET - 1.0).abs() < 0.005));
}

#[test]
fn no_step_is_lost_or_doubled_while_the_controller_runs() {
    const REQUESTS: u32 = 200_000;
    let Router { state, cpus, mut link, .. } =
        Router::new(Rate::from_bps(100e9), Tuning::default());
    let path = FastPath { state: &state, cpus: &cpus, clock: Clock::NANOSECONDS };
    let before = link.controller().flows();
    // Time stands still, so only steps change the number of flows.
    thread::scope(|scope| {
        let requests = scope.spawn(|| {
            for _ in 0..REQUESTS {
                state.stamp(
                    &cpus[0],
                    &mut Header { flags: Flags::REQUEST, ..Header::new(64) },
                    64,
                    0,
                    0,
                );
            }
        });
        while !requests.is_finished() {
            link.tick(path, Duration::ZERO);
        }
    });
    link.tick(path, Duration::ZERO);
    let published = state.flows.get() as f64 / f64::from(1 << LinkState::FLOW_BITS);
    assert!((published - before - f64::from(REQUESTS)).abs() < 0.01, "{published}");
}

#[test]
fn a_huge_overload_is_cured_without_emptying_the_link() {
    let mut rig = Rig::settled(1, Tuning::default());
    for _ in 0..49 {
        rig.add(&[0], 1.0, ms(20));
    }
    // They make no room for themselves.
    rig.routers[0].state.expires.set(0);
    rig.run(STEP);
    rig.flows.iter_mut().for_each(|flow| flow.rate = Rate::from_bps(TARGET));
    rig.run(ms(400));
    assert_near(mean(&rig.run(ms(100))), TARGET, 0.05);
}

#[test]
fn stamps_stop_within_a_second_of_the_last_tick() {
    let router = Router::new(CAPACITY, Tuning::default());
    assert_eq!(router.stamp(&mut Header::new(64), 100, ms(500)), Outcome::Stamped);
    let mut header = Header::new(64);
    assert_eq!(router.stamp(&mut header, 100, ms(1000)), Outcome::Expired);
    assert_eq!(header, Header::new(64));
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_stamp_combines_rates_by_equation_9(alpha in 0.5..=8.0_f64, octaves in 18.0..40.0_f64, paths in prop::collection::vec(8192..0xffff_u16, 64)) {
        let tuning = Tuning { alpha: Some(Alpha::new(alpha).unwrap()), ..Tuning::default() };
        let router = Router::new(Rate::from_bps(octaves.exp2()), tuning);
        let rate = |code| Rate::from_code(code).unwrap().bps();
        for path in paths.into_iter().map(RateCode) {
            let mut header = Header { rate: path, ..Header::new(64) };
            router.stamp(&mut header, 100, Duration::ZERO);
            let expected = (rate(path).powf(-alpha) + rate(router.state.rate()).powf(-alpha)).powf(-1.0 / alpha);
            prop_assert!((rate(header.rate) / expected - 1.0).abs() < 0.0005);
        }
    }

    #[test]
    fn no_measurement_takes_the_rate_out_of_range(
        queue_weight in prop_oneof![Just(0.0), 0.0..10.0],
        ticks in prop::collection::vec((0..40_u32, any::<[u64; 5]>(), 0..64_u32, prop::array::uniform8(prop_oneof![Just(0.0), 0.0..1e9])), 100),
    ) {
        let settings = Settings::new(CAPACITY, Tuning { queue_weight: Some(queue_weight), ..Tuning::default() }).unwrap();
        let mut controller = Controller::new(settings, Duration::ZERO);
        let mut now = Duration::ZERO;
        for (octaves, numbers, shift, [requested, reserved, charged, joined, claimed, refused, released, released_bps]) in ticks {
            now += Duration::from_nanos((1 << octaves) - 1);
            let [bytes, rcp_bytes, timed_bytes, rtt_byte_micros, limited_rtt_bytes] = numbers.map(|number| number >> shift >> 1);
            let steps = Steps { requested, reserved, charged, joined, claimed, refused, released, released_bps };
            controller.read_queue(QueueReading { at: now, sent_bytes: timed_bytes, backlog_bytes: rcp_bytes, drops: bytes });
            controller.tick(now, Arrivals { bytes, rcp_bytes, rcp_packets: bytes % 7, timed_bytes, rtt_byte_micros, limited_rtt_bytes, steps });
            prop_assert!((1e-9..=256.0 * CAPACITY.bps()).contains(&controller.rate().bps()));
        }
    }
}

#[test]
fn a_new_capacity_is_stamped_at_once_and_settles() {
    for factor in [0.1, 0.5, 4.0] {
        let (mut rig, target) = (Rig::settled(8, Tuning::default()), 95e6 * factor);
        rig.routers[0].reconfigure(CAPACITY * factor, Tuning::default(), rig.now);
        assert_near(
            Rate::from_code(rig.routers[0].state.rate()).unwrap().bps(),
            target / 8.0,
            0.01,
        );
        rig.run(ms(600));
        assert_near(mean(&rig.run(ms(200))), target, 0.01);
    }
}

#[test]
fn the_alpha_table_is_filled_again_only_for_another_alpha() {
    let mut router = Router::new(CAPACITY, Tuning::default());
    router.state.table[0].set(1);
    router.reconfigure(CAPACITY / 2.0, Tuning::default(), STEP);
    assert_eq!(router.state.table[0].get(), 1);
    router.reconfigure(CAPACITY, with_alpha("2"), STEP);
    // Two equal rates combine to one that is half an octave lower.
    assert_near(
        router.state.table[0].get().into(),
        f64::from(RateCode::STEPS_PER_OCTAVE) / 2.0,
        0.002,
    );
}

#[test]
fn a_running_link_keeps_its_flows_when_its_guards_go_or_come() {
    let mut rig = Rig::settled(8, Tuning::default());
    // Its room is still only reserved when the guards go.
    rig.add(&[0], 1.0, ms(20));
    rig.run(ms(10));
    for tuning in [literal(), Tuning::default()] {
        rig.routers[0].reconfigure(CAPACITY, tuning, rig.now);
        assert_near(rig.routers[0].controller().flows(), 9.0, 0.002);
        rig.run(ms(11));
        assert!(rig.run(ms(500)).iter().all(|load| (load / TARGET - 1.0).abs() < 0.005));
    }
}
