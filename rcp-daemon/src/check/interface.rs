//! The checks of one interface.

use anyhow::Result;
use aya::programs::{SchedClassifier, TcAttachType};
use rcp_laws::Hook;

use super::{
    Findings,
    Level::{Fail, Warn},
};
use crate::{
    interfaces::{Drivers, Interface},
    qdiscs::Qdiscs,
    router::{self, Capacity, LinkPlan},
};

pub fn check(
    interface: &Interface,
    plan: Option<&LinkPlan>,
    findings: &mut Findings,
) -> Result<()> {
    let (name, mut drivers) = (&interface.name, Drivers::open()?);
    let subject = |part| format!("{name}: {part}");
    let driver = Drivers::name(interface).unwrap_or_else(|| "unknown".to_owned());
    let speed = drivers.speed(interface).filter(|_| interface.kind.is_empty());
    let speed = speed.map(|speed| format!(", {speed}")).unwrap_or_default();
    match interface.is_bare_ip() {
        Ok(is_bare) => {
            let header = if is_bare { "no link header" } else { "Ethernet" };
            findings.ok(
                &subject("driver"),
                format!("{driver}, {header}, MTU {}{speed}", interface.mtu),
            );
        }
        Err(_) => {
            let level = if plan.is_some() { Fail } else { Warn };
            let found = format!("{driver}, with a link header that rcp cannot read");
            findings.fault(level, &subject("driver"), found, "name the device beneath it");
        }
    }
    if let Some(plan) = plan {
        let known = LinkPlan { capacity: Capacity::Auto, ..plan.clone() }.settings(interface);
        match (plan.settings(interface), known) {
            (Err(error), _) => {
                findings.fault(Fail, &subject("capacity"), format!("{error:#}"), "give it a `rate`")
            }
            (Ok(given), Ok(known)) if given.capacity > known.capacity * 1.001 => {
                let found = format!(
                    "{} is more than its shaper or its speed, {}",
                    given.capacity, known.capacity
                );
                findings.fault(Warn, &subject("capacity"), found, "lower the rate, or give `auto`");
            }
            _ => {}
        }
    }

    let level =
        if plan.is_some_and(|plan| plan.hook() == Hook::Xdp) { Warn } else { super::Level::Ok };
    let is_native = drivers
        .xdp_features()
        .map(|all| all.get(&interface.index).is_some_and(|one| one.is_native()));
    match is_native {
        _ if interface.has_xdp => {
            let fix = format!(
                "unless it is rcp's, use the hook tc or remove it; `ip link show {name}` names it"
            );
            findings.fault(Warn, &subject("XDP"), "a program is attached", &fix);
        }
        Some(true) => findings.ok(&subject("XDP"), "native, and free"),
        Some(false) => {
            let fix = "only for XDP: the hook tc needs none, and --xdp-generic is slower";
            findings.fault(level, &subject("XDP"), "the driver has none", fix);
        }
        None => findings.ok(
            &subject("XDP"),
            "free; before Linux 6.3 only attaching shows whether it is native",
        ),
    }

    let mut qdiscs = Qdiscs::open()?;
    let tcx = SchedClassifier::query_tcx(name, TcAttachType::Egress)
        .map(|(_, all)| all)
        .unwrap_or_default();
    let mut programs: Vec<_> =
        tcx.iter().map(|one| one.name_as_str().unwrap_or("unnamed").to_owned()).collect();
    programs.extend(qdiscs.egress_filters(interface.index)?);
    if programs.is_empty() {
        findings.ok(&subject("TC egress"), "no program");
    } else {
        findings.ok(
            &subject("TC egress"),
            format!("{}; rcp goes first, and lets others run", programs.join(", ")),
        );
    }

    let on = drivers.offloads(interface);
    let shown =
        [("tx-tcp-segmentation", "TSO"), ("tx-generic-segmentation", "GSO"), ("rx-gro", "GRO")];
    if on.iter().any(|offload| offload == "rx-lro") {
        let found = "LRO is on: it may merge packets whose stamps differ, and rules XDP out";
        findings.fault(Warn, &subject("offloads"), found, &format!("ethtool -K {name} lro off"));
    } else {
        let shown: Vec<_> = shown
            .iter()
            .filter(|(key, _)| on.iter().any(|one| one == key))
            .map(|one| one.1)
            .collect();
        let found = if shown.is_empty() { "none".to_owned() } else { shown.join(", ") };
        findings.ok(&subject("offloads"), found);
    }

    let own: Vec<_> =
        qdiscs.read()?.into_iter().filter(|qdisc| qdisc.device == interface.index).collect();
    let root = own.iter().find(|qdisc| qdisc.is_root).map_or("noqueue", |root| &root.kind);
    let rate =
        qdiscs.shaped_rate(interface.index)?.map(|rate| format!(" at {rate}")).unwrap_or_default();
    match own.iter().find(|qdisc| qdisc.kind != "noqueue" && !router::is_plain(&qdisc.kind)) {
        None => findings.ok(&subject("queue"), format!("{root}{rate}")),
        Some(other) => {
            let found = format!(
                "{root}{rate}; the backlog of {} says nothing of the link's capacity",
                other.kind
            );
            let fix = "give the exact rate, or use tbf, cake, fq_codel or a FIFO";
            findings.fault(Warn, &subject("queue"), found, fix);
        }
    }
    Ok(())
}
