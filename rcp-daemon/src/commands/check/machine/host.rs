//! The checks of what `exec` and `host` need, and of what limits them.

use std::{
    collections::{BTreeSet, HashMap},
    fs,
    path::{Path, PathBuf},
};

use anyhow::Result;
use aya::programs::loaded_programs;
use procfs::{
    net::TcpState,
    process::{FDTarget, Process},
};

use crate::{
    commands::check::findings::{Findings, Level::Warn},
    daemons::host::{
        self, Hierarchy,
        kernel::{self, Shortcoming},
    },
    datapath,
};

/// The bits of `tcp_fastopen` for clients and for servers.
const FAST_OPEN_ROLES: u32 = 1 | 2;

/// What can be found without privileges.
pub fn check_kernel(findings: &mut Findings) {
    if Path::new("/sys/kernel/btf/vmlinux").exists() {
        findings.ok("BTF", "present");
    } else {
        let fix = "on hosts, use a kernel with CONFIG_DEBUG_INFO_BTF; routers do not need it";
        findings.fault(Warn, "BTF", "missing, so TCP cannot tell routers of its backlog", fix);
    }
    if let Some(Shortcoming { found, fix }) = kernel::old_windows() {
        findings.fault(Warn, "jump start", found, fix);
    }
    match Hierarchy::find() {
        Ok(hierarchy) => findings.ok("cgroup v2", hierarchy.mount_point().display()),
        Err(_) => {
            let fix = "mount -t cgroup2 none /sys/fs/cgroup; routers do not need it";
            findings.fault(Warn, "cgroup v2", "not mounted, so `exec` and `host` cannot run", fix);
        }
    }
    // No sysctl shows whether any application does either, so they are no warnings.
    findings.ok("receive buffer", kernel::LATE_BUFFER);
    let fast_open = fs::read_to_string("/proc/sys/net/ipv4/tcp_fastopen").unwrap_or_default();
    if fast_open.trim().parse().is_ok_and(|bits: u32| bits & FAST_OPEN_ROLES != 0) {
        findings.ok("Fast Open", format!("allowed; {}", kernel::FAST_OPEN));
    }
}

/// What takes the privileges to load eBPF.
pub fn check_programs(findings: &mut Findings) {
    match load() {
        Ok(()) => findings.ok("host's programs", "the kernel accepts them"),
        Err(error) => {
            let fix = "mend that for `exec` and `host`; routers do not need them";
            findings.fault(Warn, "host's programs", format!("{error:#}"), fix);
        }
    }
    if let Ok(hierarchy) = Hierarchy::find() {
        check_neighbours(&hierarchy, findings);
    }
    if let Some(ports) = ports_of_init().filter(|ports| !ports.is_empty()) {
        let ports: Vec<_> = ports.iter().map(u16::to_string).collect();
        let found = format!(
            "process 1 listens on port {}, which `host --cgroup` of a service does not cover",
            ports.join(", ")
        );
        findings.ok("socket activation", found);
    }
}

fn load() -> Result<()> {
    let mut ebpf = datapath::load_maps(&mut datapath::loader(false), &datapath::embedded()?)?;
    host::PROGRAMS.into_iter().try_for_each(|(name, _)| datapath::load_program(&mut ebpf, name))
}

fn check_neighbours(hierarchy: &Hierarchy, findings: &mut Findings) {
    const SUBJECT: &str = "other sockops programs";
    let attached = match sockops_programs(hierarchy) {
        Ok(attached) => attached,
        Err(error) => {
            let fix = "look with `bpftool cgroup tree`";
            return findings.fault(Warn, SUBJECT, format!("cannot be listed: {error:#}"), fix);
        }
    };
    // Names take CAP_SYS_ADMIN, and without it the list is the same error without end.
    let loaded = loaded_programs().take_while(|program| !is_forbidden(program)).flatten();
    let names: HashMap<_, _> =
        loaded.map(|it| (it.id(), String::from_utf8_lossy(it.name()).into_owned())).collect();
    let describe = |(id, cgroup): &(u32, PathBuf)| match names.get(id).map(String::as_str) {
        Some(host::SOCKOPS) => None,
        Some(name) => Some(format!("{name} (id {id}) on {}", cgroup.display())),
        // It has been unloaded since.
        None if !names.is_empty() => None,
        None => Some(format!("id {id}, which may be rcp's own, on {}", cgroup.display())),
    };
    let others: Vec<_> = attached.iter().filter_map(describe).collect();
    if others.is_empty() {
        return findings.ok(SUBJECT, "none");
    }
    let fix = "see that each returns 1, and adds to a socket's callback flags rather than \
               overwrites them; `rcp-ctl status` says if one blocks `host`";
    findings.fault(Warn, SUBJECT, others.join("; "), fix);
}

fn is_forbidden<T>(result: &Result<T, aya::programs::ProgramError>) -> bool {
    matches!(result, Err(aya::programs::ProgramError::SyscallError(error))
        if error.io_error.raw_os_error() != Some(libc::ENOENT))
}

/// Each program's id, and the cgroup that it is attached to.
fn sockops_programs(hierarchy: &Hierarchy) -> Result<Vec<(u32, PathBuf)>> {
    let top = hierarchy.resolve(hierarchy.top())?;
    let name = |folder: &Path| hierarchy.top().join(folder.strip_prefix(&top).unwrap_or(folder));
    let found = host::sockops_programs_within(&top)?;
    Ok(found.into_iter().map(|(id, folder)| (id, name(&folder))).collect())
}

/// The ports on which process 1 listens for other hosts. A connection belongs to its listener's cgroup.
fn ports_of_init() -> Option<BTreeSet<u16>> {
    let targets = Process::new(1).ok()?.fd().ok()?.flatten().map(|file| file.target);
    let inodes: BTreeSet<_> = targets
        .filter_map(|target| if let FDTarget::Socket(inode) = target { Some(inode) } else { None })
        .collect();
    let sockets = [procfs::net::tcp(), procfs::net::tcp6()].into_iter().flatten().flatten();
    let listeners = sockets.filter(|it| it.state == TcpState::Listen && inodes.contains(&it.inode));
    let addresses = listeners.map(|listener| listener.local_address);
    Some(addresses.filter(|it| !it.ip().is_loopback()).map(|it| it.port()).collect())
}
