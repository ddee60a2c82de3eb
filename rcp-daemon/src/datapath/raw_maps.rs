//! eBPF maps that are no object's, which aya cannot make.

use std::{
    io,
    os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd},
};

use nix::errno::Errno;

const MAP_CREATE: libc::c_int = 0;
const MAP_UPDATE_ELEM: libc::c_int = 2;
const MAP_DELETE_ELEM: libc::c_int = 3;
const ARRAY: u32 = 2;
const HASH_OF_MAPS: u32 = 13;
const MMAPABLE: u32 = 1 << 10;

/// The part of `union bpf_attr` that makes a map.
#[derive(Default)]
#[repr(C)]
struct Creation {
    kind: u32,
    key_bytes: u32,
    value_bytes: u32,
    entries: u32,
    flags: u32,
    inner: u32,
    numa_node: u32,
    name: [u8; 16],
}

fn bpf<T>(command: libc::c_int, request: &T) -> io::Result<libc::c_long> {
    // SAFETY: for these commands the kernel only reads the request, and what that points to.
    Ok(Errno::result(unsafe { libc::syscall(libc::SYS_bpf, command, request, size_of::<T>()) })?)
}

fn create(name: &str, mut request: Creation) -> io::Result<OwnedFd> {
    request.name[..15].iter_mut().zip(name.bytes()).for_each(|(own, letter)| *own = letter);
    let made = bpf(MAP_CREATE, &Creation { key_bytes: 4, ..request })?;
    // SAFETY: the descriptor is new.
    Ok(unsafe { OwnedFd::from_raw_fd(made as _) })
}

/// An array that can be mapped.
pub fn array(name: &str, value_bytes: usize, entries: u32) -> io::Result<OwnedFd> {
    let value_bytes = value_bytes.try_into().map_err(|_| Errno::E2BIG)?;
    create(
        name,
        Creation { kind: ARRAY, value_bytes, entries, flags: MMAPABLE, ..Creation::default() },
    )
}

/// A map from numbers to so many maps that are like an `example`.
pub fn directory(example: BorrowedFd<'_>, entries: u32) -> io::Result<OwnedFd> {
    let inner = example.as_raw_fd().cast_unsigned();
    let request =
        Creation { kind: HASH_OF_MAPS, value_bytes: 4, entries, inner, ..Creation::default() };
    create("DIRECTORY", request)
}

/// Puts a `map` into one.
pub fn enter(directory: BorrowedFd<'_>, key: u32, map: BorrowedFd<'_>) -> io::Result<()> {
    change(MAP_UPDATE_ELEM, directory, key, Some(&map.as_raw_fd()))
}

/// Takes it out.
pub fn remove(directory: BorrowedFd<'_>, key: u32) -> io::Result<()> {
    change(MAP_DELETE_ELEM, directory, key, None)
}

fn change(
    command: libc::c_int,
    map: BorrowedFd<'_>,
    key: u32,
    value: Option<&i32>,
) -> io::Result<()> {
    #[repr(C)]
    struct Change([u32; 2], [u64; 3]);
    let [key, value] = [&raw const key as u64, value.map_or(0, |value| &raw const *value as u64)];
    bpf(command, &Change([map.as_raw_fd().cast_unsigned(), 0], [key, value, 0])).map(drop)
}
