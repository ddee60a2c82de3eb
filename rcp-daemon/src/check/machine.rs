//! The checks of the kernel and of this process.

use std::{fs, path::Path};

use anyhow::Result;
use aya::util::KernelVersion;
use rcp_laws::Hook;

use super::findings::{
    Findings,
    Level::{Fail, Warn},
};
use crate::{
    datapath::{self, Datapath, Options},
    host::{self, Hierarchy},
    system,
};

pub fn check(findings: &mut Findings) {
    let sysctl = |name| {
        fs::read_to_string(format!("/proc/sys/{name}")).ok().map(|text| text.trim().to_owned())
    };
    let release = format!("Linux {}", sysctl("kernel/osrelease").unwrap_or_default());
    if KernelVersion::current().is_ok_and(|version| version >= KernelVersion::new(6, 1, 0)) {
        findings.ok("kernel", release);
    } else {
        findings.fault(Warn, "kernel", release, "upgrade to 6.1, the oldest that rcp is tested on");
    }
    if sysctl("net/core/bpf_jit_enable").is_some_and(|value| value == "0") {
        let fix = "sysctl net.core.bpf_jit_enable=1";
        findings.fault(Warn, "JIT", "off, so each packet costs many times more", fix);
    }
    if Path::new("/sys/kernel/btf/vmlinux").exists() {
        findings.ok("BTF", "present");
    } else {
        let fix = "on hosts, use a kernel with CONFIG_DEBUG_INFO_BTF; routers do not need it";
        findings.fault(Warn, "BTF", "missing, so TCP cannot tell routers of its backlog", fix);
    }
    match Hierarchy::find() {
        Ok(hierarchy) => findings.ok("cgroup v2", hierarchy.mount_point().display()),
        Err(_) => {
            let fix = "mount -t cgroup2 none /sys/fs/cgroup; routers do not need it";
            findings.fault(Warn, "cgroup v2", "not mounted, so `exec` and `host` cannot run", fix);
        }
    }

    if system::require(&system::LOAD_EBPF, "rcp").is_err() {
        let fix = "use sudo, or give the process CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN";
        return findings.fault(Fail, "privileges", "too few to load eBPF", fix);
    }
    findings.ok("privileges", "enough to load and attach eBPF");
    let router = || {
        Datapath::load(Options::new(Hook::Xdp))?;
        Datapath::load(Options { forward: true, ..Options::new(Hook::Tc) }).map(drop)
    };
    for (subject, level, loaded) in
        [("router's programs", Fail, router()), ("host's programs", Warn, load_host())]
    {
        match loaded {
            Ok(()) => findings.ok(subject, "the kernel accepts them"),
            Err(error) => {
                let fix =
                    "run it outside a container, on a kernel with eBPF for XDP, TC and cgroups";
                findings.fault(level, subject, format!("{error:#}"), fix);
            }
        }
    }
}

fn load_host() -> Result<()> {
    let mut ebpf = datapath::load_maps(&mut datapath::loader(false), datapath::OBJECT)?;
    host::PROGRAMS.into_iter().try_for_each(|name| datapath::load_program(&mut ebpf, name))
}
