//! `cargo xtask`: everything that a fresh machine needs to run and test rcp.

mod check;
mod ebpf;
#[path = "../../rcp-ctl/bpf/fingerprint.rs"]
mod fingerprint;
mod packages;
mod shell;
mod toolchain;

use std::{ffi::OsString, os::unix::process::CommandExt, process::ExitCode};

use anyhow::{Context, Result};
use clap::Parser;

/// Set-up, build and test tasks
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build rcp-ctl and run it as root: `lab compare`, or the arguments after `--`
    Run {
        /// Arguments for rcp-ctl
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<OsString>,
    },
    /// Set up the eBPF toolchain and run every check
    Test {
        /// Run only the tests whose names contain this, and no other check
        filter: Option<String>,
    },
    /// Compile rcp-ebpf into the object that rcp-ctl embeds
    BuildEbpf,
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Run { args } => run(args),
        Task::Test { filter } => check::run(filter.as_deref()),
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
    shell::run(shell::cargo().args(["build", "--release", "--locked", "--package", "rcp-ctl"]))?;
    // rcp-ctl takes this process's place, so signals and the exit status need no relay.
    let binary = shell::target_dir()?.join("release/rcp-ctl");
    Err(shell::as_root(binary)?.args(args).exec()).context("cannot start rcp-ctl")
}
