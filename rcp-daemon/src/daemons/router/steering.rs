//! Keeping the steering programs on the interfaces whose links ask for them.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::{Result, bail};

use crate::{
    datapath::{SteerAttachment, SteerMemory, SteerOptions, SteerPrograms},
    net::{interfaces::Interface, survey::Survey},
};

/// The interfaces that are steered, by their indices.
///
/// A table's window scales cannot be learnt again, so it goes only for another that works.
#[derive(Default)]
pub struct SteeredInterfaces {
    attached: BTreeMap<u32, SteeredInterface>,
    /// Why an interface is not steered as it should be.
    faults: BTreeMap<u32, String>,
    /// How often programs have been attached.
    generations: u64,
}

struct SteeredInterface {
    options: SteerOptions,
    attachment: SteerAttachment,
    generation: u64,
}

impl SteeredInterfaces {
    /// Steers the `wanted` interfaces, and no others.
    pub fn arrange(&mut self, wanted: &[(&Interface, SteerOptions)], survey: &Survey) {
        self.faults.clear();
        let wanted: BTreeMap<_, _> = wanted.iter().map(|one| (one.0.index, one)).collect();
        self.attached.retain(|index, _| wanted.contains_key(index));
        for (index, &(interface, options)) in wanted {
            if let Err(error) = self.steer(interface, options, survey) {
                self.faults.insert(index, format!("{error:#}"));
            }
        }
    }

    fn steer(
        &mut self,
        interface: &Interface,
        options: SteerOptions,
        survey: &Survey,
    ) -> Result<()> {
        let generation = self.generations + 1;
        if let Some(old) = self.attached.get_mut(&interface.index) {
            // It also lets go of what something else has removed, before another takes that place.
            let is_whole = old.attachment.is_on(interface, survey);
            if old.options == options && is_whole {
                return Ok(());
            }
            if old.options == options && old.attachment.attach_again(interface)? {
                (old.generation, self.generations) = (generation, generation);
                return Ok(());
            }
        }
        let attachment = SteerPrograms::load(options)?.attach(interface)?;
        self.attached.insert(interface.index, SteeredInterface { options, attachment, generation });
        self.generations = generation;
        Ok(())
    }

    /// Whether an interface has steering programs.
    pub fn covers(&self, index: u32) -> bool {
        self.attached.contains_key(&index)
    }

    /// A number that changes whenever an interface's steering is attached, if it is to have any. It fails if
    /// that could not be attached.
    pub fn generation(&self, index: u32) -> Result<Option<u64>> {
        if let Some(fault) = self.faults.get(&index) {
            bail!("{fault}");
        }
        Ok(self.attached.get(&index).map(|steered| steered.generation))
    }

    /// The memory of an interface's steering.
    pub fn memory(&self, index: u32) -> Option<&Arc<SteerMemory>> {
        self.attached.get(&index).map(|steered| &steered.attachment.memory)
    }
}
