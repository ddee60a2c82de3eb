//! Setting a treatment up on the home's router.

use std::{path::Path, sync::atomic::AtomicBool, time::Duration};

use anyhow::{Context, Result};
use rcp_common::steer::Way;
use rcp_laws::Rate;

use super::network::{LACKING, Network, ROUTER_DEVICES, ROUTER_INDICES, WAN};
use crate::{
    Household, Treatment,
    lab::{routers::Router, wait::wait_until},
};

/// The share of the line that SQM is told. It is what rcp aims for by default.
const SQM_SHARE: f64 = 0.95;
/// SQM's htb has a burst and a quantum of this long, and of at least a full packet in ATM's cells.
const HTB_BURST_TIME: Duration = Duration::from_millis(1);
const FULL_PACKET_BYTES: f64 = 1749.0;
/// SQM raises fq_codel's target above this, and its interval with it, where that packet takes longer.
const CODEL_TARGET: Duration = Duration::from_millis(5);
const CODEL_INTERVAL: Duration = Duration::from_millis(100);

/// Returns rcp's daemon, if that is the treatment.
pub fn apply(
    treatment: Treatment,
    household: &Household,
    network: &Network,
    program: &Path,
    stop: &AtomicBool,
) -> Result<Option<Router>> {
    match treatment {
        Treatment::None => {}
        Treatment::FqCodel => sqm(household, network, fq_codel)?,
        Treatment::Cake => sqm(household, network, cake)?,
        Treatment::Rcp => {
            let links = [Way::Out, Way::In].map(|way| household.link(way).0).into();
            let links = (links, (|_| WAN.to_owned()) as fn(_) -> _);
            let mut router =
                Router::start_on(&household.steered(), &network.router, links, program)?;
            wait_until(stop, "the router to start", || router.is_ready())?;
            return Ok(Some(router));
        }
    }
    Ok(None)
}

/// Puts a queue on the WAN's egress, and another on an ifb that takes all that arrives.
fn sqm(household: &Household, network: &Network, queue: fn(&str, Rate) -> String) -> Result<()> {
    let (ifb, index) = (ROUTER_DEVICES[2], ROUTER_INDICES[2]);
    let [up, down] = [(WAN, Way::Out), (ifb, Way::In)]
        .map(|(device, way)| queue(device, household.link(way).1.settings.capacity * SQM_SHARE));
    network
        .router
        .batch("ip", &format!("link add name {ifb} index {index} up type ifb"))
        .context(LACKING)?;
    let redirect = format!(
        "qdisc add dev {WAN} handle ffff: ingress\n\
         filter add dev {WAN} parent ffff: protocol all u32 match u32 0 0 action mirred egress redirect dev {ifb}"
    );
    network.router.batch("tc", &[up, down, redirect].join("\n")).context(LACKING)
}

/// `ingress` is not SQM's default. It has cake count what it drops, which has crossed the line, and so
/// keeps the provider's queue shorter.
fn cake(device: &str, rate: Rate) -> String {
    let side = if device == WAN { "egress" } else { "ingress" };
    format!("qdisc add dev {device} root cake bandwidth {:.0}bit besteffort nat {side}", rate.bps())
}

fn fq_codel(device: &str, rate: Rate) -> String {
    let burst = rate.bytes_in(HTB_BURST_TIME).max(FULL_PACKET_BYTES);
    let target = rate.time_for(FULL_PACKET_BYTES).max(CODEL_TARGET);
    let [target, interval] =
        [target, CODEL_INTERVAL - CODEL_TARGET + target].map(|time| time.as_micros());
    let class = format!(
        "htb rate {:.0}bit quantum {burst:.0} burst {burst:.0} cburst {burst:.0}",
        rate.bps()
    );
    format!(
        "qdisc add dev {device} root handle 1: htb default 10\n\
         class add dev {device} parent 1: classid 1:1 {class}\n\
         class add dev {device} parent 1:1 classid 1:10 {class}\n\
         qdisc add dev {device} parent 1:10 fq_codel limit 1001 target {target}us interval {interval}us ecn"
    )
}
