//! `cargo xtask test`: every check that CI makes.

use std::process::Command;

use anyhow::Result;

use crate::{ebpf, package, packages, shell, toolchain::Toolchain, vm};

/// The variables that tests read.
const PASSED_ON: &str = "RCP_TEST_NO_SKIP,RCP_TEST_OBJECT,RCP_TEST_ONCE,RCP_TEST_WORKLOADS,RCP_TEST_CAPTURES,RCP_TEST_FRAMES";

/// Runs every check, or only the tests whose names contain `filter`.
pub fn run(filter: Option<&str>) -> Result<()> {
    packages::ensure(&[packages::LAB, packages::BENCH, packages::TESTS, packages::FUZZ].concat())?;
    packages::ensure_nginx()?;
    if let Some(filter) = filter {
        return shell::run(tests(&["--workspace", filter])?.args(["--", "--show-output"]));
    }
    let tools = Toolchain::set_up()?;

    cargo_step("fmt --all --check")?;
    cargo_step("clippy --workspace --all-targets --locked -- -D warnings")?;
    shell::run(Command::new("luacheck").args(["--quiet", "wireshark"]).current_dir(shell::root()))?;
    eprintln!("xtask: linting and compiling the eBPF code");
    ebpf::lint(&tools)?;
    if let Some(fresh) = ebpf::verify(&tools)? {
        shell::run(tests(&["--workspace", "--test", "datapath"])?.env("RCP_TEST_OBJECT", fresh))?;
    }
    let on_this_kernel = shell::run(&mut tests(&["--workspace", "--no-fail-fast"])?);
    package::check()?;
    on_this_kernel.and(vm::test())
}

fn cargo_step(args: &str) -> Result<()> {
    eprintln!("xtask: cargo {args}");
    shell::run(shell::cargo().args(args.split(' ')))
}

/// `cargo test`, built as the user and run as root, with no test allowed to skip.
fn tests(args: &[&str]) -> Result<Command> {
    let mut command = shell::cargo();
    command.args(["test", "--locked"]).env("RCP_TEST_NO_SKIP", "1");
    if !shell::is_root_or_can_sudo()? {
        eprintln!("xtask: the tests load eBPF and make namespaces, so they run with sudo");
        let runner = format!(r#"["sudo", "--preserve-env={PASSED_ON}"]"#);
        command.args(["--config", &format!("target.'cfg(unix)'.runner = {runner}")]);
    }
    command.args(args);
    Ok(command)
}
