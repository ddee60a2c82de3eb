//! The memory of an interface's classes.

use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, ensure};
use aya::{
    Ebpf, EbpfLoader,
    maps::{MapData, RingBuf},
};
use rcp_common::steer::classes::{Class, Head, Member, Range, View};

use super::mapped::Mapped;
use crate::{
    classes::{Room, Surroundings, Tree, Writer},
    os::system,
};

/// Each question takes 16 bytes.
const QUESTIONS_BYTES: u32 = 1 << 17;

/// It lives as long as the programs that it was made with. A later router makes its own.
pub struct ClassMemory {
    head: Mapped<Head>,
    classes: Mapped<Class>,
    ranges: Mapped<Range>,
    members: Mapped<Member>,
    written: Mutex<Written>,
    /// The places of the flows whose hosts a NAT may hide.
    questions: Mutex<RingBuf<MapData>>,
}

/// What is in force.
pub(crate) struct Written {
    pub writer: Writer,
    pub tree: Tree,
    surroundings: Surroundings,
}

impl ClassMemory {
    /// Has a loader make arrays of this size.
    pub(super) fn size(loader: &mut EbpfLoader<'_>, room: Room) {
        loader
            .map_max_entries("CLASSES", room.classes)
            .map_max_entries("CLASS_RANGES", room.ranges)
            .map_max_entries("CLASS_MEMBERS", room.flows)
            .map_max_entries("HIDDEN_HOSTS", QUESTIONS_BYTES);
    }

    /// Maps those, and writes the tree that they were sized for. The programs have been loaded.
    pub(super) fn new(
        ebpf: &mut Ebpf,
        room: Room,
        (tree, surroundings): (&Tree, &Surroundings),
    ) -> Result<Self> {
        let questions =
            ebpf.take_map("HIDDEN_HOSTS").context("the eBPF object has no HIDDEN_HOSTS")?;
        let written = Written {
            writer: Writer::new(room.flows),
            tree: Tree::default(),
            surroundings: Surroundings::default(),
        };
        let memory = Self {
            head: Mapped::new(ebpf, "CLASS_HEAD", 1)?,
            classes: Mapped::new(ebpf, "CLASSES", room.classes as usize)?,
            ranges: Mapped::new(ebpf, "CLASS_RANGES", room.ranges as usize)?,
            members: Mapped::new(ebpf, "CLASS_MEMBERS", room.flows as usize)?,
            written: written.into(),
            questions: RingBuf::try_from(questions)?.into(),
        };
        memory.view().head.seed.set(system::secret());
        ensure!(
            memory.follow(tree, surroundings),
            "the classes do not fit the memory that was made for them"
        );
        Ok(memory)
    }

    /// What the programs and the controllers share.
    pub fn view(&self) -> View<'_> {
        View::new(
            &self.head.entries()[0],
            self.classes.entries(),
            self.ranges.entries(),
            self.members.entries(),
        )
    }

    /// Puts a tree in force, and returns whether there is room for it.
    pub fn follow(&self, tree: &Tree, surroundings: &Surroundings) -> bool {
        let mut written = self.written();
        if written.tree == *tree && written.surroundings == *surroundings {
            return true;
        }
        let fits = written.writer.write(self.view(), tree, surroundings);
        if fits {
            (written.tree, written.surroundings) = (tree.clone(), surroundings.clone());
        }
        fits
    }

    /// The index of the class of this name.
    pub fn index(&self, name: &str) -> Option<u32> {
        self.written().writer.index(name)
    }

    pub(crate) fn written(&self) -> MutexGuard<'_, Written> {
        self.written.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn questions(&self) -> MutexGuard<'_, RingBuf<MapData>> {
        self.questions.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
