//! What `rcp-ctl send` measures and prints.

use std::{fmt, time::Duration};

use rcp_common::Message;
use rcp_laws::{Rate, Sender, Weight, equilibrium::jain_index};
use serde::Serialize;

use super::{schedule::Series, template::Template};
use crate::text::{millis, table};

/// The result of all flows. `docs/research/tools.md` explains the keys.
#[derive(Serialize)]
pub struct Results {
    goodput_bps: f64,
    jain_index: f64,
    flows: Vec<FlowResult>,
}

/// The result of one flow.
#[derive(Serialize)]
pub struct FlowResult {
    weight: f64,
    goodput_bps: f64,
    wire_bps: f64,
    sent_packets: u64,
    lost_packets: u64,
    rtt_s: Option<f64>,
    grant_bps: Option<f64>,
    covered: bool,
    answered_after_s: Option<f64>,
    first_grant_bps: Option<f64>,
    first_rtt_bps: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    delivered_wire_bytes: Option<Vec<u64>>,
}

impl Results {
    /// Sums flows up.
    pub fn new(flows: Vec<FlowResult>) -> Self {
        let goodputs: Vec<_> = flows.iter().map(|flow| flow.goodput_bps).collect();
        Self { goodput_bps: goodputs.iter().sum(), jain_index: jain_index(&goodputs), flows }
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rate = |bps| Rate::from_bps(bps).to_string();
        let header = ["flow", "goodput", "last grant", "RTT", "sent", "lost", "links that stamp"];
        let rows = self.flows.iter().zip(1..).map(|(flow, number): (_, u32)| {
            let stamping =
                if flow.covered { "all" } else { flow.grant_bps.map_or("none", |_| "some") };
            [
                number.to_string(),
                rate(flow.goodput_bps),
                flow.grant_bps.map_or("-".to_owned(), rate),
                flow.rtt_s.map_or("no answer".to_owned(), millis),
                flow.sent_packets.to_string(),
                flow.lost_packets.to_string(),
                stamping.to_owned(),
            ]
        });
        writeln!(f, "{}\n", table(header, rows))?;
        writeln!(f, "goodput {}, Jain's index {:.3}", rate(self.goodput_bps), self.jain_index)
    }
}

/// The round trip that follows a flow's first answer.
struct FirstRound {
    answered: Duration,
    until: Duration,
    grant: Option<Rate>,
    packets: u64,
    /// When the first packet past the round trip left.
    ended: Option<Duration>,
}

/// A flow's measurements so far.
pub struct Record {
    weight: Weight,
    start: Duration,
    wire_bytes: u32,
    overhead_bytes: u32,
    sent_packets: u64,
    first_round: Option<FirstRound>,
    latest: Option<Message>,
    /// Wire bytes delivered, by when they were sent.
    series: Series,
}

impl Record {
    /// For packets of `wire_bytes`, of which `overhead_bytes` are not UDP payload.
    pub fn new(template: &Template, start: Duration, wire_bytes: u32, overhead_bytes: u32) -> Self {
        Self {
            weight: template.weight,
            start,
            wire_bytes,
            overhead_bytes,
            sent_packets: 0,
            first_round: None,
            latest: None,
            series: Series::new(template.origin, template.interval),
        }
    }

    /// Notes a packet.
    pub fn on_send(&mut self, now: Duration, has_data: bool) {
        self.sent_packets += 1;
        if let Some(round) =
            self.first_round.as_mut().filter(|round| has_data && round.ended.is_none())
        {
            if now < round.until { round.packets += 1 } else { round.ended = Some(now) }
        }
    }

    /// Notes feedback that `sender` has accepted.
    pub fn on_feedback(&mut self, now: Duration, message: &Message, sender: &Sender) {
        self.first_round.get_or_insert_with(|| FirstRound {
            answered: now,
            until: now + sender.rtt().unwrap_or_default(),
            grant: sender.grant(),
            packets: 0,
            ended: None,
        });
        self.series.fill(Duration::from_nanos(message.sent_ns), self.delivered_wire_bytes());
        self.latest = Some(*message);
    }

    fn delivered_wire_bytes(&self) -> u64 {
        self.latest.map_or(0, |latest| {
            let overhead = latest.received_packets.saturating_mul(self.overhead_bytes.into());
            latest.received_bytes.saturating_add(overhead)
        })
    }

    /// Whether the last packet has been answered.
    pub fn is_complete(&self) -> bool {
        self.latest.is_some_and(|latest| latest.sequence + 1 == self.sent_packets)
    }

    /// The result of a flow that ran until `end`. Packets that no feedback vouches for are lost.
    pub fn finish(mut self, end: Duration, sender: &Sender) -> FlowResult {
        let series = self.series.finish(end, self.delivered_wire_bytes());
        let over_the_run = |bytes| Rate::of(bytes, end.saturating_sub(self.start)).bps().round();
        let (packets, bytes) =
            self.latest.map_or((0, 0), |m| (m.received_packets, m.received_bytes));
        let round = self.first_round.as_ref();
        FlowResult {
            weight: self.weight.get(),
            goodput_bps: over_the_run(bytes),
            wire_bps: over_the_run(self.delivered_wire_bytes()),
            sent_packets: self.sent_packets,
            lost_packets: self.sent_packets.saturating_sub(packets),
            rtt_s: sender.rtt().map(|rtt| rtt.as_secs_f64()),
            grant_bps: sender.grant().map(|grant| grant.bps().round()),
            covered: sender.is_covered(),
            answered_after_s: round
                .map(|round| round.answered.saturating_sub(self.start).as_secs_f64()),
            first_grant_bps: round.and_then(|round| Some(round.grant?.bps().round())),
            first_rtt_bps: round.and_then(|round| {
                let bytes = round.packets * u64::from(self.wire_bytes);
                Some(Rate::of(bytes, round.ended? - round.answered).bps().round())
            }),
            delivered_wire_bytes: series,
        }
    }
}
