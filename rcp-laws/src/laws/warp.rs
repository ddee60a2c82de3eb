//! Warp control (Park, 1993). The time between two packets' arrivals, over that between their
//! departures, is the utilization of the queue that they crossed: his equation (7).

use std::{collections::VecDeque, f64::consts::FRAC_PI_2, time::Duration};

use rcp_common::Signal;

use super::{
    definition::{Defaults, Definition, Parameter, UsedBy},
    history::SendHistory,
    price::{FeedbackContext, Flow, MAX_GROWTH, PriceLaw, SenderLaw},
    reception::{CENSUS, REPORT_MASK},
};
use crate::{Rate, Settings, Tuning, settings::protocols::Protocols};

pub const SIGNAL: Signal = Signal::WARP;

/// Just above 1/e, the highest gain at which the rate does not overshoot.
const DEFAULT_GAIN: f64 = 0.4;
/// A flow starts with as many packets in a round trip as TCP's first window of RFC 3390.
const FIRST_PACKETS_PER_RTT: f64 = 4.0;
/// The θ of (14), which makes a flow climb while the warp is 1.
const BIAS: f64 = 0.05;
/// PRP looks for a plateau in this many steps.
const PLATEAU_STEPS: usize = 5;
/// A rate has reached a plateau when it climbs at less than this share of what θ alone would give.
const PLATEAU_SLOPE: f64 = 0.5;
/// RRP acts above this warp, well clear of the 1 + θ at which a climbing flow settles.
const RRP_ABOVE_WARP: f64 = 1.3;
/// BRP acts below this warp, where a queue is draining because other flows have left.
const BRP_BELOW_WARP: f64 = 0.85;
/// RRP's sleep, in round trips for each unit of warp above 1.
const SLEEP_RTTS: f64 = 6.0;
/// A flow that sleeps still sends this share, to hear when it may wake.
const ASLEEP_SHARE: f64 = 1.0 / 16.0;
/// Round trips that a flow gets to double its way back from that share: four, and two to spare.
const WAKING_RTTS: u32 = 6;
/// A round trip below this multiple of the shortest has met an empty queue.
const EMPTY_QUEUE_RTT: f64 = 1.1;
/// Steps between two moves to the receiver's mean rate, so that each census sees the last move.
const STEPS_PER_EXCHANGE: u32 = 8;

#[derive(Debug)]
pub struct Warp;

impl Definition for Warp {
    fn summary(&self) -> &'static str {
        "senders infer the load from timestamps, and no router takes part"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[
            Parameter {
                key: "gain",
                used_by: UsedBy::Senders,
                help: "how far a sender moves its rate in each round trip [default: 0.4]",
            },
            Parameter { key: "step", used_by: UsedBy::Senders, help: "[default: 50ms]" },
            Parameter { key: "protocols", used_by: UsedBy::Senders, help: "[default: all]" },
        ]
    }

    fn defaults(&self, _: &Tuning) -> Defaults {
        Defaults { gain: DEFAULT_GAIN, utilization: 1.0, beta: 0.0 }
    }

    fn stable_gains(&self, _: &Settings) -> Option<(f64, f64)> {
        Some((0.0, FRAC_PI_2))
    }

    fn condition(&self) -> Option<&'static str> {
        Some("Park's (11): gain < π/2, where the gain is his τε/μ")
    }

    fn has_router(&self) -> bool {
        false
    }

    fn prices(&self) -> Option<&dyn PriceLaw> {
        Some(self)
    }
}

/// Links have no part in it. For its theory, they are full, and flows share them equally.
impl PriceLaw for Warp {
    fn price(&self, _: &Settings, _: &mut f64, _: Rate, _: Duration) -> f64 {
        0.0
    }

    fn encode(&self, _: f64) -> Rate {
        Rate::from_bps(f64::INFINITY)
    }

    fn combine(&self, first: f64, second: f64) -> f64 {
        first.max(second)
    }

    fn supply(&self, link: &Settings, _: f64) -> Rate {
        link.capacity
    }

    fn demand(&self, _: &Settings, flow: &Flow, price: f64) -> Rate {
        Rate::from_bps(flow.weight / price)
    }

    fn stability_ratio(&self, law: &Settings, _: &Flow, _: f64, _: f64) -> f64 {
        law.gain / FRAC_PI_2
    }

    fn sender(&self, law: &Settings) -> Box<dyn SenderLaw> {
        Box::new(Sender {
            gain: law.gain,
            interval: law.params.step(),
            protocols: law.params.protocols.unwrap_or(Protocols::ALL),
            shortest: Duration::MAX,
            is_climbing: true,
            rate: Rate::ZERO,
            last: None,
            jumped: Duration::ZERO,
            wakes: Duration::ZERO,
            logs: VecDeque::new(),
            history: SendHistory::default(),
            steps: 0,
        })
    }
}

/// When a packet was sent, and when it arrived in microseconds of the receiver's clock.
#[derive(Clone, Copy, Debug)]
struct Timestamps {
    sent: Duration,
    arrived: u32,
}

#[derive(Debug)]
struct Sender {
    gain: f64,
    interval: Duration,
    protocols: Protocols,
    rate: Rate,
    /// The last step's packet.
    last: Option<Timestamps>,
    /// Packets from before this say nothing about the rate that RRP or BRP has set.
    jumped: Duration,
    wakes: Duration,
    /// Whether θ is on.
    is_climbing: bool,
    shortest: Duration,
    /// The logarithms of the last steps' rates.
    logs: VecDeque<f64>,
    history: SendHistory,
    steps: u32,
}

impl SenderLaw for Sender {
    fn respond(&mut self, feedback: &FeedbackContext) -> Option<Rate> {
        let (sent, arrived) = (feedback.sent, feedback.report);
        self.shortest = self.shortest.min(feedback.now - sent);
        self.history.record(feedback, 2 * CENSUS);
        if self.last.is_none() {
            self.rate = feedback.flow.window(FIRST_PACKETS_PER_RTT);
        }
        let packet = Timestamps { sent, arrived };
        let Timestamps { sent: last_sent, arrived: last_arrived } =
            *self.last.get_or_insert(packet);
        if last_sent < self.jumped {
            self.last = Some(packet);
        } else if sent >= last_sent + self.interval {
            self.last = Some(packet);
            let apart =
                Duration::from_micros((arrived.wrapping_sub(last_arrived) & REPORT_MASK).into());
            self.advance(feedback, apart.div_duration_f64(sent - last_sent), sent - last_sent);
        }
        Some(if feedback.now < self.wakes { self.rate * ASLEEP_SHARE } else { self.rate })
    }

    fn step(&self) -> Duration {
        self.interval
    }
}

impl Sender {
    fn advance(&mut self, feedback: &FeedbackContext, warp: f64, elapsed: Duration) {
        let [_, bias, prp, rrp, brp, fairness] = self.protocols.switches();
        let rtt = feedback.now - feedback.sent;
        let is_sharp_rise = rrp && warp > RRP_ABOVE_WARP;
        // Where loss holds the flow back, its rate must not run away from that. After a sleep it is
        // only doubling its way back.
        if feedback.now > self.wakes + WAKING_RTTS * feedback.flow.rtt {
            self.rate = self.rate.min(feedback.sending);
        }
        if is_sharp_rise || brp && warp < BRP_BELOW_WARP {
            // Park's BRP multiplies by 1 + warp, which would overshoot by most where least is missing.
            self.rate = self.rate * (2.0 - warp).max(1.0 / MAX_GROWTH);
            self.wakes = feedback.now + rtt.mul_f64(SLEEP_RTTS * (warp - 1.0).clamp(0.0, 1.0));
            self.jumped = self.wakes;
            return self.logs.clear();
        }

        // RAP, with ε = gain × rate / τ: a flow knows neither μ nor how many others there are.
        let pull = self.gain * elapsed.div_duration_f64(rtt + self.interval).min(1.0);
        let theta = if bias && self.is_climbing { BIAS } else { 0.0 };
        let least = Rate::of(feedback.flow.wire_bytes.into(), self.interval);
        let growth = (1.0 + pull * (1.0 + theta - warp)).max(1.0 / MAX_GROWTH);
        self.rate = (self.rate * growth).max(least);

        self.logs.push_back(self.logs.back().unwrap_or(&0.0) + growth.ln());
        if self.logs.len() > PLATEAU_STEPS {
            self.logs.pop_front();
            self.is_climbing &= !(prp && slope(&self.logs).abs() < pull * BIAS * PLATEAU_SLOPE);
        }
        // An empty FIFO gives a warp of 1 at any load, so only θ can fill it again.
        self.is_climbing |= rtt < self.shortest.mul_f64(EMPTY_QUEUE_RTT);

        self.steps += 1;
        if let Some(mean) = Rate::from_code(feedback.echo)
            && fairness
            && self.steps.is_multiple_of(STEPS_PER_EXCHANGE)
        {
            // The mean is up to two censuses old. What RAP has done since must stay.
            let own = self.history.mean(feedback.sent.saturating_sub(CENSUS), CENSUS).max(least);
            self.rate =
                self.rate * (mean * feedback.flow.weight / own).clamp(1.0 / MAX_GROWTH, MAX_GROWTH);
        }
    }
}

/// By least squares, for each step.
fn slope(values: &VecDeque<f64>) -> f64 {
    let offsets = || (0..values.len()).map(|at| at as f64 - (values.len() - 1) as f64 / 2.0);
    offsets().zip(values).map(|(offset, value)| offset * value).sum::<f64>()
        / offsets().map(|offset| offset * offset).sum::<f64>()
}
