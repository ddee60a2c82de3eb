//! Reading a link's status from its controller and its programs' memory.

use std::ops::Div;

use rcp_common::{
    Outcome, Route,
    steer::{Count, Hold, Way},
};
use rcp_laws::{Hook, Link, Rate, Settings, Steer, Totals, framing};

use crate::{
    api::{LinkStatus, SteeringStatus},
    base::stats::quantile,
    datapath::{Memory, Options, SteerMemory},
    plan::preflight::ResolvedLink,
};

impl LinkStatus {
    /// Describes a link as it is now.
    pub fn new(
        interface: &str,
        options: &Options,
        link: &Link,
        memory: &Memory,
        lateness: &[f64],
    ) -> Self {
        let (controller, settings) = (link.controller(), link.controller().settings());
        let totals = Totals::read(memory.cpus());
        Self {
            interface: interface.to_owned(),
            hook: settings.hook.to_string(),
            direction: if settings.hook == Hook::Xdp { Way::In } else { Way::Out }.to_string(),
            capacity_bps: settings.capacity.bps(),
            target_bps: settings.target().bps().round(),
            rate_bps: Rate::from_code(memory.state().rate())
                .filter(|_| link.price().is_none())
                .unwrap_or_default()
                .bps()
                .div(link.lift())
                .round(),
            load_bps: controller.load().bps().round(),
            mean_rtt_s: controller.measured_rtt().unwrap_or_default().as_secs_f64(),
            added_delay_ms: None,
            delay_totals: None,
            tick_s: link.tick_interval().as_secs_f64(),
            idle: controller.is_idle(),
            alpha: settings.alpha.to_string(),
            gain: settings.gain,
            queue_weight: settings.queue_weight,
            bytes: totals.bytes(),
            rcp_bytes: totals.rcp_bytes,
            requests: totals.steps.requests,
            measured_capacity_bps: controller.real_capacity().bps().round(),
            adapt: settings.extra.adapt(),
            tracking: controller.is_tracking(),
            queue_bytes: controller.queue_bytes().round(),
            contested: controller.is_contested(),
            request_yield: controller.terms().step_share,
            limited: [
                ("requests", totals.steps.limited_requests),
                ("weights", totals.steps.limited_weights),
                ("grants", totals.steps.limited_grants),
                ("rtt_bytes", totals.limited_rtt_bytes),
            ]
            .map(|(name, count)| (name.to_owned(), count))
            .into(),
            packets: Outcome::ALL
                .map(|(outcome, name)| (name.to_owned(), totals.count(outcome)))
                .into(),
            routes: (Route::ALL.into_iter().filter(|_| options.forward))
                .map(|(route, name)| (name.to_owned(), memory.routed(route)))
                .collect(),
            law: settings.law.to_string(),
            price: link.price(),
            marked: memory.cpus().iter().map(|cpu| cpu.marked.get()).sum(),
            observe: memory.state().observing.get() != 0,
            framing: framing::spell(options.framing),
            tick_lateness_median_s: quantile(lateness, 0.5),
            tick_lateness_p99_s: quantile(lateness, 0.99),
            steering: None,
            capacity_source: String::new(),
            shaper_bps: None,
            reads_queue: false,
            missed_queue_readings: 0,
            no_effect: Vec::new(),
        }
    }

    /// Adds what the preflight has found of its link, and its steering.
    pub(super) fn of(self, link: &ResolvedLink, steering: Option<&SteerMemory>) -> Self {
        let ResolvedLink { way, settings, shaper, queue, .. } = link;
        Self {
            direction: if *way == Way::In { way.to_string() } else { self.direction },
            capacity_source: link.source().to_owned(),
            shaper_bps: shaper.map(Rate::bps),
            reads_queue: queue.is_some(),
            steering: steering.map(|memory| SteeringStatus::new(settings, memory, *way)),
            ..self
        }
    }
}

impl SteeringStatus {
    fn new(settings: &Settings, memory: &SteerMemory, way: Way) -> Self {
        let (path, totals) = (memory.path(way), memory.path(way).totals());
        Self {
            meters: settings.extra.steer() == Steer::On,
            shapes: settings.extra.shapes(),
            waited: totals.get(Count::WaitedPackets),
            waited_s: totals.get(Count::WaitedMicros) as f64 / 1e6,
            share: settings.extra.share().to_string(),
            flows: memory.kept_flows(),
            max_flows: memory.max_flows(),
            bytes: totals.get(Count::HeldBytes),
            acknowledged_bytes: totals
                .get(Count::AcknowledgedBytes)
                .wrapping_sub(totals.get(Count::GuessedBytes)),
            lowered_windows: totals.get(Count::LoweredWindows),
            marked: totals.get(Count::Marks),
            dropped: totals.get(Count::Drops),
            packets: Hold::ALL.map(|(hold, name)| (name.to_owned(), path.held(hold))).into(),
            merged_acknowledgements: totals.get(Count::MergedAcknowledgements),
            evicted: [
                ("connection", Count::EvictedConnections),
                ("handshake", Count::EvictedHandshakes),
            ]
            .map(|(kind, count)| (kind.to_owned(), totals.get(count)))
            .into(),
        }
    }
}
