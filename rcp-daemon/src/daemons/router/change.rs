//! Making the change that `rcp-ctl set` asks for in a router's plan.

use anyhow::{Result, anyhow, ensure};
use rcp_common::steer::Way;

use super::supervisor::Supervisor;
use crate::{
    api::Change,
    base::link_name,
    plan::{LinkArg, Plan, WantedLink},
};

/// A router's plan with the change made.
pub(super) fn changed(supervisor: &Supervisor, change: &Change) -> Result<Plan> {
    let mut plan = supervisor.asked().clone();
    let steer = change.steer.as_deref().map(str::parse).transpose()?;
    let share = change.share.as_deref().map(str::parse).transpose()?;
    let is_switch = change.observe.is_some() || steer.is_some() || share.is_some();
    let leaving = change.links.iter().map(|text| (text, Way::Out));
    let mut chosen = Vec::new();
    for (text, way) in leaving.chain(change.ingress.iter().map(|text| (text, Way::In))) {
        let (interface, capacity) = match text.parse() {
            Ok(LinkArg { interface, capacity, has_bare_rate }) => {
                (interface, Some((capacity, has_bare_rate)))
            }
            Err(_) if is_switch && !text.contains('=') => (text.clone(), None),
            Err(error) => return Err(error),
        };
        // An interface by itself stands for both of its links.
        let is_meant = |other: &Way| *other == way || capacity.is_none() && way == Way::Out;
        let meant = Way::BOTH.into_iter().filter(is_meant);
        let mut found: Vec<_> =
            meant.filter_map(|way| position(&mut plan, supervisor, &interface, way)).collect();
        ensure!(!found.is_empty(), no_such_link(supervisor, &interface, way));
        // A pattern still stands for the links that were singled out of it.
        let is_covered = |link: &WantedLink| {
            link.is_matched
                && found.iter().any(|&at| plan.links[at].covers(&link.interface, link.way))
        };
        let covered: Vec<_> =
            (0..plan.links.len()).filter(|&at| is_covered(&plan.links[at])).collect();
        found.extend(covered);
        for &at in &found {
            let link = &mut plan.links[at];
            (link.capacity, link.has_bare_rate) =
                capacity.unwrap_or((link.capacity, link.has_bare_rate));
        }
        chosen.extend(found);
    }
    let has_steered = plan.links.iter().any(|link| link.keys.extra.steer().is_on());
    for (at, link) in plan.links.iter_mut().enumerate() {
        if chosen.is_empty() || chosen.contains(&at) {
            let keys = &mut link.keys.extra;
            keys.observe = change.observe.filter(|&new| new != keys.observe()).or(keys.observe);
            keys.steer = steer.filter(|&new| new != keys.steer()).or(keys.steer);
            // A link that cannot take it refuses it, unless others were meant.
            if keys.steer().is_on() || !chosen.is_empty() || !has_steered {
                keys.share = share.filter(|&new| new != keys.share()).or(keys.share);
            }
        }
    }
    Ok(plan)
}

/// Where a link or a pattern is in the plan. A link that a pattern has found gets a place of its own.
pub(super) fn position(
    plan: &mut Plan,
    supervisor: &Supervisor,
    name: &str,
    way: Way,
) -> Option<usize> {
    let find = |name| plan.links.iter().position(|link| link.interface == name && link.way == way);
    let running = supervisor.link(name, way);
    find(name).or_else(|| find(&running?.interface)).or_else(|| {
        plan.links.push(running?.clone());
        Some(plan.links.len() - 1)
    })
}

fn no_such_link(supervisor: &Supervisor, interface: &str, way: Way) -> anyhow::Error {
    let names: Vec<_> = supervisor.plan().links.iter().map(WantedLink::name).collect();
    let hint = match (way, supervisor.link(interface, way.reverse())) {
        (_, None) => "",
        (Way::In, _) => ": leave out --ingress for the link that leaves",
        _ => ": use --ingress for the link that arrives",
    };
    let name = link_name(interface, way);
    anyhow!("the router has no link {name:?}; it has {}{hint}", names.join(", "))
}
