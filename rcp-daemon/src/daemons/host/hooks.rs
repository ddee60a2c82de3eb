//! A cgroup's hooks: putting a program on one, and asking which are there.
//!
//! aya shows neither a link's descriptor nor a cgroup's programs.

use std::{
    fs::{self, File},
    io,
    os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd},
    path::{Path, PathBuf},
};

use anyhow::{Result, anyhow};
use nix::errno::Errno;

const BPF_PROG_QUERY: libc::c_long = 16;
const BPF_LINK_CREATE: libc::c_long = 28;
const BPF_F_QUERY_EFFECTIVE: u32 = 1;

/// The kernel's `enum bpf_attach_type`.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Hook {
    Ingress = 0,
    Egress = 1,
    SockOps = 3,
}

/// A program on a cgroup, beside any others, until every copy of the descriptor is closed.
pub struct Link(OwnedFd);

impl Link {
    pub fn new(program: BorrowedFd<'_>, cgroup: &File, hook: Hook) -> Result<Self> {
        // The start of `union bpf_attr`: the program, its target, the hook and the flags.
        let request = [program.as_raw_fd(), cgroup.as_raw_fd(), hook as i32, 0];
        // SAFETY: the kernel reads the request.
        let made = unsafe {
            libc::syscall(libc::SYS_bpf, BPF_LINK_CREATE, &request, size_of_val(&request))
        };
        let made = Errno::result(made)
            .map_err(|errno| anyhow!("cannot attach to the cgroup: {}", refusal(errno)))?;
        // SAFETY: the descriptor is new.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(made as RawFd) }))
    }

    /// The kernel ends a link once its cgroup has been removed, and the last of its sockets has closed.
    pub fn has_ended(&self) -> bool {
        let facts = fs::read_to_string(format!("/proc/self/fdinfo/{}", self.as_raw_fd()));
        facts.is_ok_and(|facts| facts.lines().any(|line| line == "cgroup_id:\t0"))
    }
}

impl AsRawFd for Link {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

fn refusal(errno: Errno) -> &'static str {
    match errno {
        Errno::EPERM => {
            "a program on it, or above it, allows no other: find it with `bpftool cgroup tree`, \
             and have its owner attach it with BPF_F_ALLOW_MULTI"
        }
        Errno::E2BIG => {
            "it has as many programs as the kernel allows: give one daemon all of its work"
        }
        Errno::ENOENT => "it has just been removed",
        Errno::EINVAL => "this kernel has no eBPF for cgroups: use one with CONFIG_CGROUP_BPF",
        other => other.desc(),
    }
}

/// Which of a cgroup's programs to name.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    /// Those that are attached to it.
    Own,
    /// Those of its ancestors too.
    Inherited,
}

/// The ids of a cgroup's sockops programs.
pub fn sockops_programs(cgroup: &File, reach: Reach) -> nix::Result<Vec<u32>> {
    /// The part of `union bpf_attr` for a query.
    #[repr(C)]
    struct Query {
        target: RawFd,
        hook: Hook,
        flags: [u32; 2],
        ids: u64,
        count: u32,
        /// Newer kernels write here.
        rest: [u32; 9],
    }

    let mut ids = vec![0_u32; 1024];
    let mut query = Query {
        target: cgroup.as_raw_fd(),
        hook: Hook::SockOps,
        flags: [if reach == Reach::Inherited { BPF_F_QUERY_EFFECTIVE } else { 0 }, 0],
        ids: ids.as_mut_ptr().expose_provenance() as u64,
        count: ids.len() as u32,
        rest: [0; _],
    };
    // SAFETY: the kernel writes within the query, and at most `count` ids.
    Errno::result(unsafe {
        libc::syscall(libc::SYS_bpf, BPF_PROG_QUERY, &raw mut query, size_of::<Query>())
    })?;
    ids.truncate(query.count as usize);
    Ok(ids)
}

/// The id of each sockops program that is attached to the cgroup in a folder or below it, and its folder.
pub fn sockops_programs_within(top: &Path) -> io::Result<Vec<(u32, PathBuf)>> {
    let (mut found, mut to_visit) = (Vec::new(), vec![top.to_owned()]);
    while let Some(folder) = to_visit.pop() {
        match File::open(&folder).and_then(|cgroup| Ok(sockops_programs(&cgroup, Reach::Own)?)) {
            // Cgroups come and go.
            Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
            ids => found.extend(ids?.into_iter().map(|id| (id, folder.clone()))),
        }
        let entries = fs::read_dir(&folder).into_iter().flatten().flatten();
        let children = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        to_visit.extend(children.map(|child| child.path()));
    }
    Ok(found)
}
