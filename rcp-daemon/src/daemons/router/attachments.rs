//! Keeping the attached programs in line with what the preflight has placed.

use std::collections::BTreeSet;

use anyhow::{Result, anyhow};
use rcp_common::steer::Way;
use rcp_laws::Hook;
use tokio::{
    io::{Interest, unix::AsyncFd},
    task::JoinSet,
};
use tracing::{info, warn};

use super::{effect::Watch, forwarding, steering::SteeredInterfaces};
use crate::{
    base::{Fault, link_name},
    datapath::{self, Attachment, Datapath, Options, SharedPrograms, SteerOptions, XdpOptions},
    net::{interfaces::Interface, qdiscs::Qdiscs, survey::Survey},
    os::system,
    plan::{Plan, preflight::Placed, routes::needs_multi_buffer},
};

/// The programs of a router. Dropping it detaches them.
#[derive(Default)]
pub struct Attachments {
    /// One for each link of the plan.
    pub slots: Vec<Slot>,
    pub steered: SteeredInterfaces,
    /// Last, so that the filters have gone when it is dropped.
    clsacts: Clsacts,
}

pub struct Slot {
    /// As the plan has it.
    pub name: String,
    pub way: Way,
    /// The attached link, or why it is not attached.
    pub attached: Result<Attached, String>,
}

pub struct Attached {
    pub placed: Placed,
    pub setup: Setup,
    pub attachment: Attachment,
    pub watch: Watch,
    _log: JoinSet<()>,
}

impl Attached {
    fn is(&self, interface: &Interface, way: Way) -> bool {
        (self.placed.interface.index, self.setup.way) == (interface.index, way)
    }
}

/// What is fixed when a link's programs are loaded and attached. A change replaces them.
#[derive(PartialEq)]
pub struct Setup {
    pub programs: Options,
    way: Way,
    xdp: XdpOptions,
    detour: u32,
    /// Which attachment of the interface's steering it has. The link's program has to be attached after that,
    /// to run first.
    steering: Option<u64>,
}

impl Attachments {
    pub fn attached(&self) -> impl Iterator<Item = (&Slot, &Attached)> {
        self.slots.iter().filter_map(|slot| Some((slot, slot.attached.as_ref().ok()?)))
    }

    fn covers(&self, index: u32) -> bool {
        self.steered.covers(index)
            || self.attached().any(|(_, old)| old.placed.interface.index == index)
    }

    /// Attaches the `links` of a plan that are placed, and no others.
    pub fn arrange(
        &mut self,
        plan: &Plan,
        links: &[Result<Placed, Fault>],
        survey: &Survey,
        debug: bool,
    ) -> Result<()> {
        let present = || {
            let pairs = plan.links.iter().zip(links);
            pairs.filter_map(|(link, placed)| Some((link.way, placed.as_ref().ok()?)))
        };
        let routed = present().filter(|(_, placed)| placed.routes);
        let multi_buffer = needs_multi_buffer(routed.map(|(_, placed)| &placed.interface));
        let programs = |Placed { rated, routes, bare_ip, .. }: &Placed| Options {
            hook: rated.settings.hook,
            forward: *routes,
            multi_buffer,
            udp_port: plan.udp_port,
            bare_ip: *bare_ip,
            framing: rated.settings.extra.framing(),
            marking: rated.settings.law.marks_ecn(),
            debug,
        };
        for (_, Placed { interface, rated, .. }) in present() {
            if !self.covers(interface.index) {
                datapath::remove_stale_filter(interface);
            }
            if rated.settings.hook == Hook::Tc {
                self.clsacts.expect(interface, survey);
            }
        }

        // Both links of an interface have one table, of the larger size.
        let steering = || {
            present()
                .map(|(_, placed)| placed)
                .filter(|one| one.rated.settings.extra.follows_flows())
        };
        let wanted = steering().map(|placed| {
            let sizes = steering().filter(|other| other.interface.index == placed.interface.index);
            let most =
                sizes.map(|one| one.rated.settings.extra.max_flows()).max().unwrap_or_default();
            let mut options = SteerOptions::new(most, &programs(placed));
            options.detour = placed.detour;
            (&placed.interface, options)
        });
        self.steered.arrange(&wanted.collect::<Vec<_>>(), survey);
        let steered = &self.steered;
        let setup = |way, placed: &Placed| {
            anyhow::Ok(Setup {
                programs: programs(placed),
                way,
                xdp: plan.xdp.clone(),
                detour: if way == Way::Out { placed.detour } else { 0 },
                steering: steered.generation(placed.interface.index)?,
            })
        };

        // What does not stay goes first, to free its hook.
        let mut kept = Vec::new();
        for mut old in self.slots.drain(..).flat_map(|slot| slot.attached) {
            let name = link_name(&old.placed.interface.name, old.setup.way);
            let next = present().find(|&(way, placed)| old.is(&placed.interface, way));
            let is_whole =
                next.is_some_and(|(_, placed)| old.attachment.is_on(&placed.interface, survey));
            match next.and_then(|(way, placed)| setup(way, placed).ok()) {
                Some(_) if !is_whole => {
                    warn!("{name}: something has removed rcp's program, so it is attached again");
                    old.attachment.remove();
                }
                Some(next) if next == old.setup => kept.push(old),
                // A pin, if there is one, holds XDP for its successor.
                Some(Setup { programs: next, xdp, .. })
                    if xdp == old.setup.xdp && (next.forward || next.hook == Hook::Xdp) => {}
                Some(_) => old.attachment.remove(),
                None => {
                    info!("{name}: no longer attached");
                    old.attachment.remove();
                }
            }
        }
        let new_links = present().count() - kept.len();
        let mut shared = SharedPrograms::for_links(new_links);
        for (link, placed) in plan.links.iter().zip(links) {
            let attached = placed.clone().map_err(Into::into).and_then(|placed| {
                match kept.iter().position(|old| old.is(&placed.interface, link.way)) {
                    Some(at) => Ok(kept.swap_remove(at).moved_to(placed)),
                    None => attach(setup(link.way, &placed)?, placed, shared.as_mut()),
                }
            });
            let attached = attached.map_err(|error| format!("{error:#}"));
            self.slots.push(Slot { name: link.interface.clone(), way: link.way, attached });
        }
        if new_links > 0 {
            drop(shared);
            system::release_free_memory();
        }
        let unused: Vec<_> =
            self.clsacts.0.iter().copied().filter(|&index| !self.covers(index)).collect();
        unused.into_iter().for_each(|index| self.clsacts.remove(index));
        self.wire(plan, survey)
    }

    fn wire(&mut self, plan: &Plan, survey: &Survey) -> Result<()> {
        let attached = self.slots.iter_mut().flat_map(|slot| &mut slot.attached);
        let forwarders: Vec<_> = attached
            .filter_map(|link| Some((&link.placed.interface, link.attachment.forwarder.as_mut()?)))
            .collect();
        if forwarders.is_empty() {
            return Ok(());
        }
        forwarding::wire(forwarders, &survey.interfaces, plan)
            .map_err(|error| anyhow!("cannot set up forwarding: {error:#}"))
    }
}

impl Attached {
    /// The same programs under settings that may be new, of which past traffic says nothing.
    fn moved_to(self, placed: Placed) -> Self {
        let is_same = placed.rated.settings.extra == self.placed.rated.settings.extra;
        Self { placed, watch: if is_same { self.watch } else { Watch::default() }, ..self }
    }
}

fn attach(setup: Setup, placed: Placed, shared: Option<&mut SharedPrograms>) -> Result<Attached> {
    let mut log = JoinSet::new();
    let attachment =
        match shared.filter(|_| SharedPrograms::serves(&setup.programs) && setup.detour == 0) {
            Some(shared) => shared.attach(setup.programs, setup.way, &placed.interface)?,
            None => load(&setup, &mut log)?.attach(&placed.interface, &setup.xdp)?,
        };
    Ok(Attached { placed, setup, attachment, watch: Watch::default(), _log: log })
}

/// Loads programs for one link. What they log is read by a task in `log`.
fn load(setup: &Setup, log: &mut JoinSet<()>) -> Result<Datapath> {
    let mut datapath = Datapath::load_link(setup.programs, setup.way, setup.detour)?;
    if setup.programs.debug {
        // SAFETY: the logger owns its ring buffer's descriptor, and never replaces it.
        let logger =
            unsafe { AsyncFd::register_with_interest(datapath.logger()?, Interest::READABLE) };
        let mut logger = logger.map_err(std::io::Error::from)?;
        log.spawn_local(async move {
            while let Ok(mut ready) = logger.readable_mut().await {
                ready.get_inner_mut().flush();
                ready.clear_ready();
            }
        });
    }
    Ok(datapath)
}

/// The interfaces to which this router has added a `clsact` qdisc, as it must before Linux 6.6. One that
/// stayed would keep a shaper from adding its `ingress` qdisc.
#[derive(Default)]
struct Clsacts(BTreeSet<u32>);

impl Clsacts {
    /// Notes an interface that is about to get a TC program.
    fn expect(&mut self, interface: &Interface, survey: &Survey) {
        let has_one = ["clsact", "ingress"].iter().any(|kind| survey.has_qdisc(interface, kind));
        if !has_one && !datapath::has_tcx() && self.0.insert(interface.index) {
            info!("{}: adding a `clsact` qdisc; {}", interface.name, datapath::NO_INGRESS_QDISC);
        }
    }

    /// It stays if another program has a filter on it.
    fn remove(&mut self, index: u32) {
        self.0.remove(&index);
        // That fails if the qdisc or its interface has gone already.
        let _ = Qdiscs::open().and_then(|mut qdiscs| qdiscs.remove_empty_clsact(index));
    }
}

impl Drop for Clsacts {
    fn drop(&mut self) {
        self.0.clone().into_iter().for_each(|index| self.remove(index));
    }
}
