//! Keeping the attached programs in line with what the preflight has resolved.

use std::{collections::BTreeMap, fmt, sync::Arc};

use anyhow::{Result, anyhow};
use rcp_common::steer::Way;
use rcp_laws::{Hook, framing};
use tokio::{
    io::{Interest, unix::AsyncFd},
    task::JoinSet,
};
use tracing::{info, warn};

use super::{
    clsacts::Clsacts, effect::Watch, forwarding, own_queues::OwnQueues, steering::SteeredInterfaces,
};
use crate::{
    base::Fault,
    datapath::{self, Attachment, Datapath, Options, SharedPrograms, SteerOptions, XdpOptions},
    net::{qdiscs::own::feeder_handle, survey::Survey},
    os::system,
    plan::{
        Plan,
        preflight::{Preflight, ResolvedLink},
        routes::needs_multi_buffer,
    },
};

/// The programs of a router. Dropping it detaches them.
#[derive(Default)]
pub struct Attachments {
    /// One for each link of the plan.
    pub slots: Vec<Slot>,
    pub steered: SteeredInterfaces,
    /// The `max_flows` of each interface's links that give none. Another would cost the open connections their windows.
    usual_max_flows: BTreeMap<u32, u32>,
    pub queues: OwnQueues,
    /// Last, so that the filters have gone when it is dropped.
    clsacts: Clsacts,
}

pub struct Slot {
    /// As the plan has it.
    pub name: String,
    pub way: Way,
    /// The attached link, or why it is not attached.
    pub attached: Result<RunningLink, String>,
}

/// A resolved link with its programs attached.
pub struct RunningLink {
    pub resolved: Arc<ResolvedLink>,
    pub programs: Programs,
    pub attachment: Attachment,
    pub watch: Watch,
    _log: JoinSet<()>,
}

/// What is fixed when a link's programs are loaded and attached. A change replaces them.
#[derive(PartialEq)]
pub struct Programs {
    pub options: Options,
    xdp: XdpOptions,
    detour: u32,
    /// Which attachment of the interface's steering it has. The link's program has to be attached after that,
    /// to run first.
    steering: Option<u64>,
}

impl Attachments {
    pub fn attached(&self) -> impl Iterator<Item = (&Slot, &RunningLink)> {
        self.slots.iter().filter_map(|slot| Some((slot, slot.attached.as_ref().ok()?)))
    }

    fn covers(&self, index: u32) -> bool {
        self.steered.covers(index)
            || self.attached().any(|(_, old)| old.resolved.interface.index == index)
    }

    /// Gives the resolved `links` the queues that they ask for. Returns whether the kernel has refused any.
    pub fn arrange_queues(
        &mut self,
        links: &[Result<ResolvedLink, Fault>],
        survey: &Survey,
    ) -> Result<bool> {
        // Programs that are filters may still need a killed router's `clsact` when its queue has gone.
        for (index, _) in
            survey.own_queues().filter(|place| place.1 == Way::In && !datapath::has_tcx())
        {
            if !self.clsacts.owns(index)
                && survey
                    .own_feeder(index)
                    .is_some_and(|filter| filter.handle == feeder_handle(true))
            {
                self.clsacts.inherit(index);
            }
        }
        self.queues.arrange(links, survey)
    }

    /// Attaches the links of a plan that are resolved, and no others.
    pub fn arrange(
        &mut self,
        plan: &Plan,
        preflight: &Preflight<'_>,
        survey: &Survey,
        debug: bool,
    ) -> Result<()> {
        let links = &preflight.links;
        let present = || links.iter().flatten();
        let routed = present().filter(|link| link.routes);
        let multi_buffer = needs_multi_buffer(routed.map(|link| &link.interface));
        let options = |ResolvedLink { settings, routes, bare_ip, .. }: &ResolvedLink| Options {
            hook: settings.hook,
            forward: *routes,
            multi_buffer,
            udp_port: plan.udp_port,
            bare_ip: *bare_ip,
            framing: settings.extra.framing(),
            marking: settings.law.marks_ecn(),
            debug,
        };
        for ResolvedLink { interface, settings, .. } in present() {
            match self.steered.legacy.parcel(interface.index) {
                _ if self.covers(interface.index) => {}
                Some(parcel) => {
                    datapath::remove_stale_link_filter(interface);
                    if parcel.owns_clsact {
                        self.clsacts.inherit(interface.index);
                    }
                }
                None => datapath::remove_stale_filter(interface),
            }
            if settings.hook == Hook::Tc {
                self.clsacts.expect(interface, survey);
            }
        }

        let tables = preflight.tables();
        self.usual_max_flows.retain(|index, _| tables.contains(index));
        for &index in &tables {
            let usual = plan.max_flows_among(tables.len());
            let inherited =
                self.steered.legacy.parcel(index).map(|parcel| parcel.memory.max_flows() as u32);
            // The last router may have begun with fewer interfaces.
            let size = inherited.filter(|&size| size > usual && size <= plan.max_flows_among(1));
            self.usual_max_flows.entry(index).or_insert(size.unwrap_or(usual));
        }
        // Both links of an interface have one table, of the larger size.
        let steering = || present().filter(|link| link.settings.extra.follows_flows());
        let wanted = steering().map(|link| {
            let sizes = steering().filter(|other| other.interface.index == link.interface.index);
            let usual = self.usual_max_flows.get(&link.interface.index).copied();
            let sizes = sizes.filter_map(|one| one.settings.extra.max_flows.or(usual));
            let most = sizes.max().unwrap_or_default();
            let mut options = SteerOptions::new(most, &options(link));
            options.detour = link.detour;
            (&link.interface, options)
        });
        self.steered.arrange(&wanted.collect::<Vec<_>>(), &preflight.classes(), survey);
        let steered = &self.steered;
        let programs = |link: &ResolvedLink| {
            anyhow::Ok(Programs {
                options: options(link),
                xdp: plan.xdp.clone(),
                detour: if link.way == Way::Out { link.detour } else { 0 },
                steering: steered.generation(link.interface.index)?,
            })
        };

        // What does not stay goes first, to free its hook.
        let mut kept = Vec::new();
        for mut old in self.slots.drain(..).flat_map(|slot| slot.attached) {
            let name = old.resolved.name();
            let next = present().find(|link| link.key() == old.resolved.key());
            let is_whole = next.is_some_and(|link| old.attachment.is_on(&link.interface, survey));
            match next.and_then(|link| programs(link).ok()) {
                Some(_) if !is_whole => {
                    warn!("{name}: something has removed rcp's program, so it is attached again");
                    old.attachment.remove();
                }
                Some(next) if next == old.programs => kept.push(old),
                // A pin, if there is one, holds XDP for its successor.
                Some(Programs { options: next, xdp, .. })
                    if xdp == old.programs.xdp && (next.forward || next.hook == Hook::Xdp) => {}
                Some(_) => old.attachment.remove(),
                None => {
                    info!("{name}: no longer attached");
                    old.attachment.remove();
                }
            }
        }
        let new_links = present().count() - kept.len();
        let mut shared = SharedPrograms::for_links(new_links);
        for (link, resolved) in plan.links.iter().zip(links) {
            let attached = resolved.clone().map_err(Into::into).and_then(|resolved| {
                match kept.iter().position(|old| old.resolved.key() == resolved.key()) {
                    Some(at) => Ok(kept.swap_remove(at).moved_to(resolved)),
                    None => attach(programs(&resolved)?, resolved, shared.as_mut()),
                }
            });
            let attached = attached.map_err(|error| format!("{error:#}"));
            self.slots.push(Slot { name: link.interface.clone(), way: link.way, attached });
        }
        if new_links > 0 {
            drop(shared);
            system::release_free_memory();
        }
        self.wire(plan, survey)
    }

    /// Takes the last arrangement for good.
    pub fn settle(&mut self) {
        self.steered.settle(&self.clsacts);
        let mut clsacts = std::mem::take(&mut self.clsacts);
        clsacts.retain(|index| self.covers(index));
        self.clsacts = clsacts;
    }

    /// Leaves steering to a keeper, and returns whether there is a connection that it is of use to.
    pub fn hand_over(&mut self) -> bool {
        self.steered.settle(&self.clsacts);
        let is_kept = self.steered.hand_over();
        if is_kept {
            self.queues.abandon();
        }
        is_kept
    }

    fn wire(&mut self, plan: &Plan, survey: &Survey) -> Result<()> {
        let attached = self.slots.iter_mut().flat_map(|slot| &mut slot.attached);
        let forwarders: Vec<_> = attached
            .filter_map(|link| {
                Some((&link.resolved.interface, link.attachment.forwarder.as_mut()?))
            })
            .collect();
        if forwarders.is_empty() {
            return Ok(());
        }
        forwarding::wire(forwarders, &survey.interfaces, plan)
            .map_err(|error| anyhow!("cannot set up forwarding: {error:#}"))
    }
}

impl RunningLink {
    /// The same programs under settings that may be new, of which past traffic says nothing.
    fn moved_to(self, resolved: ResolvedLink) -> Self {
        let is_same = resolved.settings.extra == self.resolved.settings.extra;
        let watch = if is_same { self.watch } else { Watch::default() };
        Self { resolved: resolved.into(), watch, ..self }
    }
}

impl fmt::Display for RunningLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ResolvedLink { settings, auto, .. } = &*self.resolved;
        let (name, target) = (self.resolved.name(), settings.target());
        write!(
            f,
            "{name}: {} on {}, target {target}, {}",
            settings.capacity,
            settings.hook,
            settings.describe_law()
        )?;
        if settings.extra.framing().is_some() {
            write!(f, ", framing {}", framing::spell(settings.extra.framing()))?;
        }
        if let Some(found) = auto {
            write!(f, ", by {}", found.source)?;
        }
        f.write_str(if settings.extra.observe() { ", only observing" } else { "" })
    }
}

fn attach(
    programs: Programs,
    link: ResolvedLink,
    shared: Option<&mut SharedPrograms>,
) -> Result<RunningLink> {
    let mut log = JoinSet::new();
    let may_share = SharedPrograms::serves(&programs.options) && programs.detour == 0;
    let attachment = match shared.filter(|_| may_share) {
        Some(shared) => shared.attach(programs.options, link.way, &link.interface)?,
        None => load(&programs, link.way, &mut log)?.attach(&link.interface, &programs.xdp)?,
    };
    Ok(RunningLink {
        resolved: link.into(),
        programs,
        attachment,
        watch: Watch::default(),
        _log: log,
    })
}

/// Loads programs for one link. What they log is read by a task in `log`.
fn load(programs: &Programs, way: Way, log: &mut JoinSet<()>) -> Result<Datapath> {
    let mut datapath = Datapath::load_link(programs.options, way, programs.detour)?;
    if programs.options.debug {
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
