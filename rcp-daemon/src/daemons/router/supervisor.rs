//! Following the plan and the interfaces as both change, and telling the operator what is in the way.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use rcp_common::steer::{Count, Hold, Way};
use rcp_laws::{Steer, Totals};
use tokio::sync::watch;
use tracing::{info, warn};

use super::{
    attachments::{Attachments, RunningLink, Slot},
    control::Control,
    effect::{Reading, SteerCounts},
    flows::FlowTable,
    handover::Legacy,
};
use crate::{
    api::{NoEffect, Status, Waiting},
    base::Fault,
    net::survey::Survey,
    os::system,
    plan::{
        Plan, WantedLink,
        preflight::{Claim, Incumbent, Preflight},
    },
};

/// Warnings ask every interface's driver, so unless something has changed they are renewed this many
/// rounds apart.
const ROUNDS_PER_REVIEW: u32 = 30;

/// A router's links.
pub struct Supervisor {
    /// First, so that it stops before the programs go.
    control: Control,
    /// As the operator has given it.
    asked: Plan,
    /// That with its patterns replaced by what they fit now.
    plan: Plan,
    attachments: Attachments,
    /// The interfaces without carrier that patterns fit. Nobody waits for those.
    unplugged: BTreeSet<String>,
    warnings: Vec<Fault>,
    rounds_to_review: u32,
    /// The interfaces, links and causes for which the log has said that there is no effect.
    told: BTreeSet<(u32, String, String)>,
    /// For [`Incumbent`].
    unnamed_xdp: Vec<u32>,
    serves_metrics: watch::Receiver<bool>,
    debug: bool,
}

impl Supervisor {
    /// Attaches every link of the plan, or none.
    pub fn start(
        plan: Plan,
        legacy: Legacy,
        unnamed_xdp: Vec<u32>,
        serves_metrics: watch::Receiver<bool>,
        debug: bool,
    ) -> Result<Self> {
        let mut supervisor = Self {
            control: Control::start()?,
            asked: Plan::default(),
            plan: Plan { metrics: plan.metrics, ..Plan::default() },
            attachments: Attachments::default(),
            unplugged: BTreeSet::new(),
            warnings: Vec::new(),
            rounds_to_review: 0,
            told: BTreeSet::new(),
            unnamed_xdp,
            serves_metrics,
            debug,
        };
        supervisor.attachments.steered.legacy = legacy;
        supervisor.adopt(plan).inspect_err(|_| _ = supervisor.hand_over())?;
        Ok(supervisor)
    }

    /// Leaves the flows for the next router, and returns whether there are any.
    pub fn hand_over(&mut self) -> bool {
        self.attachments.hand_over()
    }

    /// The plan in force.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The same with its patterns.
    pub fn asked(&self) -> &Plan {
        &self.asked
    }

    /// The link that goes this way and has this name, in the plan or by now.
    pub fn link(&self, name: &str, way: Way) -> Option<&WantedLink> {
        let slot = self.attachments.slots.iter().find(|slot| {
            let is_called = slot.name == name
                || slot.attached.as_ref().is_ok_and(|link| link.resolved.interface.is_called(name));
            is_called && slot.way == way
        })?;
        self.plan.links.iter().find(|link| link.interface == slot.name && link.way == way)
    }

    /// Fails if the controllers have stopped.
    pub fn health(&self) -> Result<()> {
        ensure!(self.control.is_running(), "a thread of the router has ended: restart it");
        Ok(())
    }

    /// Fails while a link that is given by its name is not attached.
    pub fn readiness(&self) -> Result<()> {
        let is_due = |fault: &Waiting| {
            let mut links = self.plan.links.iter();
            links.any(|link| !link.is_optional() && fault.is_for(&link.interface, link.way))
        };
        let waiting: Vec<_> =
            self.faults().into_iter().filter(is_due).map(|one| one.note()).collect();
        ensure!(waiting.is_empty(), waiting.join("; "));
        self.health()
    }

    /// Changes to another plan, or keeps the last if that fails.
    pub fn change(&mut self, plan: Plan) -> Result<()> {
        plan.check()?;
        self.adopt(plan).inspect_err(|_| self.follow_change())
    }

    /// Follows a change of an interface or a qdisc.
    pub fn follow_change(&mut self) {
        self.rounds_to_review = 0;
        self.refresh(false);
    }

    /// Looks at what changes without a word, such as speeds and traffic. It is due every second, and fails if
    /// only a restart would help.
    pub fn make_round(&mut self) -> Result<()> {
        self.health()?;
        if self.control.has_progressed() {
            system::announce_alive();
        }
        if self.serves_metrics.borrow_and_update().has_changed() {
            self.rounds_to_review = 0;
        }
        self.refresh(true);
        Ok(())
    }

    /// What `rcp-ctl status` shows.
    pub fn status(&self) -> Status {
        let mut links = self.control.links().status();
        let mut queues = self.control.links().standing_queues();
        for (link, (_, attached)) in links.iter_mut().zip(self.attachments.attached()) {
            link.no_effect = no_effect(attached);
            link.no_effect.extend(queues.remove(&attached.resolved.key()));
        }
        let warnings = self.warnings.iter().map(Fault::to_string).collect();
        let served = self.plan.metrics.filter(|_| *self.serves_metrics.borrow());
        let metrics = served.map(|address| address.to_string());
        Status { links, waiting: self.faults(), warnings, metrics, ..Status::default() }
    }

    /// The links whose flows `rcp-ctl flows` lists.
    pub fn steered_links(&self) -> Vec<FlowTable> {
        self.control.links().steered()
    }

    fn faults(&self) -> Vec<Waiting> {
        let fault = |slot: &Slot| {
            let reason = slot
                .attached
                .as_ref()
                .err()
                .filter(|_| !self.unplugged.contains(&slot.name))?
                .clone();
            Some(Waiting::new(&slot.name, slot.way, reason))
        };
        self.attachments.slots.iter().filter_map(fault).collect()
    }

    fn incumbent(&self, survey: &Survey) -> Incumbent {
        let link =
            |(slot, RunningLink { resolved, attachment, .. }): (&Slot, &RunningLink)| Claim {
                name: slot.name.clone(),
                way: slot.way,
                index: resolved.interface.index,
                has_xdp: survey
                    .at(resolved.interface.index)
                    .is_some_and(|one| attachment.has_xdp_of(one)),
                auto: resolved.auto.clone(),
            };
        Incumbent {
            links: self.attachments.attached().map(link).collect(),
            metrics: self.plan.metrics,
            serves_metrics: *self.serves_metrics.borrow(),
            unnamed_xdp: Some(self.unnamed_xdp.clone()),
            refused_queues: self.attachments.queues.refused.clone(),
        }
    }

    /// Only a link that was waiting already, or that may wait, can fail without failing the plan.
    fn adopt(&mut self, asked: Plan) -> Result<()> {
        let (mut survey, waiting) = (Survey::take()?, self.faults());
        let plan = asked.among(&survey.interfaces);
        let was_waiting = |name: &str, way| waiting.iter().any(|fault| fault.is_for(name, way));
        self.attachments.queues.refused.clear();
        let mut incumbent = self.incumbent(&survey);
        let first = Preflight::new(&plan, &survey, &incumbent);
        first.require(|link| was_waiting(&link.interface, link.way))?;
        let has_refusal = self.attachments.arrange_queues(&first.links, &survey)?;
        if first.remove_leftovers()? {
            survey = Survey::take()?;
        }
        incumbent.refused_queues = self.attachments.queues.refused.clone();
        let preflight = Preflight::new(&plan, &survey, &incumbent);
        if has_refusal {
            preflight.require(|link| was_waiting(&link.interface, link.way))?;
        }
        self.attachments.arrange(&plan, &preflight, &survey, self.debug)?;
        let slots = self.attachments.slots.iter().zip(&plan.links);
        for ((slot, link), resolved) in slots.zip(&preflight.links) {
            let is_due = !link.is_matched
                && resolved.as_ref().is_ok_and(|resolved| resolved.interface.is_up);
            if let (Err(fault), true) =
                (&slot.attached, is_due && !was_waiting(&slot.name, slot.way))
            {
                bail!("{fault}");
            }
        }
        if plan.forward && !self.plan.forward {
            warn!(
                "--xdp-forward: packets between these links bypass netfilter (firewall, NAT), IPsec policies and the qdiscs"
            );
        }
        self.note(preflight.warnings());
        (self.asked, self.plan) = (asked, plan);
        self.publish(&survey, &waiting);
        self.watch(&survey);
        Ok(())
    }

    fn refresh(&mut self, is_round: bool) {
        let survey = match Survey::take() {
            Ok(survey) => survey,
            Err(error) => return warn!("{error:#}"),
        };
        let (waiting, incumbent) = (self.faults(), self.incumbent(&survey));
        // A link that `set` has singled out of a pattern goes with its interface.
        self.asked
            .links
            .retain(|link| !link.is_matched || survey.called(&link.interface).is_some());
        self.plan = self.asked.among(&survey.interfaces);
        let preflight = Preflight::new(&self.plan, &survey, &incumbent);
        match self.attachments.arrange_queues(&preflight.links, &survey) {
            Ok(false) => {}
            Ok(true) => {
                self.rounds_to_review = 0;
                return self.refresh(is_round);
            }
            Err(error) => warn!("{error:#}"),
        }
        if let Err(error) = self.attachments.arrange(&self.plan, &preflight, &survey, self.debug) {
            warn!("{error:#}");
        }
        if is_round && self.rounds_to_review == 0 {
            self.note(preflight.warnings());
        }
        self.publish(&survey, &waiting);
        if is_round {
            self.rounds_to_review = self.rounds_to_review.saturating_sub(1);
            self.watch(&survey);
        }
    }

    /// Logs the warnings that are new in more than their figures.
    fn note(&mut self, warnings: Vec<Fault>) {
        let old: BTreeSet<_> = self.warnings.iter().map(Fault::identity).collect();
        let is_new = |new: &&Fault| !old.contains(&new.identity());
        warnings.iter().filter(is_new).for_each(|warning| warn!("{warning}"));
        (self.warnings, self.rounds_to_review) = (warnings, ROUNDS_PER_REVIEW);
    }

    /// Takes what is attached for good, has the controllers follow, and logs the links that wait and did not `before`.
    fn publish(&mut self, survey: &Survey, before: &[Waiting]) {
        self.attachments.settle();
        let matched = self.plan.links.iter().filter(|link| link.is_matched);
        let unplugged = matched
            .filter_map(|link| survey.called(&link.interface))
            .filter(|one| !one.has_carrier);
        self.unplugged = unplugged.map(|one| one.name.clone()).collect();
        self.faults().iter().filter(|fault| !before.contains(fault)).for_each(Waiting::log);
        for changed in self.control.links().arrange(&self.attachments, survey.qdisc_count()) {
            info!("{changed}");
        }
    }

    /// Judges each link's effect by its latest traffic.
    fn watch(&mut self, survey: &Survey) {
        // Interfaces that patterns fit may never have the same name again.
        self.told.retain(|(index, ..)| survey.at(*index).is_some());
        let queues = self.control.links().standing_queues();
        let Attachments { slots, steered, .. } = &mut self.attachments;
        for Slot { way, attached, .. } in slots {
            let Ok(RunningLink { resolved, attachment, watch, .. }) = attached else { continue };
            let (interface, settings) = (&resolved.interface, &resolved.settings);
            let Some(traffic) = survey.traffic(interface) else { continue };
            let steer = settings.extra.steer();
            let path =
                steered.memory(interface.index).filter(|_| steer.is_on()).map(|one| one.path(*way));
            let side = if settings.hook == rcp_laws::Hook::Xdp { Way::In } else { *way };
            watch.read(Reading {
                device_bytes: traffic.bytes(side),
                totals: Totals::read(attachment.memory.cpus()),
                steered: path.map(|path| SteerCounts {
                    held_bytes: path.totals().get(Count::HeldBytes),
                    holds: Hold::ALL.map(|(hold, _)| path.held(hold)),
                    has_meter: steer == Steer::On,
                }),
            });
            // Traffic comes and goes, so each cause is logged once.
            let causes = watch.verdict().into_iter().chain(queues.get(&resolved.key()));
            for why in causes.filter(|_| !settings.extra.observe()) {
                let name = resolved.name();
                if self.told.insert((interface.index, name.clone(), why.cause.to_string())) {
                    warn!("{name} has no effect: {}", why.reason);
                }
            }
        }
    }
}

fn no_effect(RunningLink { resolved, watch, .. }: &RunningLink) -> Vec<NoEffect> {
    if resolved.settings.extra.observe() {
        vec![NoEffect::new("observing", "it only observes: remove `observe`, and reload")]
    } else if !resolved.interface.has_carrier {
        let state = if resolved.interface.is_up { "has no carrier" } else { "is down" };
        vec![NoEffect::new("no_carrier", format!("its interface {state}"))]
    } else {
        watch.verdict().cloned().into_iter().collect()
    }
}
