//! A household in virtual time.

use std::{sync::atomic::AtomicBool, time::Duration};

use anyhow::{Context, Result, bail};

use super::{flow::nanos, limits, monitor::Monitor, packet};
use crate::{
    Engine, Household, Households, Scenario, Treatment,
    household::{Clock, Samples},
    scenario::Udp,
    text::progress_bar,
    trace::Trace,
};

impl Treatment {
    /// Those that the simulator has.
    pub const SIMULATED: &[Self] = &[Self::None, Self::Rcp];
}

impl Households {
    /// Simulates households, until their end or until `stop` is set.
    pub fn simulate(
        households: &[Household],
        treatments: &[Treatment],
        stop: &AtomicBool,
    ) -> Result<Self> {
        if let Some(other) = treatments.iter().find(|one| !Treatment::SIMULATED.contains(one)) {
            bail!(
                "the simulator has no model of {other}: choose from none and rcp, \
                 or run it on real packets with `rcp-ctl lab households`"
            );
        }
        for Household { scenario, .. } in households {
            let path = &scenario.path;
            if scenario.sim.engine == Some(Engine::Fluid) || scenario.sim.is_per_event() {
                bail!(
                    "{path}: a household needs the packet engine with ticks: remove `engine` and `update`"
                );
            }
            limits::check(scenario).with_context(|| format!("cannot simulate {path}"))?;
        }
        Self::compare(households, treatments, Clock::Simulated, |household, treatment| {
            measure(household, &treated(household, treatment), stop)
        })
    }
}

/// Its scenario, with the line that it has on real packets.
fn treated(household: &Household, treatment: Treatment) -> Scenario {
    let mut scenario = household.steered();
    for link in &mut scenario.links {
        link.bucket_bytes = Some(link.shapers_bucket_bytes(link.settings.capacity));
        (link.rcp, link.is_behind_modem) = (treatment == Treatment::Rcp, true);
    }
    scenario
}

fn measure(household: &Household, scenario: &Scenario, stop: &AtomicBool) -> Result<Samples> {
    let bar = progress_bar(&scenario.name, scenario.duration.as_millis() as u64)?;
    let steps = scenario.duration.div_duration_f64(Samples::STEP).ceil() as u32;
    let times = (1..=steps).map(|step| (Samples::STEP * step).min(scenario.duration));
    let (mut samples, mut delivered) = (Samples::default(), Vec::new());
    let monitor = Monitor { stop, bar: Some(&bar) };
    let (trace, _) = packet::run_watched(scenario, &monitor, times, |time, connections| {
        delivered.resize(connections.len(), 0);
        for ((group, flow), before) in connections.iter().zip(&mut delivered) {
            let (way, bytes) = (household.way_of(&scenario.flows[*group]), flow.delivered_bytes());
            // It came in the step that ends now.
            samples.deliver(way, time.saturating_sub(Duration::from_micros(1)), bytes - *before);
            samples.loaded_rtts.extend(flow.loaded_rtt(nanos(time)));
            *before = bytes;
        }
        samples.retransmissions = connections.iter().map(|(_, flow)| flow.retransmissions()).sum();
    })?;
    add_records(&mut samples, scenario, trace);
    Ok(samples)
}

/// Adds what each flow has kept of its transfers and its datagrams.
fn add_records(samples: &mut Samples, scenario: &Scenario, trace: Trace) {
    for (index, (group, traced)) in scenario.flows.iter().zip(trace.groups).enumerate() {
        for flow in traced.flows {
            for transfer in flow.reconnections {
                samples.transfer((index, group), transfer.from, transfer.to);
            }
            if matches!(group.udp, Some(Udp::Call { .. })) {
                samples.call_packets += flow.datagrams.sent;
                samples.call_rtts.extend(flow.datagrams.echoes);
            } else {
                samples.stream_packets += flow.datagrams.sent;
                samples.stream_arrivals += flow.datagrams.arrived;
            }
        }
    }
}
