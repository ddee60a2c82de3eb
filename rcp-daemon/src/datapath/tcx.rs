//! The programs on an interface's TCX hooks.
//!
//! aya's query opens each of them, which takes CAP_SYS_ADMIN. Their ids take only CAP_NET_ADMIN.

use std::io;

use rcp_common::steer::Way;

const BPF_PROG_QUERY: libc::c_int = 16;
const BPF_TCX_INGRESS: u32 = 46;
const BPF_TCX_EGRESS: u32 = 47;
/// A hook has room for no more.
const MAX_PROGRAMS: usize = 64;

/// The part of `union bpf_attr` that is for a query.
#[derive(Default)]
#[repr(C)]
struct Query {
    interface: u32,
    hook: u32,
    flags: [u32; 2],
    ids: u64,
    count: u32,
    padding: u32,
    /// Answers that are not asked for, and the hook's revision.
    rest: [u64; 4],
}

/// Their ids, in the order in which they run.
pub fn programs(interface: u32, way: Way) -> io::Result<Vec<u32>> {
    let mut ids = vec![0; MAX_PROGRAMS];
    let hook = if way == Way::In { BPF_TCX_INGRESS } else { BPF_TCX_EGRESS };
    let (count, address) = (ids.len() as u32, ids.as_mut_ptr() as u64);
    let mut query = Query { interface, hook, ids: address, count, ..Query::default() };
    // SAFETY: the kernel writes to the query, and to at most `count` of the ids.
    let status =
        unsafe { libc::syscall(libc::SYS_bpf, BPF_PROG_QUERY, &raw mut query, size_of::<Query>()) };
    if status < 0 {
        return Err(io::Error::last_os_error());
    }
    ids.truncate(query.count as usize);
    Ok(ids)
}
