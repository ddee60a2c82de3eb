//! An eBPF array, mapped into this process so that using it takes no system call.

use std::{
    marker::PhantomData,
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    slice,
};

use anyhow::{Context, Result, bail, ensure};
use aya::{
    Ebpf,
    maps::{Map, MapData},
};
use memmap2::{MmapOptions, MmapRaw};
use nix::errno::Errno;
use rcp_common::{
    CpuCounters, HostState, LinkState,
    steer::{Bucket, Counters, Steering, classes},
};

use super::raw_maps;

/// A type that a program and this process can use at the same time.
///
/// # Safety
/// Any bytes must be a valid one, and all that either side writes in it must be atomic.
pub unsafe trait Shared {}

// SAFETY: it is made of `Word`s, their shorter kin, and padding that nobody writes.
unsafe impl Shared for LinkState {}
// SAFETY: likewise.
unsafe impl Shared for CpuCounters {}
// SAFETY: likewise.
unsafe impl Shared for HostState {}
// SAFETY: likewise.
unsafe impl Shared for rcp_common::tcp::Signs {}
// SAFETY: likewise.
unsafe impl Shared for Steering {}
// SAFETY: likewise.
unsafe impl Shared for Counters {}
// SAFETY: likewise.
unsafe impl Shared for Bucket {}
// SAFETY: likewise.
unsafe impl Shared for classes::Head {}
// SAFETY: likewise.
unsafe impl Shared for classes::Class {}
// SAFETY: likewise.
unsafe impl Shared for classes::Range {}
// SAFETY: likewise.
unsafe impl Shared for classes::Member {}

/// An object's array.
pub fn array<'a>(ebpf: &'a Ebpf, name: &str) -> Result<&'a MapData> {
    match ebpf.map(name) {
        Some(Map::Array(map)) => Ok(map),
        _ => bail!("the eBPF object has no array {name}"),
    }
}

/// Has the programs that are loaded from now on use another `map` for an array.
pub fn substitute(ebpf: &Ebpf, name: &str, map: BorrowedFd<'_>) -> Result<()> {
    let old = array(ebpf, name)?.fd().as_fd().as_raw_fd();
    // SAFETY: the old descriptor stays open and its owner's, and names the new map. Programs hold its number,
    // not yet what that names.
    Errno::result(unsafe { libc::dup3(map.as_raw_fd(), old, libc::O_CLOEXEC) })?;
    Ok(())
}

/// The entries of an array.
pub struct Mapped<T>(MmapRaw, PhantomData<T>);

impl<T: Shared> Mapped<T> {
    /// Maps the array of this name, which must have `count` entries.
    pub fn new(ebpf: &Ebpf, name: &str, count: usize) -> Result<Self> {
        Self::of(array(ebpf, name)?, name, count)
    }

    /// The same for an array that is no object's.
    pub fn of(map: &MapData, name: &str, count: usize) -> Result<Self> {
        let info = map.info()?;
        ensure!(
            (info.value_size() as usize, info.max_entries() as usize) == (size_of::<T>(), count),
            "the eBPF object's {name} has another layout: run `cargo xtask build-ebpf`"
        );
        let memory = MmapOptions::new().len(count * size_of::<T>()).map_raw(&map.fd().as_fd());
        Ok(Self(memory.with_context(|| format!("cannot map the eBPF array {name}"))?, PhantomData))
    }

    /// Makes an array of `count`, and has programs that are loaded from now on use it for a section of
    /// global data. aya's own map for that has one size, and cannot be mapped.
    pub fn replace(ebpf: &Ebpf, section: &str, count: usize) -> Result<Self> {
        ensure!(
            array(ebpf, section)?.info()?.value_size() as usize == size_of::<T>(),
            "the eBPF object's {section} has another layout: run `cargo xtask build-ebpf`"
        );
        let room = count * size_of::<T>();
        let map = raw_maps::array(section, room, 1).context("cannot make an eBPF array")?;
        substitute(ebpf, section, map.as_fd())?;
        let memory = MmapOptions::new().len(room).map_raw(&map);
        Ok(Self(memory.with_context(|| format!("cannot map {section}"))?, PhantomData))
    }

    /// The entries.
    pub fn entries(&self) -> &[T] {
        // SAFETY: the mapping is page-aligned, holds this many and lives as long as `self`.
        unsafe { slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / size_of::<T>()) }
    }
}
