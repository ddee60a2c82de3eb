//! The ticks that a link can do without.

use std::time::Duration;

use rcp_common::{Header, Outcome, RttCode};
use rcp_laws::{Clock, FastPath, Rate, Tuning};

use crate::rig::*;

fn is_steady(rig: &Rig) -> bool {
    rig.routers[0].link.tick_interval() > rig.routers[0].controller().tick_interval()
}

#[test]
fn a_steady_link_ticks_less_often_and_keeps_its_load() {
    for (rtt, tick) in [(ms(20), 6667.0), (ms(1), 6667.0), (ms(40), 5000.0)] {
        let mut rig = Rig::new(1, CAPACITY, Tuning::default());
        (0..8).for_each(|_| rig.add(&[0], 1.0, rtt));
        rig.run(ms(6000));
        assert_near(rig.routers[0].link.tick_interval().as_secs_f64() * 1e6, tick, 0.01);
        assert_near(peak(&rig.run(ms(500))), TARGET, 0.005);
    }
}

#[test]
fn the_published_law_never_does() {
    let mut rig = Rig::settled(8, literal());
    rig.run(ms(1000));
    assert!(!is_steady(&rig));
}

#[test]
fn a_pause_between_bursts_is_not_steady() {
    let mut rig = Rig::settled(8, Tuning::default());
    rig.flows.clear();
    for _ in 0..40 {
        rig.run(ms(20));
        assert!(!is_steady(&rig), "{:?}", rig.now);
    }
}

#[test]
fn any_change_brings_the_short_ticks_back_within_two_long_ones() {
    type Change = fn(&mut Rig);
    let changes: [(&str, Change); 3] = [
        ("a new flow", |rig| rig.add(&[0], 1.0, RTT)),
        ("flows that break off", |rig| rig.flows.truncate(4)),
        ("other traffic", |rig| rig.other = Rate::from_bps(50e6)),
    ];
    for (name, change) in changes {
        let mut rig = Rig::settled(8, Tuning::default());
        rig.run(ms(1000));
        assert!(is_steady(&rig));
        change(&mut rig);
        rig.run(ms(14));
        assert!(!is_steady(&rig), "{name}");
    }
}

/// Has an unused link tick or rest every 20 ms until `end`, and returns how often it ticked.
fn leave_unused(router: &mut Router, may_rest: bool, end: Duration) -> usize {
    let times = (1..).map(|count| ms(20) * count).take_while(|&now| now <= end);
    let has_ticked = |&now: &Duration| {
        let path = FastPath { state: &router.state, cpus: &router.cpus, clock: Clock::NANOSECONDS };
        let has_rested = may_rest && router.link.rest(path, now);
        if !has_rested {
            router.tick(now);
        }
        !has_rested
    };
    times.filter(has_ticked).count()
}

#[test]
fn a_link_rests_neither_on_a_load_that_has_ended_nor_on_news() {
    let mut router = Router::new(CAPACITY, Tuning::default());
    router.cpus[0].skip(Outcome::NoHeader, 250_000);
    assert_eq!(leave_unused(&mut router, true, ms(200)), 10);

    let mut router = Router::new(CAPACITY, Tuning::default());
    leave_unused(&mut router, true, ms(200));
    router.link.controller_mut().observe_shaper(Some(CAPACITY / 2.0));
    let path = FastPath { state: &router.state, cpus: &router.cpus, clock: Clock::NANOSECONDS };
    assert!(!router.link.rest(path, ms(220)));
}

#[test]
fn a_link_that_has_rested_meets_its_first_packets_as_one_that_has_ticked() {
    for end in [ms(2020), ms(2260), ms(2500)] {
        let [rested, ticked] = [true, false].map(|may_rest| {
            let mut router = Router::new(CAPACITY, Tuning::default());
            let ticks = leave_unused(&mut router, may_rest, end);
            assert_eq!(ticks <= 6, may_rest, "{ticks}");

            let granted = router.request(1.0, end + ms(1));
            let mut header = Header { rtt: RttCode::from_micros(20_000), ..Header::new(64) };
            assert_eq!(router.stamp(&mut header, 200_000, end + ms(19)), Outcome::Stamped);
            let path =
                FastPath { state: &router.state, cpus: &router.cpus, clock: Clock::NANOSECONDS };
            assert!(!router.link.rest(path, end + ms(20)));
            router.tick(end + ms(20));
            [granted, router.controller().rate().bps(), router.controller().load().bps()]
        });
        rested.into_iter().zip(ticked).for_each(|(one, other)| assert_near(one, other, 0.001));
    }
}
