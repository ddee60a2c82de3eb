//! The checks of the kernel and of this process.

mod host;

use std::fs;

use aya::util::KernelVersion;
use rcp_laws::Hook;

use super::{
    advice,
    findings::{
        Findings,
        Level::{Fail, Warn},
    },
};
use crate::{
    datapath::{Datapath, Options},
    os::{
        kernel_parts::{self, Kernel},
        system,
    },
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
    check_parts(findings);
    host::check_kernel(findings);

    if system::require(&system::LOAD_EBPF, "rcp").is_err() {
        let fix = "use sudo, or give the process CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN";
        return findings.fault(Fail, "privileges", "too few to load eBPF", fix);
    }
    findings.ok("privileges", "enough to load and attach eBPF");
    let router = || {
        Datapath::load(Options::new(Hook::Xdp))?;
        Datapath::load(Options { forward: true, ..Options::new(Hook::Tc) }).map(drop)
    };
    match router() {
        Ok(()) => findings.ok("router's programs", "the kernel accepts them"),
        Err(error) => findings.add(Fail, &advice::fault("router's programs", &error)),
    }
    host::check_programs(findings);
}

fn check_parts(findings: &mut Findings) {
    let (kernel, mut present, mut unknown) = (Kernel::running(), Vec::new(), Vec::new());
    for part in kernel_parts::needed() {
        match kernel.judge(part) {
            Some(Ok(())) => present.push(part.option),
            Some(Err(fault)) => findings.add(if part.is_vital { Fail } else { Warn }, &fault),
            None => unknown.push(part.option),
        }
    }
    let lists = [("has", present), ("has no configuration here that tells of", unknown)];
    let lists = lists.iter().filter(|(_, options)| !options.is_empty());
    let lists: Vec<_> =
        lists.map(|(what, options)| format!("{what} {}", options.join(", "))).collect();
    if !lists.is_empty() {
        findings.ok("kernel options", lists.join("; "));
    }
}
