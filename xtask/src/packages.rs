//! Installing system packages.

use std::{fs, process::Command};

use anyhow::{Context, Result, ensure};

use crate::shell;

/// A program, and the Debian package that holds it.
pub type Tool = (&'static str, &'static str);

/// What the lab runs.
pub const LAB: &[Tool] = &[("ip", "iproute2"), ("tc", "iproute2"), ("bridge", "iproute2")];
/// What the benchmark compares with.
pub const BENCH: &[Tool] = &[("xdp-filter", "xdp-tools")];
/// What only the tests run.
pub const TESTS: &[Tool] = &[
    ("ethtool", "ethtool"),
    ("setpriv", "util-linux"),
    ("iperf3", "iperf3"),
    ("curl", "curl"),
    ("nft", "nftables"),
];

/// Installs the packages of those tools that are missing.
pub fn ensure(tools: &[Tool]) -> Result<()> {
    let missing = tools.iter().filter(|(program, _)| shell::which(program).is_none());
    let mut packages: Vec<_> = missing.map(|&(_, package)| package).collect();
    packages.dedup();
    if packages.is_empty() { Ok(()) } else { install(&packages) }
}

/// Makes sure of an nginx for the tests: the system's, or else one unpacked into the build folder.
/// Installing the package would start a web server on this machine.
pub fn ensure_nginx() -> Result<()> {
    let folder = shell::target_dir()?.join("tools");
    if shell::which("nginx").is_some() || folder.join("usr/sbin/nginx").exists() {
        return Ok(());
    }
    eprintln!("xtask: unpacking nginx into {}", folder.display());
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder)?;
    let download = || {
        shell::run(Command::new("apt-get").args(["-qq", "download", "nginx"]).current_dir(&folder))
    };
    let downloaded = download().or_else(|_| apt(&["update"]).and_then(|()| download()));
    downloaded.context("the tests need nginx: install it")?;
    let package = fs::read_dir(&folder)?.next().context("apt-get downloaded no nginx")??;
    shell::run(Command::new("dpkg-deb").arg("--extract").arg(package.path()).arg(&folder))
}

fn apt(args: &[&str]) -> Result<()> {
    let mut command = shell::as_root("env")?;
    command.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]);
    command.args(["-o", "DPkg::Lock::Timeout=120"]).args(args);
    // Standard output belongs to rcp-ctl's results.
    shell::run(command.stdout(std::io::stderr()))
}

/// Installs Debian packages. It fails rather than remove one that conflicts.
pub fn install(packages: &[&str]) -> Result<()> {
    let names = packages.join(" ");
    ensure!(
        shell::which("apt-get").is_some(),
        "missing system packages: install your distribution's equivalent of Debian's {names}"
    );
    eprintln!("xtask: installing missing system packages: {names}");
    // One unreachable source fails the update, though the others may hold all that is needed.
    if let Err(error) = apt(&["update"]) {
        eprintln!("xtask: {error:#}");
    }
    apt(&[&["install", "--yes", "--no-install-recommends", "--no-remove"], packages].concat())
        .with_context(|| format!("cannot install {names}"))
}
