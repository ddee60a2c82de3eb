//! What lets a link run, but less well than its operator would think.

use rcp_common::steer::Way;
use rcp_laws::{Rate, framing};

use super::{Preflight, ResolvedLink, link::subject, passage};
use crate::{
    api::metrics,
    base::Fault,
    net::{
        flowtables::{self, Flowtable},
        interfaces::Interface,
        qdiscs::cost,
        survey::Survey,
    },
    plan::{Capacity, WantedLink, patterns, routes::Routes},
};

/// How the names of the ifbs of sqm-scripts start.
const SQM_IFB: &str = "ifb4";
/// A rate may pass the shaper's by this factor, since the kernel rounds that.
const RATE_TOLERANCE: f64 = 1.001;
/// Classes whose rates are within this factor of each other count as alike.
const CLASS_TOLERANCE: f64 = 1.1;
/// A rate that is this many times below its shaper's has the wrong unit.
const SLIP_FACTOR: f64 = 100.0;
/// A bare number below this is more likely to be kbit/s, as sqm-scripts and wondershaper have them.
const LEAST_BARE_RATE: Rate = Rate::from_bps(1.1e6);

impl Preflight<'_> {
    /// All of them, each once.
    pub fn warnings(&self) -> Vec<Fault> {
        let (survey, mut all) = (self.survey, Vec::new());
        let offloads = flowtables::all().unwrap_or_default();
        for (link, resolved) in self.resolved() {
            all.extend(of_flowtables(&resolved.interface, &offloads, survey));
            let reads_queue = link.side() == Way::Out
                && !self.plan.forward
                && !link.keys.law().needs_backlog()
                && resolved.layout.is_none();
            all.extend(resolved.unshaped.clone());
            all.extend(of_rate(link, resolved, survey, self.plan.forward));
            all.extend(of_framing(link, resolved, survey));
            all.extend(of_ifb(link, resolved, survey));
            let unread = of_queue(&resolved.interface, survey);
            all.extend(
                unread.or_else(|| of_counters(link, resolved, survey)).filter(|_| reads_queue),
            );
            all.extend(of_lro(&resolved.interface, survey));
            if resolved.needs_xdp() && self.lacks_xdp(&resolved.interface) {
                all.push(of_forced_xdp(&resolved.interface));
            }
        }
        let unresolved = self.plan.links.iter().filter(|link| {
            patterns::is_pattern(&link.interface) && survey.called(&link.interface).is_none()
        });
        let crowded = unresolved.filter(|link| {
            patterns::matching(&link.interface, &survey.interfaces).next().is_some()
        });
        all.extend(crowded.map(|link| self.pattern_fault(link)));
        all.extend(self.class_warnings());
        all.extend(self.of_routes());
        all.extend(of_offloads(survey));
        all.extend(self.unknown_xdp());
        let is_served =
            self.incumbent.serves_metrics && self.incumbent.metrics == self.plan.metrics;
        all.extend(self.plan.metrics.and_then(|address| metrics::hindrance(address, is_served)));
        let mut told = std::collections::BTreeSet::new();
        all.retain(|fault| told.insert(fault.identity()));
        all
    }

    /// Where `xdp_forward` leaves packets to the kernel, or routes them on the operator's word.
    fn of_routes(&self) -> Vec<Fault> {
        if !self.plan.forward {
            return Vec::new();
        }
        let routed = self.resolved().filter(|(_, resolved)| resolved.routes);
        let links: Vec<_> = routed.map(|(_, resolved)| &resolved.interface).collect();
        // That fails only without a socket, which the survey has needed too.
        Routes::find(&links, &self.survey.interfaces, self.plan).unwrap_or_default().limits
    }
}

/// Those of an interface that is no link yet.
pub fn of_interface(interface: &Interface, survey: &Survey) -> Vec<Fault> {
    let offload = of_flowtables(interface, &flowtables::all().unwrap_or_default(), survey);
    [offload, of_lro(interface, survey), of_queue(interface, survey)]
        .into_iter()
        .flatten()
        .collect()
}

/// A flowtable takes a packet on the port, before the kernel hands it to a VLAN or to PPP.
fn of_flowtables(interface: &Interface, tables: &[Flowtable], survey: &Survey) -> Option<Fault> {
    let name = &interface.name;
    let fault = |found, fix| Some(Fault::new(format!("{name}: flow offloading"), found, fix));
    let table_of = |device: &Interface| tables.iter().find(|table| table.has(&device.name));
    if table_of(interface).is_some_and(|table| table.is_in_hardware) {
        let found =
            format!("the firewall offloads the flows of {name} to hardware, where rcp sees none");
        return fault(found, "turn hardware flow offloading off".to_owned());
    }
    // The kernel does not tell which session is whose.
    let sessions = (interface.is_ppp() && !tables.is_empty()).then(flowtables::pppoe_ports);
    let ports = sessions.iter().flatten().filter_map(|port| survey.called(port));
    let under = |one: &&Interface| survey.at(one.lower.filter(|_| one.kind == "vlan")?);
    let chains =
        ports.chain(under(&interface)).map(|port| std::iter::successors(Some(port), under));
    let port = &chains.flatten().filter(|port| table_of(port).is_some()).last()?.name;
    fault(
        format!(
            "the firewall offloads flows on {port}, so what arrives passes {name} by, and is not steered"
        ),
        format!(
            "name {port} in its place, since rcp reads VLAN tags and PPPoE, or turn flow offloading off"
        ),
    )
}

/// Those of the ports by which a link's packets may come in, which need not be links.
pub fn of_offloads(survey: &Survey) -> Vec<Fault> {
    let warn = |interface: &Interface| {
        let (name, on) = (&interface.name, survey.offloads(interface));
        ["rx-gro", "rx-gro-list"].iter().all(|key| on.iter().any(|one| one == key)).then(|| {
            let found = format!(
                "{name} has rx-gro-list on, so of the segments that it joins only the first is stamped or marked, and none has its window lowered"
            );
            Fault::new(format!("{name}: GRO"), found, format!("ethtool -K {name} rx-gro-list off"))
        })
    };
    survey.interfaces.iter().filter(|one| one.is_up).filter_map(warn).collect()
}

fn of_rate(
    link: &WantedLink,
    resolved: &ResolvedLink,
    survey: &Survey,
    is_bypassed: bool,
) -> Option<Fault> {
    let (interface, name) = (&resolved.interface, link.name());
    let (shaping, given) = (&resolved.shaping, resolved.settings.capacity);
    let warn = |kind: &str, found: String, fix: &str| {
        Some(Fault::new(subject(link, interface), found, fix).of_kind(kind))
    };
    if let Some(Fault { kind, found, fix, .. }) = &resolved.lapse {
        let keeps = format!("{found}, so `auto` keeps {given} from {}", resolved.source());
        return warn(kind, keeps, fix);
    }
    if let Some(found) = &resolved.auto {
        let takes = format!("`auto` takes {given} for {name} from {}", found.source);
        let usual = given.bps() / cost(resolved.settings.extra.framing(), survey.header(interface));
        let is_shaped = shaping.usual.as_ref().is_some_and(|limit| limit.by == found.source);
        let (kind, doubt) = match (shaping.least.rate(), survey.tree(interface).unread()) {
            (Some(least), _) if shaping.least.bps * CLASS_TOLERANCE < usual => {
                ("slow_class", format!("traffic for {} gets only {least}", shaping.least.by))
            }
            _ if is_shaped && shaping.most.is_infinite() => {
                ("unshaped", "what no filter matches is not shaped".to_owned())
            }
            _ if is_shaped && shaping.most > usual * CLASS_TOLERANCE => {
                let most = Rate::from_bps(shaping.most);
                ("fast_classes", format!("all classes together carry {most}"))
            }
            (_, Some(node)) => {
                (&*node.kind, format!("rcp cannot read what its {} lets pass", node.kind))
            }
            _ if found.is_made_up => ("made_up", "a virtual device makes its speed up".to_owned()),
            _ => return None,
        };
        let fix = "give the rate that its bulk traffic gets";
        return warn(&format!("{kind} of {}", found.source), format!("{takes}, but {doubt}"), fix);
    }
    let speed = passage::speed(survey, interface).filter(|speed| speed.is_real);
    // Some traffic may pass the shapers by, and they then have no most.
    let shaper =
        resolved.shaper.or_else(|| shaping.usual.as_ref()?.rate().filter(|_| !is_bypassed));
    let most = [shaper, speed.map(|speed| speed.rate)].into_iter().flatten().reduce(Rate::min);
    if let Some(most) = most.filter(|&most| given > most * RATE_TOLERANCE) {
        let found = format!("{given} for {name} is more than its shaper or its speed, {most}");
        return warn("too_fast", found, "lower the rate, or give `auto`");
    }
    let fix = format!("if you meant kbit/s, write {}kbit; a bare number is in bit/s", given.bps());
    match resolved.shaper.filter(|&shaper| shaper > given * SLIP_FACTOR) {
        Some(shaper) => {
            let fix =
                if link.has_bare_rate { &fix } else { "check the rate's unit, or give `auto`" };
            warn(
                "far_below_shaper",
                format!("{name} has a rate of only {given}, and a shaper of {shaper}"),
                fix,
            )
        }
        None if link.has_bare_rate
            && given < LEAST_BARE_RATE
            && link.capacity != Capacity::Auto =>
        {
            warn("bare_rate", format!("{name} has a rate of only {given}"), &fix)
        }
        None => None,
    }
}

fn of_framing(link: &WantedLink, resolved: &ResolvedLink, survey: &Survey) -> Option<Fault> {
    let (own, header) = (resolved.settings.extra.framing(), survey.header(&resolved.interface));
    let limit = resolved.shaping.usual.as_ref().filter(|limit| limit.framing.is_some())?;
    (own.is_none() || cost(own, header) < cost(limit.framing, header)).then(|| {
        let found = format!(
            "{} has an overhead or a size table that the framing of {} lacks, so small packets overfill it",
            limit.by,
            link.name()
        );
        let fix = format!("set framing = \"{}\"", framing::spell(limit.framing));
        Fault::new(format!("{}: framing", link.name()), found, fix)
    })
}

fn of_ifb(link: &WantedLink, resolved: &ResolvedLink, survey: &Survey) -> Option<Fault> {
    let (name, feeders) = (&resolved.interface.name, survey.feeders(&resolved.interface));
    let warn = |found: String, fix: &str| Some(Fault::new(format!("{name}: ifb"), found, fix));
    let bare =
        feeders.iter().find(|one| one.is_bare_ip().unwrap_or(false)).filter(|_| !resolved.bare_ip);
    if let Some(bare) = bare {
        let found = format!(
            "{name} cannot read the packets of {}, which alone lack an Ethernet header",
            bare.name
        );
        return warn(found, "give that interface an ifb of its own");
    }
    if resolved.interface.kind == "ifb" && link.keys.extra.follows_flows() {
        let found = format!("{name} sees only one direction of each flow, so no window holds one");
        return warn(found, "name the port that feeds it, with --ingress for what arrives there");
    }
    if link.way == Way::In && link.keys.extra.steer().is_on() {
        let mut actions = survey.actions(&resolved.interface, Way::In).into_iter();
        let ifb = actions.find_map(|(action, _)| {
            survey.ifb_of(action).filter(|ifb| ifb.name.starts_with(SQM_IFB))
        });
        if let Some(ifb) = ifb {
            let found = format!(
                "SQM still shapes what arrives by {name}, on {}, which adds a queue",
                ifb.name
            );
            return warn(found, "stop it, with the command that `rcp-ctl init` prints");
        }
    }
    let [_, second, ..] = passage::detours(survey, &resolved.interface)[..] else { return None };
    let found =
        format!("{name} sends through several ifbs, and counts twice what passes {}", second.name);
    warn(found, "name the ifbs in its place").filter(|_| link.side() == Way::Out)
}

fn of_queue(interface: &Interface, survey: &Survey) -> Option<Fault> {
    let (name, kind) = (&interface.name, &survey.tree(interface).holds_back()?.kind);
    let found = format!(
        "the backlog of {kind} says nothing of what {name} carries, so a wrong rate goes unnoticed"
    );
    let fix = "give the exact rate, or use tbf, cake, fq_codel, a FIFO, or classes that can each take the whole rate";
    Some(Fault::new(format!("{name}: queue"), found, fix))
}

/// Counters cannot be converted to a framing, since cells and a minimum depend on each packet's size. An operator
/// who gives one has chosen that.
fn of_counters(link: &WantedLink, resolved: &ResolvedLink, survey: &Survey) -> Option<Fault> {
    let interface @ Interface { name, .. } = &resolved.interface;
    let is_adopted = link.keys.extra.framing.is_none();
    let adopted =
        resolved.settings.extra.framing().filter(|_| is_adopted && resolved.queue.is_none())?;
    survey.tree(interface).root().filter(|root| root.kind != "noqueue")?;
    let found = format!(
        "`auto` gives {name} the framing of {}, which its queue's counters lack, so the queue is only estimated",
        resolved.source()
    );
    let fix = format!(
        "give the overhead as a size table (`stab`) of {name}, or set framing = \"{}\" to accept that",
        framing::spell(Some(adopted))
    );
    Some(Fault::new(format!("{name}: queue"), found, fix))
}

fn of_forced_xdp(Interface { name, .. }: &Interface) -> Fault {
    let found =
        format!("the driver of {name} does not announce XDP, and `force` tries it all the same");
    let fix = "if the driver refuses, use --hook tc alone, or the slower --xdp-generic";
    Fault::new(format!("{name}: XDP"), found, fix)
}

fn of_lro(interface: &Interface, survey: &Survey) -> Option<Fault> {
    let name = &interface.name;
    survey.offloads(interface).iter().any(|one| one == "rx-lro").then(|| {
        let found = format!(
            "{name} has LRO on, which may merge packets whose stamps differ, and rules XDP out"
        );
        Fault::new(format!("{name}: offloads"), found, format!("ethtool -K {name} lro off"))
    })
}
