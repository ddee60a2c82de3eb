//! The routers without guards, against the equations of Kelly, Raina and Voice (2008) worked by hand.

use std::time::Duration;

use rcp_common::{CpuCounters, Flags, Header, LinkState};
use rcp_laws::{Arrivals, Controller, Law, Literal, QueueReading, Rate, Settings, Steps, Tuning};

use crate::rig::{CAPACITY, assert_near, literal, ms};

/// The round-trip time of all traffic, in seconds.
const T: f64 = 0.020;
const FIRST_RATE: f64 = 12e6;

/// What a link sees in one tick.
#[derive(Clone, Copy, Default)]
struct Event {
    millis: u64,
    rcp_bps: f64,
    other_bps: f64,
    packet_bytes: u64,
    queue_bytes: u64,
    /// The weight of a new flow.
    request: f64,
    /// The weight of a flow that leaves.
    release: f64,
}

/// A steady load, and then what each guard would act on.
fn rough_traffic() -> Vec<Event> {
    let steady = Event { millis: 2, rcp_bps: 92e6, packet_bytes: 1514, ..Event::default() };
    [
        (10, steady),
        (1, Event { request: 3.0, ..steady }),
        (5, Event { rcp_bps: 500e6, queue_bytes: 200_000, ..steady }),
        (20, Event { rcp_bps: 0.0, ..steady }),
        (1, Event { millis: 50, rcp_bps: 20e6, ..steady }),
        (15, Event { rcp_bps: 32e6, packet_bytes: 64_000, ..steady }),
        (1, Event { release: 2.0, rcp_bps: 60e6, ..steady }),
        (60, Event { rcp_bps: 20e6, other_bps: 84e6, queue_bytes: 20_000, ..steady }),
        (1, Event { request: 100.0, ..steady }),
        (20, Event { millis: 20, rcp_bps: 0.0, other_bps: 84e6, ..steady }),
        (10, steady),
    ]
    .into_iter()
    .flat_map(|(ticks, event)| vec![event; ticks])
    .collect()
}

/// The rate `y/n` after each event, in bit/s.
fn rates(tuning: Tuning, events: &[Event]) -> Vec<f64> {
    let mut controller = Controller::new(Settings::new(CAPACITY, tuning).unwrap(), Duration::ZERO);
    controller.warm_up(Rate::from_bps(FIRST_RATE), Duration::from_secs_f64(T));
    let mut now = Duration::ZERO;
    let tick = |event: &Event| {
        now += ms(event.millis);
        let bytes = |bps: f64| (bps * event.millis as f64 / 8e3) as u64;
        let rcp_bytes = bytes(event.rcp_bps);
        let backlog_bytes = event.queue_bytes;
        controller.read_queue(QueueReading { at: now, sent_bytes: 0, backlog_bytes, drops: 0 });
        let arrivals = Arrivals {
            bytes: rcp_bytes + bytes(event.other_bps),
            rcp_bytes,
            rcp_packets: rcp_bytes.div_ceil(event.packet_bytes.max(1)),
            timed_bytes: rcp_bytes,
            rtt_byte_micros: rcp_bytes * (T * 1e6) as u64,
            limited_rtt_bytes: 0,
            steps: Steps {
                requested: event.request,
                reserved: event.request,
                released: event.release,
                released_bps: event.release * FIRST_RATE,
                ..Steps::default()
            },
        };
        controller.tick(now, arrivals);
        controller.offered_target().bps() / controller.flows()
    };
    events.iter().map(tick).collect()
}

/// A tick's length, and the `T̄` that stands for it: half a tick longer, and never shorter than the tick.
fn times(event: &Event) -> (f64, f64) {
    let dt = event.millis as f64 / 1e3;
    (dt, (T + dt / 2.0).max(dt))
}

#[test]
fn a_literal_link_follows_equations_6_and_19_through_any_traffic() {
    let (a, c, events) = (0.4, 95e6, rough_traffic());
    let mut r = FIRST_RATE;
    for (event, rate) in events.iter().zip(rates(literal(), &events)) {
        let ((dt, t), y) = (times(event), event.rcp_bps + event.other_bps);
        r *= (a / (c * t) * (c - y) * dt).exp();
        r *= c / (c + event.request * r);
        assert_near(rate, r, 1e-6);
    }
    let guarded = rates(Tuning::default(), &events);
    assert!((guarded[events.len() - 1] / r).ln().abs() > 0.5, "the traffic must need guards");
}

#[test]
fn a_literal_link_follows_equation_1_through_any_traffic() {
    let (a, beta, c, events) = (0.5, 0.15, 100e6, rough_traffic());
    let (mut r, mut last_queue_bits) = (FIRST_RATE, 0.0);
    let tuning = Tuning { law: Some(Law::Classic), ..literal() };
    for (event, rate) in events.iter().zip(rates(tuning, &events)) {
        let ((dt, t), y) = (times(event), event.rcp_bps + event.other_bps);
        let queue_bits = event.queue_bytes as f64 * 8.0;
        let q = (std::mem::replace(&mut last_queue_bits, queue_bits) + queue_bits) / 2.0;
        r *= ((a * (c - y) - beta * q / t) / (c * t) * dt).exp();
        r *= c / (c + event.request * r);
        assert_near(rate, r, 1e-6);
    }
}

#[test]
fn under_a_steady_load_the_queue_term_is_equation_10() {
    let (a, b, c) = (0.02, 0.022, 100e6);
    for y in [60e6, 88e6, 96e6] {
        let event = Event { millis: 2, rcp_bps: y, ..Event::default() };
        let rates =
            rates(Tuning { gain: Some(a), queue_weight: Some(b), ..literal() }, &[event; 600]);
        let ((dt, t), p) = (times(&event), y / (2.0 * (c - y)));
        assert_near((rates[599] / rates[598]).ln(), a / (c * t) * (c - y - b * c * p) * dt, 0.002);
    }
}

#[test]
fn the_per_event_router_follows_equations_6_and_19() {
    let (a, b, c) = (0.3, 0.022, 100e6);
    let tuning = Tuning { gain: Some(a), queue_weight: Some(b), ..Tuning::default() };
    let (settings, state) = (Settings::new(CAPACITY, tuning).unwrap(), Box::<LinkState>::default());
    let y = settings.target().bps();
    let mut router = Literal::start(settings, &state, Rate::from_bps(FIRST_RATE));
    let mut r = FIRST_RATE;
    // The second event is at the same time as the first.
    for (dt, bytes, packets_queued) in [(0.004, 3e4, 0.0), (0.0, 9e4, 0.0), (0.03, 0.0, 12.0)] {
        let mut request = Header { flags: Flags::REQUEST, ..Header::new(64) };
        state.stamp(&CpuCounters::default(), &mut request, 64, 0, 0);
        r *= y / (y + r);
        router.observe_rtt(bytes, Duration::from_secs_f64(T));
        router.advance(&state, dt, bytes, packets_queued * 1514.0);
        r *= (a / (c * T) * (c * dt - bytes * 8.0 - b * c * packets_queued * dt)).exp();
        let flows = state.flows.get() as f64 / f64::from(1 << LinkState::FLOW_BITS);
        assert_near(y / flows, r, 1e-6);
    }
}
