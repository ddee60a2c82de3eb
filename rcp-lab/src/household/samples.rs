//! What one run of a household has measured, on real packets or in the simulator.

use std::{collections::BTreeMap, time::Duration};

use rcp_common::steer::Way;

use crate::{FlowGroup, Repeat};

/// All times count from the run's start.
#[derive(Debug, Default)]
pub struct Samples {
    /// The packets that calls have sent.
    pub call_packets: u64,
    /// When each of those that came back was sent, and its round trip.
    pub call_rtts: Vec<(Duration, Duration)>,
    /// The smoothed round trip of each connection's sender, at every [`Self::STEP`] of its transfers.
    pub loaded_rtts: Vec<Duration>,
    /// The payload of transfers that has arrived in each [`Self::STEP`], downwards and upwards.
    pub(super) delivered_bytes: [Vec<u64>; 2],
    /// TCP's segments that were sent again, and the packets that QUIC took for lost.
    pub retransmissions: u64,
    /// How long each page took, by its group and its number.
    pub(super) pages: BTreeMap<(usize, u32), Duration>,
    /// The packets that streams have sent.
    pub stream_packets: u64,
    /// Those that have arrived.
    pub stream_arrivals: u64,
    /// What the router ran for each packet on the line, where a clock counts instructions.
    pub router_instructions: Option<f64>,
}

impl Samples {
    pub const STEP: Duration = Duration::from_millis(50);

    /// Notes payload that has reached its receiver.
    pub fn deliver(&mut self, way: Way, at: Duration, bytes: u64) {
        let steps = &mut self.delivered_bytes[usize::from(way == Way::Out)];
        let step = at.div_duration_f64(Self::STEP) as usize;
        steps.resize(steps.len().max(step + 1), 0);
        steps[step] += bytes;
    }

    /// Notes a transfer, from before it connected until it was done or the run was over.
    ///
    /// Transfers that open their connections together, at each beat, make a page. That lasts from its beat
    /// until the last is done.
    pub fn transfer(&mut self, (index, group): (usize, &FlowGroup), from: Duration, to: Duration) {
        if let (Some(Repeat::Every(beat)), true) = (group.repeat, group.reconnects) {
            let number = (from.saturating_sub(group.start).as_nanos() / beat.as_nanos()) as u32;
            let page = self.pages.entry((index, number)).or_default();
            *page = to.saturating_sub(group.start + beat * number).max(*page);
        }
    }
}
