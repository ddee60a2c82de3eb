//! The checks of a configuration: the router's own preflight, in words.

use rcp_common::steer::Bucket;

use super::{
    advice,
    findings::{
        Findings,
        Level::{Fail, Warn},
    },
};
use crate::{
    api::socket,
    datapath::{Options, SteerOptions, SteerPrograms},
    net::survey::Survey,
    os::system,
    plan::{
        Plan,
        preflight::{self, Claim, Incumbent, Preflight, ResolvedLink},
    },
};

pub fn check(plan: &Plan, survey: &Survey, findings: &mut Findings) {
    if plan.links.is_empty() {
        return preflight::offload_warnings(survey)
            .iter()
            .for_each(|fault| findings.add(Warn, fault));
    }
    let incumbent = incumbent(survey, findings);
    let preflight = Preflight::new(plan, survey, &incumbent);
    for (link, resolved) in plan.links.iter().zip(&preflight.links) {
        findings.ok(&format!("{}: settings", link.name()), link);
        match resolved {
            Ok(resolved) if resolved.auto.is_some() => {
                let framing = rcp_laws::framing::spell(resolved.settings.extra.framing());
                let found = format!(
                    "{} from {}, framing {framing}",
                    resolved.settings.capacity,
                    resolved.source()
                );
                findings.ok(&format!("{}: auto", link.name()), found);
            }
            Ok(_) => {}
            Err(fault) => findings.add(if fault.may_pass { Warn } else { Fail }, fault),
        }
    }
    for (link, _) in preflight.resolved().filter(|(_, resolved)| resolved.layout.is_some()) {
        findings.ok(
            &format!("{}: shape", link.name()),
            "nothing is known to prevent a queue for each flow",
        );
    }
    let (refusals, mut warnings) = (preflight.refusals(), preflight.warnings());
    warnings.retain(|fault| !refusals.contains(fault));
    refusals.iter().for_each(|fault| findings.add(Fail, fault));
    warnings.iter().for_each(|fault| findings.add(Warn, fault));
    for (interface, pin) in preflight.leftovers().iter().filter(|(_, pin)| pin.is_removable()) {
        let found = "an earlier router has kept its program attached, and one that routes bypasses the firewall";
        let fix = format!("start the router, which detaches it, or remove {pin}");
        findings.fault(Warn, &format!("{}: XDP", interface.name), found, &fix);
    }
    preflight.resolved().for_each(|(_, resolved)| steering((plan, &preflight), resolved, findings));
}

/// What a router that runs already would let go of for this configuration.
fn incumbent(survey: &Survey, findings: &mut Findings) -> Incumbent {
    let Ok(status) = socket::ask_router() else { return Incumbent::default() };
    findings.ok("router", "one is running; what follows holds for a start in its place");
    let link = |(name, way, has_xdp): (&str, _, _)| {
        Some(Claim {
            name: name.to_owned(),
            way,
            index: survey.called(name)?.index,
            has_xdp,
            auto: None,
        })
    };
    Incumbent {
        links: status.links.iter().filter_map(|one| link(one.place())).collect(),
        serves_metrics: status.metrics.is_some(),
        metrics: status.metrics.and_then(|address| address.parse().ok()),
        ..Incumbent::default()
    }
}

/// Makes the interface's table of flows, as the router would.
fn steering(
    (plan, preflight): (&Plan, &Preflight<'_>),
    ResolvedLink { interface, .. }: &ResolvedLink,
    findings: &mut Findings,
) {
    let subject = format!("{}: steering", interface.name);
    let own = || {
        let own = preflight.resolved().filter(|(_, one)| one.interface.index == interface.index);
        own.map(|(link, _)| link).filter(|link| link.keys.extra.follows_flows())
    };
    let usual = plan.max_flows_among(preflight.tables().len());
    let most = own().map(|link| link.keys.extra.max_flows.unwrap_or(usual)).max();
    let Some(flows) = most.filter(|_| !findings.covers(&subject)) else { return };
    let options = SteerOptions::new(flows, &Options::new(rcp_laws::Hook::Tc));
    let may_load = system::require(&system::LOAD_EBPF, "rcp").is_ok();
    if let Some(Err(error)) = may_load.then(|| SteerPrograms::load(options)) {
        return findings.add(Fail, &advice::fault(&subject, &error));
    }
    let megabytes = f64::from(flows) * Bucket::BYTES_PER_FLOW as f64 / f64::from(1 << 20);
    let ways = own().map(|link| link.way.name()).collect::<Vec<_>>().join(" and ");
    findings.ok(&subject, format!("{ways}; a table of {megabytes:.1} MiB for {flows} flows"));
}
