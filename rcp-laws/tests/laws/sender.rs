//! The sender's law, on a path whose behaviour the test decides.

use std::{collections::VecDeque, time::Duration};

use rcp_common::{Flags, Header, RateCode};
use rcp_laws::{Feedback, Pacing, Rate, Sender, SenderConfig, Weight};

use crate::rig::{assert_near, mean, ms};

const RTT: Duration = ms(20);
const BYTES: u32 = 1514;

struct Path {
    sender: Sender,
    now: Duration,
    answers: VecDeque<(Duration, Feedback)>,
    received: u64,
    lost: u64,
    /// The rate that routers stamp, in bit/s.
    stamp: Option<f64>,
    covered: bool,
    /// A link with a 45 kB buffer that does not stamp.
    narrowest: Rate,
    free_at: Duration,
    answering: bool,
}

impl Path {
    fn new(stamp: Option<f64>, covered: bool, weight: f64, pacing: Pacing) -> Self {
        let config = SenderConfig {
            weight: Weight::new(weight).unwrap(),
            wire_bytes: BYTES,
            ttl: 64,
            pacing,
            seed: 1,
        };
        Self {
            sender: Sender::new(config, Duration::ZERO),
            now: Duration::ZERO,
            answers: VecDeque::new(),
            received: 0,
            lost: 0,
            stamp,
            covered,
            narrowest: Rate::from_bps(10e9),
            free_at: Duration::ZERO,
            answering: true,
        }
    }

    fn granting(bps: f64) -> Self {
        Self::new(Some(bps), true, 1.0, Pacing::Periodic)
    }

    /// Runs for a time, and returns when each packet left, with its header.
    fn run(&mut self, time: Duration) -> Vec<(Duration, Header)> {
        let end = self.now + time;
        let mut sent = Vec::new();
        loop {
            let answer = self.answers.front().map_or(Duration::MAX, |&(due, _)| due);
            self.now = self.now.max(answer.min(self.sender.deadline()).min(end));
            if self.now == end {
                return sent;
            }
            if answer <= self.now {
                self.sender.on_feedback(self.now, &self.answers.pop_front().unwrap().1);
                continue;
            }
            let packet = self.sender.next_packet(self.now).unwrap();
            sent.push((self.now, packet.header));
            if self.free_at > self.now + self.narrowest.time_for(45e3) {
                self.lost += 1;
                continue;
            }
            self.free_at = self.free_at.max(self.now) + self.narrowest.time_for(BYTES.into());
            self.received += 1;
            if packet.poll && self.answering {
                let rate = self.stamp.map_or(RateCode::UNSTAMPED, |bps| Rate::from_bps(bps).code());
                let header = Header { rate, ..packet.header }
                    .reply(Some(if self.covered { 64 } else { 63 }), 64);
                let feedback = Feedback {
                    report: 0,
                    header,
                    sequence: packet.sequence,
                    sent: self.now,
                    received: self.received,
                };
                self.answers.push_back((self.free_at + RTT, feedback));
            }
        }
    }

    fn rate(&mut self, time: Duration) -> f64 {
        Rate::of(self.run(time).len() as u64 * u64::from(BYTES), time).bps()
    }
}

#[test]
fn a_flow_asks_and_then_sends_at_its_weighted_rate_from_the_first_round_trip() {
    let mut path = Path::new(Some(50e6), true, 4.0, Pacing::Periodic);
    let requests = path.run(RTT);
    assert_eq!(requests.len(), 1);
    assert!(requests[0].1.flags.has(Flags::REQUEST));
    assert_near(path.rate(RTT), 200e6, 0.01);
    let (_, header) = path.run(RTT)[0];
    assert_eq!(header.flags, Flags::default());
    assert_near(header.rtt.micros().unwrap().into(), 20_000.0, 0.002);
}

#[test]
fn gaps_are_nearly_even_or_exponential() {
    for (pacing, variation) in [(Pacing::Periodic, 0.1 / 3_f64.sqrt()), (Pacing::Poisson, 1.0)] {
        let mut path = Path::new(Some(50e6), true, 1.0, pacing);
        path.run(ms(100));
        let sent = path.run(ms(10_000));
        let gaps: Vec<_> =
            sent.windows(2).map(|pair| (pair[1].0 - pair[0].0).as_secs_f64()).collect();
        let squares: Vec<_> = gaps.iter().map(|gap| gap * gap).collect();
        assert_near(mean(&gaps), f64::from(BYTES) * 8.0 / 50e6, 0.015);
        assert_near((mean(&squares) / mean(&gaps).powi(2) - 1.0).sqrt(), variation, 0.03);
    }
}

#[test]
fn unanswered_requests_are_repeated_ever_more_rarely() {
    let mut path = Path::granting(50e6);
    path.answering = false;
    let times: Vec<_> = path.run(ms(8000)).iter().map(|(at, _)| at.as_millis()).collect();
    assert_eq!(times, [0, 500, 1500, 3500, 7500]);
}

#[test]
fn where_a_link_does_not_stamp_the_rate_is_only_a_ceiling() {
    let mut path = Path::new(Some(400e6), false, 1.0, Pacing::Periodic);
    assert!(path.run(2 * RTT).len() <= 12);
    path.run(ms(200));
    assert_near(path.rate(ms(200)), 400e6, 0.01);
}

#[test]
fn loss_slows_a_flow_to_a_link_that_does_not_stamp() {
    for (stamp, covered) in [(Some(400e6), true), (Some(400e6), false), (None, false)] {
        let mut path = Path::new(stamp, covered, 1.0, Pacing::Periodic);
        path.narrowest = Rate::from_bps(30e6);
        path.run(ms(2000));
        let before = path.lost;
        assert_near(path.rate(ms(10_000)), 30e6, 0.07);
        assert!(path.lost - before < 250, "lost {} with {stamp:?}, {covered}", path.lost - before);
    }
}

#[test]
fn a_missing_stamp_is_no_permission() {
    let mut path = Path::granting(100e6);
    path.run(ms(500));
    path.stamp = None;
    assert_near(path.rate(ms(200)), 100e6, 0.01);
    assert!(path.rate(ms(200)) < 110e6);
    assert_eq!(path.sender.grant(), None);
    path.stamp = Some(40e6);
    path.run(2 * RTT);
    assert_near(path.rate(ms(200)), 40e6, 0.02);
}

#[test]
fn a_flow_slows_when_feedback_stops_and_recovers_when_it_is_back() {
    let mut path = Path::granting(100e6);
    path.run(ms(500));
    path.answering = false;
    path.run(ms(230));
    assert_near(path.rate(ms(150)), 50e6, 0.02);
    path.run(ms(20_000));
    assert!(path.run(ms(10_000)).len() <= 11);
    path.answering = true;
    path.run(ms(4000));
    assert_near(path.rate(ms(200)), 100e6, 0.01);
}

#[test]
fn a_flow_at_most_doubles_in_a_round_trip() {
    let mut path = Path::granting(10e6);
    path.run(ms(500));
    path.stamp = Some(5e9);
    path.run(RTT);
    assert!(path.rate(RTT) < 40e6);
}

#[test]
fn a_late_sender_makes_up_for_a_millisecond_at_most() {
    let mut path = Path::granting(100e6);
    path.run(ms(500));
    path.now += ms(50);
    let woken = path.now;
    let burst = path.run(ms(1)).iter().filter(|&&(at, _)| at == woken).count();
    assert!((8..=11).contains(&burst), "{burst}");
}

#[test]
fn reordering_is_not_loss_and_forged_feedback_is_ignored() {
    let mut path = Path::granting(100e6);
    path.run(ms(500));
    path.answers[3].1.received -= 2;
    let genuine = path.answers[0].1;
    for forged in [
        Feedback { sequence: u64::MAX, ..genuine },
        Feedback { sequence: 0, ..genuine },
        Feedback { sent: ms(900), ..genuine },
    ] {
        assert!(!path.sender.on_feedback(path.now, &forged));
    }
    assert_near(path.rate(ms(100)), 100e6, 0.01);
}
