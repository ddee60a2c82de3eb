//! What an interface is, and what else runs on it.

use std::fmt::Display;

use rcp_common::steer::Way;

use super::{
    advice,
    findings::{
        Findings,
        Level::{self, Warn},
    },
};
use crate::{
    base::Fault,
    datapath,
    net::{
        interfaces::{Drivers, Interface},
        survey::Survey,
    },
    plan::preflight,
};

/// The offloads that make packets larger than the MTU, by ethtool's name and by the usual one.
const OFFLOADS: [(&str, &str); 3] =
    [("tx-tcp-segmentation", "TSO"), ("tx-generic-segmentation", "GSO"), ("rx-gro", "GRO")];

/// The preflight has found the faults of an interface that `is_planned`.
pub fn check(interface: &Interface, is_planned: bool, survey: &Survey, findings: &mut Findings) {
    if !is_planned {
        let warnings = preflight::interface_warnings(interface, survey);
        warnings.iter().for_each(|fault| findings.add(Warn, fault));
    }
    let mut checks = Checks { interface, survey, findings };
    checks.driver();
    checks.xdp(is_planned);
    Way::BOTH.into_iter().for_each(|way| checks.tc(way));
    checks.offloads();
    checks.queue();
}

struct Checks<'a> {
    interface: &'a Interface,
    survey: &'a Survey,
    findings: &'a mut Findings,
}

impl Checks<'_> {
    /// Adds a finding about a part, unless there is one already.
    fn say(&mut self, level: Level, part: &str, found: impl Display, fix: Option<&str>) {
        let subject = format!("{}: {part}", self.interface.name);
        match fix {
            _ if self.findings.covers(&subject) => {}
            Some(fix) => self.findings.fault(level, &subject, found, fix),
            None => self.findings.ok(&subject, found),
        }
    }

    fn ok(&mut self, part: &str, found: impl Display) {
        self.say(Level::Ok, part, found, None);
    }

    fn driver(&mut self) {
        let interface = self.interface;
        let driver = Drivers::name(interface).unwrap_or_else(|| "unknown".to_owned());
        let header = match self.survey.is_bare_ip(interface) {
            Ok(true) => "no link header",
            Ok(false) => "Ethernet",
            Err(Fault { found, fix, .. }) => return self.say(Warn, "driver", found, Some(&fix)),
        };
        let speed = self.survey.speed(interface).filter(|_| interface.kind.is_empty());
        let speed = speed.map(|speed| format!(", {speed}")).unwrap_or_default();
        self.ok("driver", format!("{driver}, {header}, MTU {}{speed}", interface.mtu));
    }

    fn xdp(&mut self, is_planned: bool) {
        let Interface { name, has_xdp, xdp_program, .. } = self.interface;
        if *has_xdp {
            let program = xdp_program.and_then(datapath::program_name);
            let found = format!(
                "a program is attached{}",
                program.map(|name| format!(": {name}")).unwrap_or_default()
            );
            let fix = format!(
                "unless it is rcp's, use the hook tc or remove it; `ip link show {name}` names it"
            );
            return self.say(Warn, "XDP", found, (!is_planned).then_some(&fix));
        }
        match self.survey.has_native_xdp(self.interface) {
            Some(true) => self.ok("XDP", "native, and free"),
            Some(false) => {
                let fix = "only for XDP: the hook tc needs none, and --xdp-generic is slower";
                self.say(Level::Ok, "XDP", "the driver has none", Some(fix));
            }
            None => {
                self.ok("XDP", "free; before Linux 6.3 only attaching shows whether it is native")
            }
        }
    }

    fn tc(&mut self, way: Way) {
        let part = format!("TC {}", datapath::tc_hook(way).1);
        let has_qdisc = self.survey.has_qdisc(self.interface, "ingress");
        let note = if way == Way::In && !datapath::has_tcx() && !has_qdisc {
            format!("; {}", datapath::NO_INGRESS_QDISC)
        } else {
            String::new()
        };
        match datapath::tc_programs(self.interface, way, self.survey) {
            Ok(programs) if programs.is_empty() => self.ok(&part, format!("no program{note}")),
            Ok(programs) => {
                self.ok(
                    &part,
                    format!("{}; rcp goes first, and lets others run{note}", programs.join(", ")),
                );
            }
            Err(error) => {
                let Fault { found, fix, .. } =
                    advice::fault("", &error.context("cannot list the programs"));
                self.say(Warn, &part, found, Some(&fix));
            }
        }
    }

    fn offloads(&mut self) {
        let enabled = self.survey.offloads(self.interface);
        let is_on = |offload: &str| enabled.iter().any(|one| one == offload);
        let shown: Vec<_> =
            OFFLOADS.into_iter().filter_map(|(key, name)| is_on(key).then_some(name)).collect();
        self.ok("offloads", if shown.is_empty() { "none".to_owned() } else { shown.join(", ") });
    }

    fn queue(&mut self) {
        let tree = self.survey.tree(self.interface);
        let root = tree.root().map_or("noqueue", |root| &root.kind);
        let rate = tree.shaping().usual.and_then(|limit| limit.rate());
        self.ok(
            "queue",
            format!("{root}{}", rate.map(|rate| format!(" at {rate}")).unwrap_or_default()),
        );
    }
}
