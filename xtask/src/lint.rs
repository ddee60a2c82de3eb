//! The checks of the source, which run none of it.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::{api, ebpf, rust::Rust, shell, toolchain::Toolchain, without_lab};

const SHELL_SCRIPTS: [&str; 10] = [
    ".ci/run",
    "packaging/openwrt/hotplug",
    "packaging/openwrt/init",
    "packaging/postinst",
    "packaging/postrm",
    "packaging/prerm",
    "tests/live/shipped/rc.common",
    "xtask/src/vm/finish",
    "xtask/src/vm/init",
    "xtask/src/vm/service/boot-systemd",
];
/// Routers on which rcp cannot work, and what the compiler must say of each.
const REFUSED_TARGETS: [(&str, &str); 2] = [
    ("mips64-unknown-linux-muslabi64", "needs a little-endian machine"),
    ("mipsel-unknown-linux-musl", "needs 64-bit atomics"),
];

/// Checks only the format, which is quick.
pub fn format() -> Result<()> {
    cargo_step(&["fmt", "--all", "--check"])
}

/// Makes all other checks.
pub fn run(tools: &Toolchain) -> Result<()> {
    const DENY: [&str; 3] = ["--", "-D", "warnings"];
    cargo_step(&[&["clippy", "--workspace", "--all-targets", "--locked"][..], &DENY].concat())?;
    cargo_step(&[&["clippy"][..], &without_lab::FLAGS, &DENY].concat())?;
    without_lab::check_dependencies()?;
    eprintln!("xtask: checking the API's documentation");
    let mut doc = shell::cargo();
    doc.args(["doc", "--workspace", "--no-deps", "--locked"]).env("RUSTDOCFLAGS", "-D warnings");
    shell::run(&mut doc)?;
    api::check()?;
    shell::run(Command::new("luacheck").args(["--quiet", "wireshark"]).current_dir(shell::root()))?;
    shell::run(Command::new("shellcheck").args(SHELL_SCRIPTS).current_dir(shell::root()))?;
    REFUSED_TARGETS
        .into_iter()
        .try_for_each(|(target, why)| check_refusal(&tools.rust, target, why))?;
    eprintln!("xtask: linting the eBPF code");
    ebpf::lint(tools)
}

fn cargo_step(args: &[&str]) -> Result<()> {
    eprintln!("xtask: cargo {}", args.join(" "));
    shell::run(shell::cargo().args(args))
}

fn check_refusal(rust: &Rust, target: &str, reason: &str) -> Result<()> {
    let mut cargo = rust.cargo("check", &[])?;
    cargo.args(["--locked", "--package", "rcp-common", "-Zbuild-std=core", "--target", target]);
    let output = cargo.arg("--target-dir").arg(shell::target_dir()?.join("refused")).output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    ensure!(
        !output.status.success() && said.contains(reason),
        "a build for {target} must fail, and say that rcp {reason}:\n{said}"
    );
    Ok(())
}
