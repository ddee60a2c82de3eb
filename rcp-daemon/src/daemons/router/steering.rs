//! Keeping the steering programs on the interfaces whose links ask for them.

use std::{
    collections::BTreeMap,
    os::{fd::AsRawFd, unix::net::UnixListener},
    sync::Arc,
};

use anyhow::{Result, bail};
use tracing::{info, warn};

use super::{
    clsacts::Clsacts,
    handover::{self, Legacy, Parcel},
    own_queues::OwnQueues,
};
use crate::{
    api::names::Role,
    classes::{Surroundings, Tree},
    datapath::{
        ClassMemory, MOST_COPIES, SharedSteering, SteerAttachment, SteerMemory, SteerOptions,
        SteerPrograms, embedded, has_tcx,
    },
    net::{interfaces::Interface, neighbours, survey::Survey},
    os::guardian::Guardian,
};

/// The interfaces that are steered, by their indices.
///
/// A table's window scales cannot be learnt again, so it goes only once a plan without it has worked.
#[derive(Default)]
pub struct SteeredInterfaces {
    /// First, since the programs stay attached for as long as it runs.
    keeper: Option<Guardian>,
    /// Where the next router finds it.
    listener: Option<UnixListener>,
    attached: BTreeMap<u32, SteeredInterface>,
    /// What the plan on trial has no use for. It stays attached until [`Self::settle`].
    retired: BTreeMap<u32, SteeredInterface>,
    pub legacy: Legacy,
    /// The programs of the interfaces without classes, where there are many.
    shared: Vec<SharedSteering>,
    surroundings: Surroundings,
    /// Why an interface is not steered as it should be.
    faults: BTreeMap<u32, String>,
    /// How often programs have been attached, and how often they had when the keeper started.
    generations: u64,
    kept_generations: u64,
}

struct SteeredInterface {
    options: SteerOptions,
    attachment: SteerAttachment,
    generation: u64,
}

impl SteeredInterfaces {
    /// Steers the `wanted` interfaces, some of which have `classes`.
    pub fn arrange(
        &mut self,
        wanted: &[(&Interface, SteerOptions)],
        classes: &BTreeMap<u32, Tree>,
        survey: &Survey,
    ) {
        self.faults.clear();
        self.look_around(classes);
        let surroundings = self.surroundings.clone();
        let wanted: BTreeMap<_, _> = wanted.iter().map(|one| (one.0.index, one)).collect();
        // A trial that was not settled has failed.
        self.attached.append(&mut self.retired);
        self.retired.extend(self.attached.extract_if(.., |index, _| !wanted.contains_key(index)));
        let are_many = wanted.len() > MOST_COPIES;
        for (index, &(interface, options)) in wanted {
            let classes = classes.get(&index).map(|tree| (tree, &surroundings));
            if let Err(error) = self.steer(interface, (options, are_many), classes, survey) {
                self.faults.insert(index, format!("{error:#}"));
            }
        }
    }

    /// Renews what these classes need to know of addresses. What cannot be read just now stays as it was.
    fn look_around(&mut self, classes: &BTreeMap<u32, Tree>) {
        let Surroundings { own, machines } = &mut self.surroundings;
        if classes.values().any(Tree::needs_addresses) {
            let _ = neighbours::own_addresses().map(|found| *own = found);
        }
        if classes.values().any(Tree::has_hosts) {
            let _ = neighbours::machines().map(|found| *machines = found);
        }
    }

    fn steer(
        &mut self,
        interface: &Interface,
        (options, may_share): (SteerOptions, bool),
        classes: Option<(&Tree, &Surroundings)>,
        survey: &Survey,
    ) -> Result<()> {
        let (index, generation) = (interface.index, self.generations + 1);
        if let Some(old) = self.attached.get_mut(&index) {
            // It also lets go of what something else has removed, before another takes that place.
            let is_whole = old.attachment.is_on(interface, survey);
            let fits = old.options == options
                && match (&old.attachment.classes, classes) {
                    (Some(memory), Some((tree, surroundings))) => memory.follow(tree, surroundings),
                    (had, wanted) => had.is_none() && wanted.is_none(),
                };
            if fits && is_whole {
                return Ok(());
            }
            if fits && old.attachment.attach_again(interface)? {
                (old.generation, self.generations) = (generation, generation);
                return Ok(());
            }
        }
        let inherited = self.legacy.parcel(index).map(|parcel| &parcel.memory);
        let earlier = self.memory(index).or(inherited).cloned();
        let memory = SteerMemory::after(earlier.as_ref(), options)?;
        let is_same = earlier.is_some_and(|earlier| Arc::ptr_eq(&earlier, &memory));
        let attachment = if may_share && classes.is_none() {
            let at = self.shared.iter().position(|one| one.options == options);
            let at = at.unwrap_or(self.shared.len());
            if at == self.shared.len() {
                self.shared.push(SharedSteering::load(options, &memory)?);
            }
            self.shared[at].attach(memory, interface)?
        } else {
            SteerPrograms::load_with(&embedded()?, options, memory, classes)?.attach(interface)?
        };
        let old = self.attached.insert(index, SteeredInterface { options, attachment, generation });
        self.generations = generation;
        if !is_same {
            self.retired.extend(old.map(|old| (index, old)));
            return Ok(());
        }
        // Until the old programs have gone, the table counts each packet twice.
        self.keeper = None;
        self.legacy.release(index);
        if old.is_none() {
            info!("{}: took over the last router's flows", interface.name);
        }
        Ok(())
    }

    /// Lets go of what the plan has no use for, and has a keeper hold the rest.
    pub fn settle(&mut self, clsacts: &Clsacts) {
        self.legacy.release_all();
        if self.retired.is_empty() && self.kept_generations == self.generations {
            return;
        }
        (self.keeper, self.kept_generations) = (None, self.generations);
        self.retired.clear();
        self.shared.retain_mut(|shared| {
            let options = shared.options;
            let has_them =
                |one: &SteeredInterface| one.attachment.is_shared && one.options == options;
            shared.retain(|index| self.attached.get(&index).is_some_and(has_them))
        });
        if !self.attached.is_empty()
            && let Err(error) = self.start_keeper(clsacts)
        {
            warn!(
                "cannot start a second process, so after a restart the connections that are open get no \
                 windows: {error}"
            );
        }
    }

    fn start_keeper(&mut self, clsacts: &Clsacts) -> std::io::Result<()> {
        let listener =
            self.listener.take().map_or_else(|| Role::Keeper.claim().map(|own| own.0), Ok)?;
        let (listener, attached) = (&*self.listener.insert(listener), &mut self.attached);
        let kept = attached.values().flat_map(|steered| steered.attachment.descriptors());
        let kept = kept.chain([listener.as_raw_fd()]).collect();
        let keep = || {
            let parcels = attached.iter().map(|(&index, steered)| {
                let memory = Arc::clone(&steered.attachment.memory);
                (index, Parcel { memory, owns_clsact: clsacts.owns(index) })
            });
            let is_taken = handover::keep(listener, parcels.collect(), |index| {
                attached.get_mut(&index).into_iter().for_each(|steered| steered.detach(index));
                if clsacts.owns(index) {
                    Clsacts::remove_from(index);
                }
            });
            if !is_taken {
                OwnQueues::remove_where(|_| true);
                // A queue's filter may have kept one of these.
                attached
                    .keys()
                    .copied()
                    .filter(|&index| clsacts.owns(index))
                    .for_each(Clsacts::remove_from);
            }
        };
        // SAFETY: it logs nothing, and uses only those descriptors and sockets of its own.
        self.keeper = Some(unsafe { Guardian::start(c"rcp-keep", kept, keep) }?);
        Ok(())
    }

    /// Leaves the programs to the keeper, if the next router would have a use for them. Returns whether it has.
    pub fn hand_over(&mut self) -> bool {
        let has_use = self.attached.values().any(|one| one.attachment.memory.has_connection());
        let Some(keeper) = self.keeper.take().filter(|_| has_use) else { return false };
        self.attached.values_mut().for_each(|steered| steered.attachment.abandon());
        keeper.release();
        true
    }

    /// Whether an interface has steering programs of this router's.
    pub fn covers(&self, index: u32) -> bool {
        self.attached.contains_key(&index) || self.retired.contains_key(&index)
    }

    /// A number that changes whenever an interface's steering is attached, if it is to have any. It fails if
    /// that could not be attached.
    pub fn generation(&self, index: u32) -> Result<Option<u64>> {
        if let Some(fault) = self.faults.get(&index) {
            bail!("{fault}");
        }
        Ok(self.attached.get(&index).map(|steered| steered.generation))
    }

    /// That of its classes.
    pub fn classes(&self, index: u32) -> Option<&Arc<ClassMemory>> {
        self.attached.get(&index)?.attachment.classes.as_ref()
    }

    /// The memory of an interface's steering.
    pub fn memory(&self, index: u32) -> Option<&Arc<SteerMemory>> {
        self.attached.get(&index).map(|steered| &steered.attachment.memory)
    }
}

impl SteeredInterface {
    /// Takes its programs off, but none that has taken their place as a filter.
    fn detach(&mut self, index: u32) {
        let survey = if has_tcx() { None } else { Survey::take().ok() };
        if let Some((survey, interface)) =
            survey.as_ref().and_then(|all| Some((all, all.at(index)?)))
        {
            self.attachment.is_on(interface, survey);
        }
        self.attachment.detach();
    }
}
