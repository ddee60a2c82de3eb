//! The raw measurements of a run. Times are seconds since the scenario's start.

use std::{collections::BTreeMap, time::Duration};

use rcp_common::rules::Rules;
use rcp_laws::Rate;
use serde::Deserialize;

use crate::QueueCounters;

/// Everything that was measured, in the scenario's order of links and flows.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    /// The time between two points of a flow's progress.
    pub interval: Duration,
    pub links: Vec<LinkTrace>,
    pub groups: Vec<GroupTrace>,
    /// The share of the CPUs' time that a hypervisor took.
    pub stolen_cpu: f64,
    /// Whether the CPU was emulated.
    pub emulated: bool,
}

#[derive(Clone, Debug, Default)]
pub struct LinkTrace {
    /// The queue's own counters.
    pub queue: Vec<(f64, QueueCounters)>,
    /// The router's R, in bit/s.
    pub fair_rate: Vec<(f64, f64)>,
    /// The rules of a simulated router that have acted since the sample before.
    pub rules: Vec<(f64, Rules)>,
}

/// The part of the JSON of `rcp-ctl send` and `fetch` that the lab reads.
#[derive(Clone, Debug, Deserialize)]
pub struct GroupTrace {
    pub flows: Vec<FlowTrace>,
    /// The share of wire bytes that is payload.
    #[serde(skip)]
    pub payload_share: f64,
}

impl GroupTrace {
    /// Puts TCP's progress, which is in payload, into wire bytes too.
    pub fn set_framing(&mut self, payload_share: f64) {
        self.payload_share = payload_share;
        for flow in &mut self.flows {
            let payload = flow.delivered_bytes.drain(..);
            flow.delivered_wire_bytes
                .extend(payload.map(|bytes| (bytes as f64 / payload_share) as u64));
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
pub struct FlowTrace {
    /// Bytes delivered of those sent before each interval since the group's start.
    #[serde(default)]
    pub delivered_wire_bytes: Vec<u64>,
    #[serde(default)]
    delivered_bytes: Vec<u64>,
    pub completion_s: Option<f64>,
    /// The times of its transfers on a connection that was open before.
    #[serde(default)]
    pub repeats_s: Vec<f64>,
    pub answered_after_s: Option<f64>,
    pub first_rtt_bps: Option<f64>,
    /// Its transfers, if each opens a connection.
    #[serde(skip)]
    pub reconnections: Vec<Transfer>,
    /// Those of a call or a stream.
    #[serde(skip)]
    pub datagrams: Datagrams,
}

/// From before a transfer connected, until it was done or its flow stopped.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    pub from: Duration,
    pub to: Duration,
    pub is_done: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Datagrams {
    pub sent: u64,
    /// At the far end.
    pub arrived: u64,
    /// When each of a call's packets that came back was sent, and its round trip.
    pub echoes: Vec<(Duration, Duration)>,
}

impl LinkTrace {
    /// Adds a sample of the queue, and of R if the link has a router.
    pub fn record(&mut self, time: Duration, counters: QueueCounters, rate: Option<Rate>) {
        self.queue.push((time.as_secs_f64(), counters));
        self.fair_rate.extend(rate.map(|rate| (time.as_secs_f64(), rate.bps())));
    }

    /// The lowest and the highest R between two times.
    pub fn rate_range(&self, from: f64, to: f64) -> Option<(f64, f64)> {
        let rates = self.fair_rate.iter().filter(|(time, _)| (from..=to).contains(time));
        rates
            .map(|&(_, rate)| (rate, rate))
            .reduce(|(low, high), (rate, _)| (low.min(rate), high.max(rate)))
    }

    /// For each rule that acted between two times, the share of the samples in which it did.
    pub fn rule_shares(&self, from: f64, to: f64) -> BTreeMap<&'static str, f64> {
        let samples = self.rules.iter().filter(|(time, _)| (from..=to).contains(time));
        let (mut shares, each) = (BTreeMap::new(), 1.0 / samples.clone().count() as f64);
        for rule in samples.flat_map(|(_, rules)| rules.iter()) {
            *shares.entry(rule.name()).or_default() += each;
        }
        shares
    }

    /// The queue's samples between two times.
    pub fn queue_between(&self, from: f64, to: f64) -> &[(f64, QueueCounters)] {
        let index = |time| self.queue.partition_point(|&(at, _)| at < time);
        &self.queue[index(from)..index(to.max(from))]
    }
}

/// The rate, in bit/s, at which a queue sent during these samples.
pub fn carried_bps(samples: &[(f64, QueueCounters)]) -> f64 {
    match samples {
        [(from, first), .., (to, last)] if to > from => {
            last.sent_bytes.saturating_sub(first.sent_bytes) as f64 * 8.0 / (to - from)
        }
        _ => 0.0,
    }
}

impl FlowTrace {
    /// The delivered rate, in bit/s, between the points nearest to two times since the group's start.
    pub fn rate_bps(&self, interval: Duration, from: f64, to: f64) -> f64 {
        let interval = interval.as_secs_f64();
        let Some(last) = self.delivered_wire_bytes.len().checked_sub(1) else { return 0.0 };
        let [from, to] = [from, to].map(|time| ((time / interval).round() as usize).min(last));
        if to <= from {
            return 0.0;
        }
        let bytes = self.delivered_wire_bytes[to].saturating_sub(self.delivered_wire_bytes[from]);
        bytes as f64 * 8.0 / ((to - from) as f64 * interval)
    }
}
