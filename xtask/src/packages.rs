//! Installing system packages.

use anyhow::{Context, Result, ensure};

use crate::{archive::Archive, shell};

/// A program, and the Debian package that holds it.
pub type Tool = (&'static str, &'static str);

/// What the lab runs.
pub const LAB: &[Tool] =
    &[("ip", "iproute2"), ("tc", "iproute2"), ("bridge", "iproute2"), ("nft", "nftables")];
/// What the benchmark compares with.
pub const BENCH: &[Tool] = &[("xdp-filter", "xdp-tools")];
/// What only the tests run.
pub const TESTS: &[Tool] = &[
    ("ethtool", "ethtool"),
    ("setpriv", "util-linux"),
    ("iperf3", "iperf3"),
    ("ping", "iputils-ping"),
    ("sysctl", "procps"),
    ("curl", "curl"),
    ("tshark", "tshark"),
    ("traceroute", "traceroute"),
    ("script", "bsdutils"),
    ("wg", "wireguard-tools"),
];
/// What the tests unpack, and find in `tools/PACKAGE` of the build folder.
const SERVERS: &[Tool] = &[
    ("nginx", "nginx"),
    ("promtool", "prometheus"),
    ("runc", "runc"),
    ("umoci", "umoci"),
    ("kubectl", "kubernetes-client"),
];
/// What checks the scripts.
pub const LINTS: &[Tool] = &[("luacheck", "lua-check"), ("shellcheck", "shellcheck")];
/// What builds libFuzzer.
pub const FUZZ: &[Tool] = &[("c++", "g++")];
/// What makes the package.
pub const PACKAGE: &[Tool] = &[("dpkg-shlibdeps", "dpkg-dev"), ("strip", "binutils")];
/// What makes a virtual machine's image.
pub const VM: &[Tool] = &[("strip", "binutils")];

/// Installs the packages of those tools that are missing.
pub fn ensure(tools: &[Tool]) -> Result<()> {
    let missing = tools.iter().filter(|(program, _)| shell::which(program).is_none());
    let mut packages: Vec<_> = missing.map(|&(_, package)| package).collect();
    packages.dedup();
    if packages.is_empty() { Ok(()) } else { install(&packages) }
}

/// Makes sure of the servers that the tests start: Debian's, unpacked into the build folder, or else the system's.
/// Installing their packages would start them on this machine, or replace its container runtime.
pub fn ensure_servers() -> Result<()> {
    for (program, package) in SERVERS {
        let folder = shell::target_dir()?.join("tools").join(package);
        let is_systems = shell::which("apt-get").is_none() && shell::which(program).is_some();
        if !is_systems && !folder.exists() {
            let unpacked = Archive::NATIVE.unpack(&[package], &folder);
            unpacked.with_context(|| format!("the tests need {program}: install it"))?;
        }
    }
    Ok(())
}

/// Fetches apt's lists.
pub fn update() -> Result<()> {
    apt(&["update"])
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
    if let Err(error) = update() {
        eprintln!("xtask: {error:#}");
    }
    apt(&[&["install", "--yes", "--no-install-recommends", "--no-remove"], packages].concat())
        .with_context(|| format!("cannot install {names}"))
}
