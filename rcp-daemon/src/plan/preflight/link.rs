//! A link on its interface: its capacity, where that came from, and whether its queue can correct it.

use rcp_common::{Framing, steer::Way};
use rcp_laws::{Hook, KeyError, Rate, Settings, SettingsError, Shape, Steer};

use super::{
    own_queue,
    passage::{self, Speed},
};
use crate::{
    api,
    base::{Fault, link_name},
    net::{
        interfaces::Interface,
        qdiscs::{ROOT, Shaping, cost, own::Layout},
        survey::Survey,
    },
    plan::{Capacity, WantedLink},
};

/// What `auto` has found.
#[derive(Clone, PartialEq)]
pub struct Found {
    pub rate: Rate,
    /// What its shaper counts a packet as, if not as its frame.
    pub framing: Option<Framing>,
    /// Such as `tbf of eth0`.
    pub source: String,
    /// Whether it is the speed of a virtual device.
    pub is_made_up: bool,
}

/// A wanted link, with all that its interface decides.
#[derive(Clone)]
pub struct ResolvedLink {
    pub interface: Interface,
    /// Its direction, on TC.
    pub way: Way,
    /// Whether its packets start at the IP header.
    pub bare_ip: bool,
    /// Whether XDP routes what comes in by its interface.
    pub routes: bool,
    /// The index of an ifb from which what leaves by its interface comes back to the hook, or 0.
    pub detour: u32,
    pub settings: Settings,
    /// None if the rate was given.
    pub auto: Option<Found>,
    /// Why `auto` has no answer any more, if it keeps its last one though the line is up.
    pub lapse: Option<Fault>,
    pub shaping: Shaping,
    /// The most that its shapers let pass, as the link counts.
    pub shaper: Option<Rate>,
    /// If its queue's counters say what the link carries: the parents of the qdiscs to read, the root's first.
    pub queue: Option<Vec<u32>>,
    /// The queue that rcp is to set up for it, and why it has none in spite of `shape = "auto"`.
    pub layout: Option<Layout>,
    pub unshaped: Option<Fault>,
}

impl ResolvedLink {
    /// `last` stands in while the interface has no carrier, or `auto` has no answer.
    pub fn new(
        link: &WantedLink,
        interface: &Interface,
        survey: &Survey,
        is_bypassed: bool,
        last: Option<&Found>,
    ) -> Result<Self, Fault> {
        let (shaping, header) =
            (passage::shaping(survey, interface, link.side()), survey.header(interface));
        let (mut keys, mut auto, mut lapse) = (link.keys, None, None);
        let rate = match link.capacity {
            Capacity::Fixed(rate) => rate,
            Capacity::Auto => {
                let found = find(link, interface, &shaping, passage::speed(survey, interface));
                let found = match (found, last) {
                    // The port then has no speed, so a faster shaper would win. Its framing would replace
                    // the programs, and XDP's would reset the NIC once more.
                    (_, Some(last)) if !interface.has_carrier => last.clone(),
                    (Err(fault), Some(last)) => {
                        lapse = Some(fault);
                        last.clone()
                    }
                    (found, _) => found?,
                };
                let Found { rate, framing, .. } = *auto.insert(found);
                let own = *keys.extra.framing.get_or_insert(framing);
                Rate::from_bps(
                    (rate.bps() * (cost(own, header) / cost(framing, header)).min(1.0)).round(),
                )
            }
        };
        let settings = Settings::from_keys(rate, keys);
        let settings = settings.map_err(|error| of_settings(link, interface, &error))?;

        let (tree, framing) = (survey.tree(interface), settings.extra.framing());
        let is_telling = tree.root().is_some_and(|root| root.kind != "noqueue")
            && tree.holds_back().is_none()
            && tree.counts_as() == framing;
        let has_queue = link.hook() == Hook::Tc && link.way == Way::Out && !is_bypassed;
        let queue = (has_queue && (is_telling || settings.law.needs_backlog())).then(|| {
            let cakes = survey.nodes(interface).iter().filter(|node| node.kind == "cake");
            [ROOT]
                .into_iter()
                .chain(cakes.map(|cake| cake.parent).filter(|&at| at != ROOT))
                .collect()
        });
        let shaper = shaping.most_as(framing, header).filter(|_| !is_bypassed);
        let bare_ip = survey.is_bare_ip(interface).unwrap_or(false);
        Ok(Self {
            interface: interface.clone(),
            way: link.way,
            bare_ip,
            routes: is_bypassed && !bare_ip,
            detour: passage::detours(survey, interface).first().map_or(0, |ifb| ifb.index),
            settings,
            auto,
            lapse,
            shaping,
            shaper,
            queue,
            layout: None,
            unshaped: None,
        })
    }

    /// Decides whether it shapes. The kernel may have given a `refusal` of that before.
    pub fn with_own_queue(
        mut self,
        survey: &Survey,
        refusal: Option<&Fault>,
        has_exempt: bool,
    ) -> Result<Self, Fault> {
        let (interface, extra) = (&self.interface, &mut self.settings.extra);
        if extra.shape() == Shape::Off || extra.observe() || extra.steer == Some(Steer::Off) {
            return Ok(self);
        }
        let unsteered = (!extra.shapes()).then(|| {
            let [found, fix] =
                ["only full steering can give each flow a queue", "set `steer = true`"];
            own_queue::fault(interface, self.way, found.to_owned(), fix.to_owned())
        });
        match unsteered
            .or_else(|| own_queue::obstacle(interface, self.way, survey))
            .or(refusal.cloned())
        {
            Some(fault) if extra.shape() == Shape::On => {
                return Err(Fault {
                    fix: format!("{}; --shape=auto goes on without", fault.fix),
                    ..fault
                });
            }
            Some(fault) => {
                let found = format!(
                    "{} goes on without `shape`: {}",
                    link_name(&interface.name, self.way),
                    fault.found
                );
                (extra.shape, self.unshaped) = (Some(Shape::Off), Some(Fault { found, ..fault }));
            }
            None => {
                self.layout = Some(own_queue::layout(
                    interface,
                    self.way,
                    &self.settings,
                    survey.header(interface),
                    has_exempt,
                ));
                // Its backlog is of flows that wait for their own clocks.
                self.queue = None;
            }
        }
        Ok(self)
    }

    /// What messages call it.
    pub fn name(&self) -> String {
        link_name(&self.interface.name, self.way)
    }

    /// What it is known by, whatever its interface is called.
    pub fn key(&self) -> (u32, u8) {
        (self.interface.index, self.way as u8)
    }

    pub fn needs_xdp(&self) -> bool {
        self.routes || self.settings.hook == Hook::Xdp
    }

    /// Where its capacity came from.
    pub fn source(&self) -> &str {
        self.auto.as_ref().map_or(api::GIVEN, |found| &found.source)
    }
}

/// The plan's own check has left only the capacity to be at fault, unless another program made the link.
fn of_settings(link: &WantedLink, interface: &Interface, error: &KeyError) -> Fault {
    let subject = subject(link, interface);
    let KeyError::Settings(SettingsError::Capacity(rate)) = error else {
        return Fault::new(subject, error, "correct the configuration");
    };
    let (least, most) = (Settings::MIN_CAPACITY, Settings::MAX_CAPACITY);
    let found = format!("{}: a capacity is from {least} to {most}, not {rate}", link.name());
    Fault::new(subject, found, "give it with its unit, as in 100mbit")
}

pub(super) fn subject(link: &WantedLink, interface: &Interface) -> String {
    format!("{}: capacity{}", interface.name, if link.way == Way::In { " (in)" } else { "" })
}

/// The rate that passes if nothing classifies the traffic.
pub(super) fn find(
    link: &WantedLink,
    interface: &Interface,
    shaping: &Shaping,
    speed: Option<Speed>,
) -> Result<Found, Fault> {
    let name = &interface.name;
    let refuse = |found: String| {
        let flag = if link.way == Way::In { "--ingress " } else { "" };
        let fix = format!("give its rate, as in {flag}{name}=100mbit");
        let may_pass = link.keys.extra.wait() || !interface.has_carrier;
        Fault { may_pass, ..Fault::new(subject(link, interface), found, fix) }
    };
    let Some(limit) = &shaping.usual else {
        let by = &shaping.least.by;
        return Err(refuse(format!("{name} has no one rate, since only some flows pass {by}")));
    };
    let speed = speed
        .filter(|speed| limit.rate().is_none() || speed.is_real && speed.rate.bps() < limit.bps);
    match (speed, limit.rate()) {
        (Some(Speed { rate, of, is_real }), _) => Ok(Found {
            rate,
            framing: None,
            source: format!("the speed of {of}"),
            is_made_up: !is_real,
        }),
        (None, Some(rate)) => {
            Ok(Found { rate, framing: limit.framing, source: limit.by.clone(), is_made_up: false })
        }
        (None, None) if !interface.has_carrier => Err(Fault {
            fix: "bring the line up, or give its rate".to_owned(),
            ..refuse(format!("{name} has no carrier, and so no speed"))
        }),
        (None, None) if shaping.least.rate().is_some() => Err(refuse(format!(
            "{name} tells no speed, and only classified traffic passes {}",
            shaping.least.by
        ))),
        (None, None) => Err(refuse(format!("{name} has no shaper and tells no speed"))),
    }
}
