//! `cargo xtask`: everything that a fresh machine needs to run and test rcp.

mod api;
mod arch;
mod archive;
mod btf;
mod check;
mod ebpf;
mod figures;
#[path = "../../rcp-daemon/bpf/fingerprint.rs"]
mod fingerprint;
mod fuzz;
mod lint;
#[cfg(test)]
mod manual;
mod musl;
mod package;
mod packages;
mod released;
mod rust;
mod shell;
mod shipped;
mod soak;
mod suites;
mod tally;
mod toolchain;
mod vm;
mod without_lab;

use std::{ffi::OsString, io, os::unix::process::CommandExt, path::PathBuf, process::ExitCode};

use anyhow::{Context, Result};
use clap::Parser;

use crate::arch::Arch;

/// Set-up, build and test tasks
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build rcp-ctl and run it as root: `lab compare`, or the arguments after `--`
    Run {
        /// Run it in QEMU instead, without root; by default `lab households`, which compares rcp with cake
        #[arg(long)]
        vm: bool,
        /// Compare on all built-in households, and not on a short selection
        #[arg(long, requires = "vm", conflicts_with = "args")]
        all: bool,
        /// The series of Debian's kernel to boot
        #[arg(long, requires = "vm", default_value = vm::KERNELS[1], value_parser = vm::KERNELS)]
        kernel: String,
        /// The guest's processor [default: this machine's]
        #[arg(long, requires = "vm")]
        arch: Option<Arch>,
        /// Arguments for rcp-ctl
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<OsString>,
    },
    /// Set up the eBPF toolchain and run CI's checks
    Test {
        /// Run only the tests whose names contain this, and no other check
        filter: Option<String>,
        /// Add what is slow and rarely changes: arm64, the older kernel's sweeps, and all claims on the counted clock
        #[arg(long, conflicts_with_all = ["filter", "vm", "systemd"])]
        all: bool,
        /// Run only the tests on Debian's kernels, or there the live tests of the filter
        #[arg(long)]
        vm: bool,
        /// The guests' processor [default: this machine's]
        #[arg(long, requires = "vm")]
        arch: Option<Arch>,
        /// Run only the test of the Debian package under systemd, in QEMU
        #[arg(long, conflicts_with_all = ["filter", "vm"])]
        systemd: bool,
    },
    /// Run a router and a host under traffic and disturbances, and check that nothing grows or fails
    Soak {
        /// How long to run; a verdict takes about two
        #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
        minutes: u32,
        /// The rcp-ctl to run [default: a release build]
        #[arg(long, value_name = "PATH")]
        binary: Option<PathBuf>,
    },
    /// Measure every figure of docs/research/figures.md, and write that page, its plot and the README's table
    Figures {
        /// Measure only these sources [default: all]
        #[arg(value_name = "SOURCE")]
        names: Vec<String>,
        /// Measure nothing, and write from the results in target/figures
        #[arg(long, conflicts_with = "names")]
        render: bool,
        /// Only list the sources, with their times and commands
        #[arg(long, conflicts_with_all = ["names", "render"])]
        list: bool,
    },
    /// Compile rcp-ebpf into the object that rcp-ctl embeds
    BuildEbpf,
    /// Build a Debian package, and a tarball with a static binary without the lab
    Package {
        /// The processor that they are for [default: this machine's]
        #[arg(long)]
        arch: Option<Arch>,
    },
    /// Build a container image of the static binary, as an OCI archive
    Image {
        /// The processor that it is for [default: this machine's]
        #[arg(long)]
        arch: Option<Arch>,
    },
    /// Fuzz the parsers, and steering's packet path
    Fuzz {
        /// Run only this target, by the name of its file in fuzz/
        target: Option<String>,
        /// How long to run each
        #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
        seconds: u32,
    },
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Run { vm: true, all, kernel, arch, args } => {
            let args = if args.is_empty() { vm::households::arguments(all) } else { args };
            let run = |arch| vm::run(arch, &kernel, vm::Cpu::Real, &args, &mut io::stdout());
            match Arch::or_native(arch).and_then(run) {
                Ok(status) => return status.into(),
                Err(error) => Err(error),
            }
        }
        Task::Run { args, .. } => run(args),
        Task::Test { vm: true, filter, arch, .. } => check::run_in_vms(arch, filter.as_deref()),
        Task::Test { systemd: true, .. } => check::run_under_systemd(),
        Task::Test { filter: Some(filter), .. } => check::run_matching(&filter),
        Task::Test { all, .. } => check::run(all),
        Task::Soak { minutes, binary } => soak::run(minutes, binary),
        Task::Figures { list: true, .. } => figures::list(),
        Task::Figures { render: true, .. } => figures::render(),
        Task::Figures { names, .. } => figures::run(&names),
        Task::Package { arch } => package::run(arch),
        Task::Image { arch } => package::run_image(arch),
        Task::Fuzz { target, seconds } => fuzz::run(target.as_deref(), seconds),
        Task::BuildEbpf => toolchain::Toolchain::set_up().and_then(|tools| ebpf::update(&tools)),
    };
    if let Err(error) = result {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(mut args: Vec<OsString>) -> Result<()> {
    if args.is_empty() {
        args = vec!["lab".into(), "compare".into()];
    }
    packages::ensure(packages::LAB)?;
    if args[0] == "bench"
        && let Err(error) = packages::ensure(packages::BENCH)
    {
        eprintln!("xtask: going on without xdp-filter: {error:#}");
    }
    let binary = shell::release_binary()?;
    // rcp-ctl takes this process's place, so signals and the exit status need no relay.
    Err(shell::as_root(binary)?.args(args).exec()).context("cannot start rcp-ctl")
}
