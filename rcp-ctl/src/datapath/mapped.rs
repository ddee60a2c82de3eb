//! An eBPF array, mapped into this process so that using it takes no system call.

use std::{marker::PhantomData, os::fd::AsFd, slice};

use anyhow::{Context, Result, bail, ensure};
use aya::{Ebpf, maps::Map};
use memmap2::{MmapOptions, MmapRaw};
use rcp_common::{CpuCounters, HostState, LinkState};

/// A type that a program and this process can use at the same time.
///
/// # Safety
/// Any bytes must be a valid one, and all that either side writes in it must be atomic.
pub unsafe trait Shared {}

// SAFETY: it is made of `Word`s, `ShortWord`s and padding that nobody writes.
unsafe impl Shared for LinkState {}
// SAFETY: likewise.
unsafe impl Shared for CpuCounters {}
// SAFETY: likewise.
unsafe impl Shared for HostState {}

/// The entries of an array.
pub struct Mapped<T>(MmapRaw, PhantomData<T>);

impl<T: Shared> Mapped<T> {
    /// Maps the array of this name, which must have `count` entries.
    pub fn new(ebpf: &Ebpf, name: &str, count: usize) -> Result<Self> {
        let Some(Map::Array(map)) = ebpf.map(name) else {
            bail!("the eBPF object has no array {name}")
        };
        let info = map.info()?;
        ensure!(
            (info.value_size() as usize, info.max_entries() as usize) == (size_of::<T>(), count),
            "the eBPF object's {name} has another layout: run `cargo xtask build-ebpf`"
        );
        let memory = MmapOptions::new().len(count * size_of::<T>()).map_raw(&map.fd().as_fd());
        Ok(Self(memory.with_context(|| format!("cannot map the eBPF array {name}"))?, PhantomData))
    }

    /// The entries.
    pub fn entries(&self) -> &[T] {
        // SAFETY: the mapping is page-aligned, holds this many and lives as long as `self`.
        unsafe { slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / size_of::<T>()) }
    }
}
